"""Why jobs went undone: the first thing to ask of a market where little trades."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.totals import Frame
from market_sim.mechanisms.catalogue import MECHANISMS
from market_sim.mechanisms.rules import BuiltIn
from market_sim.support.text import counted, percent

_SAMPLE_ROWS = 150_000
_MOSTLY_BUSY, _MANY_QUIT = 0.5, 0.25
_NO_SUPPLY, _MONOPOLY, _CANCELLED, _PRICED_OUT, _DONE = range(5)
_REASONS = {
    _NO_SUPPLY: "found no supply: no round of theirs had providers for all their tasks",
    _MONOPOLY: "faced a monopoly: one provider was indispensable, so no rival could set its price",
    _CANCELLED: "had supply only in rounds that the budget check cancelled",
    _PRICED_OUT: "had supply, but lost it to other jobs or were worth too little for the asks",
}
_REMEDIES = {
    _NO_SUPPLY: "Add providers, use fewer task types, or let agents wait longer.",
    _MONOPOLY: "Add providers, or lengthen the interval so that more of them meet.",
    _CANCELLED: "Income fell short of the bound on payments: raise values, or try the clock.",
    _PRICED_OUT: "Add providers, or check that values are above costs.",
}
_VALUED_REASONS = {
    _NO_SUPPLY: "found no supply: no round of theirs had a provider for any of their tasks",
    _PRICED_OUT: "had providers for some or all of their tasks, and were still left undone",
}
_VALUED_REMEDY = (
    "Add providers, or check that under the valuation they can earn their asks. A greedy rule, "
    "such as msensing, hires nobody where no provider adds value alone."
)


def why_little_trades(run: LoggedRun, point: int) -> str:
    """Explain why jobs went undone at a point, and suggest a remedy for the main reason."""
    if point not in run.diagnoses:
        run.diagnoses[point] = _diagnosis(run, point)
    return run.diagnoses[point]


def _diagnosis(run: LoggedRun, point: int) -> str:
    groups = run.totals.groups
    jobs = groups[(groups["point"] == point) & (groups["side"] == "requester")]
    if not jobs["visits"].sum():
        return "No job arrived in the measured time, so there was nothing to trade."
    absent = jobs["no_round"].sum() / jobs["visits"].sum()
    fates = _fates(run, point)
    shares = fates.value_counts(normalize=True).drop(_DONE, errors="ignore") * (1 - absent)
    thin = shares.get(_NO_SUPPLY, 0) + shares.get(_MONOPOLY, 0) > 0.5 * (1 - absent)
    rounds = run.totals.rounds[run.totals.rounds["point"] == point]
    is_short = thin or rounds["providers"].sum() < rounds["jobs"].sum()
    causes = list(_why_few_providers(run, point)) if is_short else []
    explained, remedies = dict(_REASONS), dict(_REMEDIES)
    if _may_not_count(run, point):
        explained |= _VALUED_REASONS
        remedies[_PRICED_OUT] = _VALUED_REMEDY
    if causes:
        remedy = " ".join(remedy for _, remedy in causes)
        remedies |= dict.fromkeys((_NO_SUPPLY, _MONOPOLY, _PRICED_OUT), remedy)
    parts = [(share, explained[fate], remedies[fate]) for fate, share in shares.items()]
    if absent:
        reason = "took part in no round: their patience ran out first"
        parts.append((absent, reason, "Shorten the interval, or raise patience."))
    if failed := jobs["failed"].sum() / jobs["visits"].sum():
        reason = "were matched, and then failed because a provider did not deliver"
        remedy = "Raise reliability, or hire those who deliver."
        if "valuation" in run.points[point]:
            reason = "were matched, and then got none of their value from those who delivered"
            remedy = "Raise quality or reliability, or use a mechanism that heeds the valuation."
        parts.append((failed, reason, remedy))
    parts.sort(reverse=True)
    count = rounds["n_jobs"].sum()
    size = (
        f"A round has {rounds['jobs'].sum() / count:,.1f} jobs and "
        f"{rounds['providers'].sum() / count:,.1f} providers on average."
    )
    if not parts:
        return size
    sampled = len(fates) < jobs["visits"].sum() - jobs["no_round"].sum()
    of = f"Judging by the first {counted(len(fates), 'job')}," if sampled else "Of the jobs,"
    reasons = "; ".join(f"{percent(share)} {reason}" for share, reason, _ in parts)
    _, _, remedy = parts[0]  # for the most common reason
    opening = [cause for cause, _ in causes] or (["The market is thin."] if thin else [])
    return " ".join([*opening, size, of, f"{reasons}.", remedy])


def _may_not_count(run: LoggedRun, point: int) -> bool:
    """Whether a job may be done without all its tasks. Of the kernels, only VCG's allows that."""
    if "valuation" not in run.points[point]:
        return False
    mechanism = MECHANISMS.built_in(run.mechanism(point).name)
    return not mechanism or mechanism.uses_solver or not isinstance(mechanism.rule, BuiltIn)


