"""The logged tables, such as rounds and visits, handed on in chunks so that memory stays flat."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from market_sim.market.facts import STATED
from market_sim.simulation.agents import Visits, join_visits
from market_sim.simulation.prepared import PreparedScenario
from market_sim.simulation.settlement import Joined, leavers
from market_sim.simulation.state import STATUSES, Cleared, Ended, Observer, RoundTotals
from market_sim.simulation.world import World
from market_sim.support.arrays import Bools, Floats, Ints, lengths, offsets, ranks

CHUNK_ROWS = 50_000
_ROWS_A_CALL = 25
"""The memory overhead of one call, counted as a number of rows."""
_SIDES = pa.array(["requester", "provider"])
_STATUSES = pa.array(STATUSES)
Sink = Callable[[str, dict[str, Any]], None]
"""Takes a table's name and some of its rows, by column."""


class Collector(Observer):
    """Logs the main run: it turns cleared rounds and ended visits into rows for a `Sink`."""

    def __init__(self, prepared: PreparedScenario, world: World, sink: Sink) -> None:
        self._prepared, self._world, self._sink = prepared, world, sink
        self._groups = pa.array(prepared.group_names, pa.string())
        parts = [policy.parts for policy in prepared.policies]
        self._policies = pa.array([part.label for own in parts for part in own], pa.string())
        self._first_policy = offsets(np.array(list(map(len, parts))))
        self._tasks = pa.array(prepared.task_names, pa.string())
        self._rounds: list[Cleared] = []
        self._unserved: list[tuple[Ended, Ints]] = []
        """Visits that ended between rounds, each with the number of the round before."""
        self._quitters: list[Visits] = []
        self._round = 0
        self._weight = 0

    def cleared(self, round: Cleared) -> None:
        if self._weight >= CHUNK_ROWS:  # only now is all known of the visits that have ended
            self.flush()
        self._rounds.append(round)
        self._round = round.round
        tasks = int(np.add.reduce(round.batch.bundles.count))
        self._weight += max(len(round.reports), tasks // 4) + _ROWS_A_CALL

    def ended(self, visits: Ended) -> None:
        self._unserved.append((visits, np.full(len(visits.status), self._round)))
        self._weight += len(visits.status) // 2 + _ROWS_A_CALL

    def quit(self, visits: Visits) -> None:
        self._quitters.append(visits)

    def flush(self) -> None:
        ended = self._unserved
        if self._rounds:
            numbers, joined = [each.round for each in self._rounds], Joined.of(self._rounds)
            self._sink("rounds", self._round_columns(self._rounds))
            self._sink("timings", {"round": numbers, "seconds": [r.seconds for r in self._rounds]})
            self._sink(
                "bids", self._bid_columns(joined) | _further_bid_columns(self._rounds, joined)
            )
            if self._prepared.has_work and (joined.payoffs.bid >= 0).any():
                self._sink("deliveries", self._delivery_columns(self._rounds, joined))
            if self._prepared.has_only_service:
                self._sink("services", self._service_columns(joined))
            ended = [(leavers(joined, self._prepared.calendar), joined.left_in), *ended]
        if any(len(rounds) for _, rounds in ended):
            self._sink("visits", self._visit_columns(ended))
        self._rounds, self._unserved, self._quitters, self._weight = [], [], [], 0

    def _round_columns(self, rounds: Sequence[Cleared]) -> dict[str, Any]:
        details = dict.fromkeys(key for each in rounds for key in each.allocation.details)
        failed = [r.work.failed[: len(r.allocation.done)].sum() for r in rounds if r.work]
        return {
            "round": [each.round for each in rounds],
            "time": [self._prepared.calendar.time(each.round) for each in rounds],
            "jobs": [each.jobs for each in rounds],
            "providers": [each.providers for each in rounds],
            "cancelled": [bool(each.allocation.cancelled) for each in rounds],
            **{
                name: [each.totals[i] for each in rounds]
                for i, name in enumerate(RoundTotals._fields)
            },
            **({"jobs_failed": pa.array(failed, pa.int64())} if failed else {}),
            **{
                f"detail_{key}": _detail_column([r.allocation.details.get(key) for r in rounds])
                for key in details
            },
        }

    def _bid_columns(self, rounds: Joined) -> dict[str, Any]:
        visits, first_bid, bundles, prices = rounds.batch
        owner, bid = np.arange(len(visits)).repeat(lengths(first_bid)), ranks(first_bid)
        won, transfer = rounds.payoffs.bid[owner] == bid, rounds.payoffs.transfer[owner]
        if rounds.more_bids:
            won[[first_bid[row] + other for row, other in rounds.more_bids]] = True
            transfer = _divided(transfer, np.where(won, rounds.reports, 0.0), won, owner)
        names = self._tasks.take(bundles.task.repeat(bundles.count))
        return {
            "round": rounds.round[owner],
            **{name: column.take(owner) for name, column in self._identities(visits).items()},
            "bid": bid,
            "tasks": pa.ListArray.from_arrays(offsets(bundles.sizes).astype(np.int32), names),
            "true_price": prices,
            "reported_price": _with_nulls(rounds.reports),
            "won": won,
            "transfer": np.where(won, transfer, 0.0),
        }

    def _delivery_columns(self, rounds: Sequence[Cleared], joined: Joined) -> dict[str, Any]:
        visits, work = joined.batch.visits, [each.work for each in rounds if each.work]
        finished, failed, quality, _, provider, job = map(np.concatenate, zip(*work, strict=True))
        first_row = offsets(np.array([len(each.finished) for each in work]))[:-1]
        first_row = first_row.repeat([len(each.job) for each in work])
        hires = ((joined.payoffs.bid >= 0) & (visits["is_provider"] == 1)).nonzero()[0]
        first_job = np.append((provider + first_row).searchsorted(hires), len(job))
        jobs = self._identities(visits.take(job + first_row))["agent"]
        hired = self._identities(visits.take(hires))
        return {
            "round": joined.round[hires],
            "agent": hired["agent"],
            "visit": hired["visit"],
            "jobs": pa.ListArray.from_arrays(first_job.astype(np.int32), jobs),
            "started": self._prepared.calendar.times(joined.round[hires]),
            "finished": finished[hires],
            "delivered": ~failed[hires],
            "quality": _with_nulls(quality[hires]),
        }

    def _service_columns(self, rounds: Joined) -> dict[str, Any]:
        visits = rounds.batch.visits
        hires = ((rounds.payoffs.bid >= 0) & (visits["is_provider"] == 1)).nonzero()[0]
        hired, started = visits.take(hires), self._prepared.calendar.times(rounds.round[hires])
        return {
            "round": rounds.round[hires],
            "agent": self._identities(hired)["agent"],
            "started": started,
            "finished": started + self._world.draw("service_time", hired, 0.0),
        }

    def _visit_columns(self, ended: Sequence[tuple[Ended, Ints]]) -> dict[str, Any]:
        """The rows are in the order in which the visits ended."""
        order = np.concatenate([rounds for _, rounds in ended]).argsort(kind="stable")
        fields = zip(*(visits for visits, _ in ended), strict=True)
        parts = dict(zip(Ended._fields, fields, strict=True))
        visits = join_visits(parts.pop("visits")).take(order)
        columns = {name: np.concatenate(arrays)[order] for name, arrays in parts.items()}
        facts = self._world.fact_columns(visits)
        took_no_part = visits["delay"] >= columns["rounds"]
        if any(group.spec.quit for group in self._prepared.groups):
            who = ["group", "agent", "visit"]
            last_visits = {each for some in self._quitters for each in some[who].tolist()}
            columns["quit"] = np.array([each in last_visits for each in visits[who].tolist()])
        return {
            **columns,
            **self._identities(visits),
            "policy": self._policies.take(self._policy_numbers(visits)),
            "arrived": visits["arrived"],
            "status": _STATUSES.take(columns["status"]),
            **{name: _with_nulls(values) for name, values in facts.items()},
            "first_round": pa.array(facts["first_round"], mask=took_no_part),
        }

    def _policy_numbers(self, visits: Visits) -> Ints:
        """For each visit, the place of its agent's policy in `_policies`."""
        numbers: Ints = self._first_policy[visits["group"]]
        for population, policy in zip(
            self._world.populations, self._prepared.policies, strict=True
        ):
            if len(policy.parts) > 1:
                rows = visits["group"] == population.number
                numbers[rows] += policy.part_of(population.streams, visits["agent"][rows])
        return numbers

    def _identities(self, visits: Visits) -> dict[str, Any]:
        groups = self._groups.take(visits["group"])
        numbers = pa.array(visits["agent"]).cast(pa.string())
        return {
            "agent": pc.binary_join_element_wise(groups, numbers, "-"),
            "visit": pa.array(visits["visit"]),
            "side": _SIDES.take(visits["is_provider"]),
            "group": groups,
        }


class Recorder(Observer):
    """Keeps all that happens, for a `Collector` to log whenever the tables are asked for."""

    def __init__(self, events: Sequence[Cleared | Ended | Visits] = ()) -> None:
        self._events = list(events)

    def cleared(self, round: Cleared) -> None:
        self._events.append(round)

    def ended(self, visits: Ended) -> None:
        self._events.append(visits)

    def quit(self, visits: Visits) -> None:
        self._events.append(visits)

    def copy(self) -> Recorder:
        return Recorder(self._events)  # the events themselves never change

    def replay(self, observer: Observer) -> None:
        for event in self._events:
            if isinstance(event, Cleared):
                observer.cleared(event)
            elif isinstance(event, Ended):
                observer.ended(event)
            else:
                observer.quit(event)


def _divided(transfer: Floats, asks: Floats, won: Bools, owner: Ints) -> Floats:
    """Of a provider's several winning bids, each gets its ask and an equal part of the rest."""
    count, asked = np.bincount(owner, won)[owner], np.bincount(owner, asks)[owner]
    parts = asks + (transfer - asked) / np.maximum(count, 1)
    return np.where((count > 1) & (transfer != 0), parts, transfer)


def _further_bid_columns(rounds: Sequence[Cleared], joined: Joined) -> dict[str, Any]:
    """Each done job's share under a valuation, and the attributes that agents have stated."""
    if rounds[0].shares is None and not any(each.stated for each in rounds):
        return {}
    first_bid, stated = joined.batch.first_bid, dict[str, list[Any]]()
    shares, first = np.full(len(joined.reports), np.nan), 0
    for each in rounds:
        if each.shares is not None:
            done = each.allocation.done.nonzero()[0]
            shares[first_bid[first + done]] = each.shares[done]
        for row, said in each.stated.items():
            low, high = first_bid[first + row : first + row + 2]
            for name, value in said.items():
                if (column := f"{STATED}{name}") not in stated:
                    stated[column] = [None] * len(shares)
                stated[column][low:high] = [value] * (high - low)
        first += len(each.batch.visits)
    columns = {name: _detail_column(values) for name, values in stated.items()}
    return columns if rounds[0].shares is None else {"share": _with_nulls(shares), **columns}


def _with_nulls(values: NDArray[Any]) -> Any:
    """NaN and None stand for what is lacking."""
    return pa.array(values, pa.string() if values.dtype == object else None, from_pandas=True)


def _detail_column(values: list[Any]) -> Any:
    """A plug-in may give one detail several types: then it is kept as text."""
    if len({type(value) for value in values} - {type(None)}) <= 1:
        return pa.array(values)
    return pa.array([pa.scalar(value).cast(pa.string()).as_py() for value in values], pa.string())
