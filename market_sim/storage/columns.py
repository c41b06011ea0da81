"""The columns of every table in a results folder. This is the one place that declares them.

To add a column, give it a line here with `since=FORMAT_VERSION`, and fill it where its table is
made. A folder of an older format then reads it as nulls. docs/results.md is checked against this.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import pyarrow as pa

FORMAT_VERSION = 3
WHOLE, NUMBER, TEXT, FLAG, NAMES = (
    pa.int64(),
    pa.float64(),
    pa.string(),
    pa.bool_(),
    pa.list_(pa.string()),
)


class Column(NamedTuple):
    """One column of a table."""

    name: str
    type: Any
    meaning: str
    since: int = 1
    """The version of the format that brought it."""


_POINT = Column("point", WHOLE, "the sweep point, counted from 0")
_REPLICATION = Column("replication", WHOLE, "the replication, counted from 0")
_ROUND = Column("round", WHOLE, "the round, counted from 1")
_AGENT = Column("agent", TEXT, "`GROUP-NUMBER`, which is unique within a replication")
_VISIT = Column("visit", WHOLE, "which of the agent's stays this is, counted from 0")
_SIDE = Column("side", TEXT, "`requester` or `provider`")
_GROUP = Column("group", TEXT, "the group's name in the scenario")
_DEVIATION = Column("deviation", WHOLE, "its place in the scenario's `deviations`, from 0")
_DEVIANT_POLICY = Column("policy", TEXT, "the policy that a sampled agent switches to")
_TRANSFER = Column("transfer", NUMBER, "money to the agent, so a fee is negative")
_EQUILIBRIUM = Column("equilibrium", WHOLE, "which result, from 0; the first is from the truth")


def _since(version: int, *columns: Column) -> tuple[Column, ...]:
    return tuple(column._replace(since=version) for column in columns)


def _estimated(name: str, meaning: str) -> tuple[Column, ...]:
    return (
        Column(name, NUMBER, meaning),
        Column(f"{name}_ci_low", NUMBER, "the lower end of its 95% interval"),
        Column(f"{name}_ci_high", NUMBER, "the upper end"),
    )


COLUMNS = {
    "rounds": (
        _POINT,
        _REPLICATION,
        _ROUND,
        Column("time", NUMBER, "when the round cleared"),
        Column("jobs", WHOLE, "the jobs that took part"),
        Column("providers", WHOLE, "the providers who took part"),
        Column("jobs_done", WHOLE, "the jobs that were matched, even if they then failed"),
        Column("providers_hired", WHOLE, "the providers who were hired"),
        Column("cancelled", FLAG, "whether the mechanism cancelled the round"),
        Column("income", NUMBER, "the fees, or the done jobs' values under a single requester"),
        Column("payments", NUMBER, "what the providers were paid"),
        Column("platform_utility", NUMBER, "income less payments"),
        Column("provider_utility", NUMBER, "payments less the hired bundles' true costs"),
        Column("requester_utility", NUMBER, "the done jobs' true values less the income"),
        Column("welfare", NUMBER, "the sum of the three utilities: true values less true costs"),
    ),
    "bids": (
        _POINT,
        _REPLICATION,
        _ROUND,
        _AGENT,
        _VISIT,
        _SIDE,
        _GROUP,
        Column("bid", WHOLE, "which of a provider's bundles this is, from 0; 0 for a job"),
        Column("tasks", NAMES, "the tasks, with repeats"),
        Column("true_price", NUMBER, "the job's value, or the bundle's cost"),
        Column("reported_price", NUMBER, "what the mechanism was told; empty if it was withheld"),
        Column("won", FLAG, "whether the job was done, or the bundle hired"),
        _TRANSFER,
    ),
    "visits": (
        _POINT,
        _REPLICATION,
        _AGENT,
        _VISIT,
        _SIDE,
        _GROUP,
        Column("policy", TEXT, "the group's policy; under `mix`, the one that the agent drew"),
        Column("arrived", NUMBER, "when the visit began"),
        Column("left", NUMBER, "when it ended; empty for those still waiting"),
        Column(
            "status",
            TEXT,
            "`served`, `expired`, `rejected`, a job that `failed`, or `waiting` at the end",
        ),
        Column("rounds", WHOLE, "for how many rounds the agent was there"),
        Column("true_price", NUMBER, "the job's value, or the cost of the bundle that was hired"),
        _TRANSFER,
        Column("utility", NUMBER, "what the visit earned the agent, at its true prices"),
        Column("first_round", WHOLE, "the first round in which it took part, if any", since=2),
        Column("last_round", WHOLE, "the last round for which it could have stayed", since=2),
    ),
    "deliveries": _since(
        3,
        _POINT,
        _REPLICATION,
        _ROUND._replace(meaning="the round of the hire"),
        _AGENT,
        _VISIT,
        Column("jobs", NAMES, "the ids of the jobs that the provider does, in turn"),
        Column("started", NUMBER, "the time of the hire"),
        Column("finished", NUMBER, "when its work is over, which may be after the end of the run"),
        Column("delivered", FLAG, "whether the provider delivered"),
        Column("quality", NUMBER, "what `delivers` gave; empty without that, or on a failure"),
    ),
    "services": _since(
        3,
        _POINT,
        _REPLICATION,
        _ROUND._replace(meaning="the round of the hire"),
        _AGENT,
        Column("started", NUMBER, "the time of the hire"),
        Column("finished", NUMBER, "when its `service_time` is over"),
    ),
    "gains": (
        _POINT,
        _REPLICATION,
        _DEVIATION,
        _GROUP,
        _DEVIANT_POLICY,
        _AGENT,
        Column("round", WHOLE, "the first round of its first visit that counts"),
        Column("baseline_utility", NUMBER, "what it earns with its group's policy"),
        Column("utility", NUMBER, "what it earns when it alone switches"),
        Column("gain", NUMBER, "the difference, or 0 if that is only rounding"),
        Column("weight", NUMBER, "how many agents of the group it stands for"),
        Column("cut", FLAG, "whether the simulation ended before its stay did", since=2),
    ),
    "timings": (
        _POINT,
        _REPLICATION,
        _ROUND,
        Column("seconds", NUMBER, "how long the mechanism took, which the seed does not fix"),
    ),
    "deviations": (
        _POINT,
        _DEVIATION,
        _GROUP,
        _DEVIANT_POLICY,
        Column("agents", WHOLE, "how many agents were sampled"),
        Column("affected", WHOLE, "how many of them gained or lost"),
        Column("clusters", WHOLE, "how many independent samples they make"),
        Column("mean_gain", NUMBER, "their weighted mean gain"),
        Column("ci_low", NUMBER, "the lower end of its joint 95% interval"),
        Column("ci_high", NUMBER, "the upper end"),
        Column("share_gaining", NUMBER, "the weighted share of them who gained"),
        Column("max_gain", NUMBER, "the largest gain"),
        Column("verdict", TEXT, "`profitable`, `unprofitable` or `inconclusive`"),
        Column("share_gaining_high", NUMBER, "a one-sided 95% limit on that share", since=2),
        Column("unseen_gain", NUMBER, "the most that an unsampled agent is taken to gain", since=2),
        Column("unseen_loss", NUMBER, "the most that it is taken to lose", since=2),
        Column("agents_needed", NUMBER, "about how many would settle an open verdict", since=2),
        Column("cut", WHOLE, "how many sampled stays were cut", since=2),
        Column("cut_matters", FLAG, "whether those could change the verdict", since=2),
    ),
    "points": (
        _POINT,
        Column("mechanism", TEXT, "the mechanism's name, with any arguments"),
    ),
    "sites": (
        _POINT._replace(since=2),
        Column("task", TEXT, "the site's name, as it stands among a bid's tasks", since=2),
        Column("x", NUMBER, "its place on the plane, if it is on one", since=2),
        Column("y", NUMBER, "the other coordinate", since=2),
        Column("lat", NUMBER, "its latitude, if it is on the earth", since=2),
        Column("lon", NUMBER, "its longitude", since=2),
    ),
    "searches": _since(
        2,
        _POINT,
        _DEVIATION,
        _GROUP,
        Column("policy", TEXT, "the policy, with x for the number that was searched"),
        Column("value", NUMBER, "a value of x that was tried"),
        Column("mean_gain", NUMBER, "its mean gain on the search's own agents"),
        Column("ci_low", NUMBER, "the lower end of its joint 95% interval"),
        Column("ci_high", NUMBER, "the upper end"),
        Column("chosen", FLAG, "whether `deviations` judges this value, on other agents"),
    ),
    "shares": _since(
        2,
        _POINT,
        _EQUILIBRIUM,
        _GROUP,
        Column("policy", TEXT, "one of the policies that are open to the group"),
        Column("share", NUMBER, "the share of its agents who follow that policy"),
    ),
    "regret": _since(
        2,
        _POINT,
        _EQUILIBRIUM,
        _GROUP,
        Column("policy", TEXT, "the best switch, which may be to what everyone does already"),
        Column("gain", NUMBER, "one agent's mean gain from that switch, on fresh worlds"),
        Column("ci_low", NUMBER, "the lower end of a 95% interval for the largest such gain"),
        Column("ci_high", NUMBER, "the upper end"),
        Column("cut_matters", FLAG, "whether stays that were cut could change that"),
    ),
    "outcomes": _since(
        2,
        _POINT,
        _EQUILIBRIUM,
        Column("converged", FLAG, "whether the search settled, and fresh worlds bear it out"),
        Column("starts", WHOLE, "how many of the search's starts led here"),
        *_estimated("welfare", "a round's mean welfare there"),
        *_estimated("platform_utility", "a round's mean platform utility there"),
        *_estimated("truthful_welfare", "the welfare when the strategic groups tell the truth"),
        *_estimated("truthful_platform_utility", "the platform's utility then"),
        *_estimated("welfare_change", "the first less the truthful one, on the same worlds"),
        *_estimated("platform_utility_change", "the same for the platform's utility"),
    ),
}
SCHEMAS = {
    table: pa.schema((column.name, column.type) for column in columns)
    for table, columns in COLUMNS.items()
}
LOGGED = ("rounds", "bids", "visits", "deliveries", "services", "gains", "timings")
"""The tables that replications write as they are played. The others are made once."""
EQUILIBRIUM_TABLES = ("shares", "regret", "outcomes")
OPTIONAL = ("deliveries", "services", "sites", "searches", *EQUILIBRIUM_TABLES)
"""A folder has one of these only if its manifest counts the rows."""
INDEXED = [_POINT.name, _REPLICATION.name, _ROUND.name]
"""Rows can be found quickly by these columns."""


def required_columns(table: str, format_version: int) -> set[str]:
    """A folder of this format is damaged if the table lacks one of these."""
    return {column.name for column in COLUMNS[table] if column.since <= format_version}
