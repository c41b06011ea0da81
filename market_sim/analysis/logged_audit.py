"""An audit of sampled rounds of a run, at the agents' true types."""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from market_sim.analysis.logged_markets import Place, clusters_of, logged_market, sample_rounds
from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.replay import Replay
from market_sim.experiments.intervals import ratio_interval, share_interval
from market_sim.incentives.audit import AS_DELIVERED, audit_market
from market_sim.incentives.bidder import default_trials, strategic_agents
from market_sim.incentives.findings import Finding, Findings, Lie, by_gain
from market_sim.incentives.lies import PRICE
from market_sim.incentives.search import Kind
from market_sim.mechanisms.catalogue import find_mechanism
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.arrays import Floats
from market_sim.support.errors import InputError
from market_sim.support.progress import Progress

_AGENTS_A_ROUND = 20


class AuditedRound(NamedTuple):
    """What the audit found among the sampled agents of one logged round."""

    place: Place
    findings: Findings
    weight: float
    """How many of the round's agents each audited one stands for."""


def audit_results(
    run: LoggedRun,
    mechanism: Mechanism | None,
    rounds: int,
    kinds: Sequence[Kind],
    trials: int | None,
    withhold: bool,
    seed: int,
    time_limit: float | None,
    progress: bool,
) -> Findings:
    """Without a `mechanism`, each point is audited under its own."""
    points: dict[str, list[int]] = {}
    for number, point in enumerate(run.points):
        points.setdefault(point["mechanism"], []).append(number)
    if mechanism:
        points = {mechanism.label: points.get(mechanism.label) or list(range(len(run.points)))}
    places = {name: sample_rounds(run, own, rounds, seed) for name, own in points.items()}
    if not any(places.values()):
        raise InputError("no replication has finished. Resume the run first.", file=str(run.folder))
    rng = random.Random(seed)
    audits: list[Findings] = []
    problems: dict[str, str] = {}
    lies: list[Lie] = []
    withheld: list[Lie] = []
    of_any_kind: list[Finding] = []
    sample, by_point = [], []
    with Progress("Auditing", sum(map(len, places.values())), progress) as bar:
        for name, own_places in places.items():
            rule = mechanism or find_mechanism(run.mechanism(points[name][0]), time_limit)
            weighted, replay = [], Replay(run, rule)
            for place in own_places:
                market = logged_market(run, place, true_prices=True)
                everyone = strategic_agents(market, rule)
                agents = sorted(rng.sample(everyone, min(len(everyone), _AGENTS_A_ROUND)))
                budget = trials or default_trials(rule) // 3
                found = audit_market(market, replay.before(place), agents, budget, kinds, withhold)
                for broken, evidence in found.problems.items():
                    problems.setdefault(broken, f"{evidence} ({place})")
                lies += [lie.at(*place) for lie in found.deviations]
                of_any_kind += [replace(lie, place=place._asdict()) for lie in found.lies]
                withheld += [lie.at(*place) for lie in found.withholding or ()]
                weighted.append(AuditedRound(place, found, len(everyone) / max(len(agents), 1)))
                audits.append(found)
                bar.update(len(audits))
            sample.append(_estimates(name, weighted))
            by_point += [_at_point(run, number, name, weighted) for number in points[name]]
    notes = [note for found in audits for note in found.notes]
    if run.can_fail(number for own in points.values() for number in own):
        notes.append(AS_DELIVERED)  # even if nobody in the sampled rounds could fail
    return Findings(
        ", ".join(places),
        problems,
        sum(found.agents_audited for found in audits),
        sum(found.reports_tried for found in audits),
        by_gain(lies),
        by_gain(withheld) if withhold else None,
        sample if PRICE in kinds else [],
        sorted(by_point, key=lambda row: row["point"]) if PRICE in kinds else [],
        has_budget=any(found.has_budget for found in audits),
        lies=sorted(of_any_kind, key=lambda lie: -lie.gain),
        notes=list(dict.fromkeys(notes)),
        unconfirmed=sorted({agents for found in audits for agents in found.unconfirmed}),
    )


def _estimates(mechanism: str, rounds: Sequence[AuditedRound]) -> dict[str, Any]:
    """An audited agent of a busy round stands for more agents, hence the weights."""
    agents, gainers, gains = (sum(column) for column in _weighted_sums(rounds).T.tolist())
    lies = [lie for each in rounds for lie in each.findings.deviations]
    return {
        "mechanism": mechanism,
        "rounds": len(rounds),
        "agents": sum(each.findings.agents_audited for each in rounds),
        "share_gaining": gainers / agents if lies else 0.0,
        "mean_gain": gains / gainers if lies else 0.0,
        "max_gain": max((lie.gain for lie in lies), default=0.0),
    }


def _weighted_sums(rounds: Sequence[AuditedRound]) -> Floats:
    """A row for each round: its agents, those of them who could gain, and their gains."""
    sums = np.zeros((len(rounds), 3))
    for row, (_, findings, weight) in enumerate(rounds):
        gains = [lie.gain for lie in findings.deviations]
        sums[row] = weight * np.array([findings.agents_audited, len(gains), sum(gains)])
    return sums


def _at_point(
    run: LoggedRun, point: int, mechanism: str, rounds: Sequence[AuditedRound]
) -> dict[str, Any]:
    """The estimates from one point's rounds, with intervals. What is unknown is None."""
    own = [each for each in rounds if each.place.point == point]
    estimates = _estimates(mechanism, own)
    cluster = clusters_of(run, [each.place for each in own])
    agents, gainers, gains = (np.bincount(cluster, column) for column in _weighted_sums(own).T)
    share, low, high = share_interval(gainers, agents, estimates["agents"])
    mean, gain_low, gain_high = ratio_interval(gains, gainers)
    figures = {
        "share_gaining": share,
        "ci_low": low,
        "ci_high": high,
        "mean_gain": mean,
        "gain_ci_low": float(np.maximum(gain_low, 0.0)),
        "gain_ci_high": gain_high,
        "max_gain": estimates["max_gain"] if estimates["agents"] else math.nan,
    }
    known = {name: None if math.isnan(value) else value for name, value in figures.items()}
    return {"point": point, **estimates, **known}
