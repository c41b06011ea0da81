"""An audit of sampled rounds of a run, at the agents' true types."""

from __future__ import annotations

import random
from collections.abc import Sequence
from typing import Any

from market_sim.analysis.logged_markets import logged_market, sample_rounds
from market_sim.experiments.stored import Stored
from market_sim.incentives.audit import audit_market, by_gain, default_trials
from market_sim.incentives.bidder import reporters
from market_sim.incentives.findings import Findings, Lie
from market_sim.mechanisms.catalogue import MECHANISMS
from market_sim.support.errors import InputError
from market_sim.support.progress import Progress

_AGENTS_A_ROUND = 20


def audit_results(
    stored: Stored,
    mechanism: str | None,
    rounds: int,
    trials: int | None,
    withhold: bool,
    seed: int,
    time_limit: float | None,
    progress: bool,
) -> Findings:
    """Without a `mechanism`, each point is audited under its own."""
    points: dict[str, list[int]] = {}
    for number, point in enumerate(stored.points):
        points.setdefault(point["mechanism"], []).append(number)
    if mechanism:
        points = {mechanism: points.get(mechanism) or list(range(len(stored.points)))}
    places = {name: sample_rounds(stored, own, rounds, seed) for name, own in points.items()}
    if not any(places.values()):
        raise InputError(
            "no replication has finished. Resume the run first.", file=str(stored.folder)
        )
    chance = random.Random(seed)
    audits: list[Findings] = []
    problems: dict[str, str] = {}
    lies: list[Lie] = []
    withheld: list[Lie] = []
    sample = []
    with Progress("Auditing", sum(map(len, places.values())), progress) as bar:
        for name, own_places in places.items():
            rule = MECHANISMS.find(name).with_time_limit(time_limit)
            weighted = []
            for place in own_places:
                market = logged_market(stored, place, true_prices=True)
                everyone = reporters(market, rule)
                agents = sorted(chance.sample(everyone, min(len(everyone), _AGENTS_A_ROUND)))
                found = audit_market(
                    market, rule, agents, trials or default_trials(rule) // 3, withhold
                )
                where = "point {}, replication {}, round {}".format(*place)
                for broken, evidence in found.problems.items():
                    problems.setdefault(broken, f"{evidence} ({where})")
                lies += [Lie(*lie[:6], *place) for lie in found.deviations]
                withheld += [Lie(*lie[:6], *place) for lie in found.withholding or ()]
                weighted.append((found, len(everyone) / max(len(agents), 1)))
                audits.append(found)
                bar.update(len(audits))
            sample.append(_estimates(name, weighted))
    return Findings(
        ", ".join(places),
        problems,
        sum(found.agents_audited for found in audits),
        sum(found.reports_tried for found in audits),
        by_gain(lies),
        by_gain(withheld) if withhold else None,
        sample,
    )


def _estimates(mechanism: str, audits: Sequence[tuple[Findings, float]]) -> dict[str, Any]:
    """An audited agent of a busy round stands for more agents, hence the weights."""
    agents = sum(found.agents_audited * weight for found, weight in audits)
    gains = [(lie.gain, weight) for found, weight in audits for lie in found.deviations]
    gainers = sum(weight for _, weight in gains)
    return {
        "mechanism": mechanism,
        "rounds": len(audits),
        "agents": sum(found.agents_audited for found, _ in audits),
        "share_gaining": gainers / agents if gains else 0.0,
        "mean_gain": sum(gain * weight for gain, weight in gains) / gainers if gains else 0.0,
        "max_gain": max((gain for gain, _ in gains), default=0.0),
    }