def _why_few_providers(run: LoggedRun, point: int) -> Iterator[tuple[str, str]]:
    """What kept the providers who did arrive from the rounds, with a remedy for each cause."""
    work, quitting = (
        sums[sums["point"] == point] for sums in (run.totals.work, run.totals.quitting)
    )
    agents, gone = quitting.loc[quitting["side"] == "provider", ["agents", "quit"]].sum()
    if gone > _MANY_QUIT * agents:
        cause = f"Of the providers, {percent(gone / agents)} quit."
        yield cause, "Providers quit when they earn too little: pay them more, or lower `below`."
    # One who finishes and then leaves for good would be no nearer to a round if it were quicker.
    lasting = work[(work["returns"] > 0) | (work["freed"] == 0)]
    busy, time = lasting["busy"].sum(), (work["busy"] + work["idle"]).sum()
    if busy > _MOSTLY_BUSY * time:
        cause = f"Few providers were free: they were busy for {percent(busy / time)} of the time."
        yield cause, "Add providers, or shorten their work and travel."


def _fates(run: LoggedRun, point: int) -> Frame:
    """For each job that took part in a round, how near it came to being done."""
    bids = _first_rounds(run, point)
    if bids is None:
        return pd.Series([], dtype=int)
    at = ["replication", "round"]
    entries = bids.explode("tasks").groupby([*at, "side", "agent", "visit", "bid", "tasks"]).size()
    entries = entries.rename("amount").reset_index()
    is_job = entries["side"] == "requester"
    # A provider can give no more of a task than its best bundles have, up to its capacity.
    own, offer = entries[~is_job].sort_values("amount", ascending=False), [*at, "tasks", "agent"]
    best = own[own.groupby(offer).cumcount().to_numpy() < _capacities(run, point, own)]
    offers = best.groupby(offer)["amount"].sum()
    supply = offers.groupby([*at, "tasks"]).agg(["sum", "max"]).reset_index()
    needs = (
        entries[is_job].merge(supply, how="left", on=[*at, "tasks"]).fillna({"sum": 0, "max": 0})
    )
    rounds = pd.concat(r.to_pandas() for r in run.scan("rounds", [*at, "cancelled"], point=point))
    needs = needs.merge(rounds[[*at, "cancelled"]], on=at)
    needs["fate"] = pd.Series(_PRICED_OUT, needs.index).mask(needs["cancelled"], _CANCELLED)
    mechanism = MECHANISMS.built_in(run.mechanism(point).name)
    if mechanism and mechanism.needs_rivals:
        needs.loc[needs["sum"] - needs["max"] < needs["amount"], "fate"] = _MONOPOLY
    job, is_short = ["replication", "agent", "visit"], needs["sum"] < needs["amount"]
    if _may_not_count(run, point):
        is_short = needs.groupby([*job, "round"])["sum"].transform("max") == 0
    needs.loc[is_short, "fate"] = _NO_SUPPLY
    fates = needs.groupby([*job, "round"])["fate"].min().groupby(job).max()
    done = bids[bids["side"] == "requester"].groupby(job)["won"].any()
    return fates.mask(done.reindex(fates.index), _DONE)


def _capacities(run: LoggedRun, point: int, offers: Frame) -> Any:
    """For each row of `offers`, how many of its provider's bids can win."""
    if "capacity" not in run.schema("visits").names or run.points[point].get("ignores_capacity"):
        return 1
    keys, agents = (
        ["replication", "agent", "visit"],
        pa.array(offers["agent"].unique(), pa.string()),
    )
    chunks = run.scan("visits", [*keys, "capacity"], point=point)
    known = pd.concat(rows.filter(pc.is_in(rows["agent"], agents)).to_pandas() for rows in chunks)
    return offers.merge(known, how="left", on=keys)["capacity"].fillna(1).to_numpy()


def _first_rounds(run: LoggedRun, point: int) -> Frame | None:
    """Read a sample of bids from the first rounds after the warm-up, or None if there are none."""
    columns = ["point", "replication", "round", "agent", "visit", "side", "bid", "tasks", "won"]
    warm_up, chunks = run.points[point]["warm_up_rounds"], []
    # Row groups end between rounds, so the sample has whole ones.
    for rows in run.scan("bids", columns, point=point):
        chunks.append(rows.filter(pa.array(rows["round"].to_numpy() > warm_up)))
        if sum(map(len, chunks)) >= _SAMPLE_ROWS:
            break
    return pa.concat_tables(chunks).to_pandas() if sum(map(len, chunks)) else None
