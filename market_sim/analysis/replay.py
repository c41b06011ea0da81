"""Playing logged rounds again, to recover what a mechanism remembered."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from market_sim.analysis.logged_markets import Place, logged_rounds
from market_sim.analysis.logged_run import LoggedRun
from market_sim.inputs.schema import ON_DELIVERY
from market_sim.market.allocation import shares_of
from market_sim.market.market import Market
from market_sim.mechanisms.mechanism import Ledger, Mechanism
from market_sim.mechanisms.rules import Delivery
from market_sim.simulation.calendar import Calendar
from market_sim.support.errors import InputError
from market_sim.support.text import number


class Replay:
    """Gives a mechanism as it stood before logged rounds. It is quickest if they come in order."""

    def __init__(self, run: LoggedRun, mechanism: Mechanism) -> None:
        self._run, self._mechanism = run, mechanism
        self._next: Place | None = None
        self._ledger = Ledger()

    def before(self, place: Place) -> Mechanism:
        """What this returns is good until the next call."""
        if not self._mechanism.has_memory:
            return self._mechanism
        if not self._next or self._next[:2] != place[:2] or self._next.round > place.round:
            self._start(place)
        assert self._next
        for round in range(self._next.round, place.round):
            market, hires = next(self._markets), next(self._hires)
            self._clear(market, hires, place._replace(round=round))
            if self._mechanism.observes:
                self._deliver(market, hires, round)
        self._next = place
        return self._auctioneer.resumed(self._ledger)

    def _clear(self, market: Market, hires: list[Delivery], place: Place) -> None:
        """Check a round's payments against the log, and enter its money in the ledger."""
        about, allocation = self._run.points[place.point], self._auctioneer.allocate(market)
        paid = agreed = float(allocation.payment.sum())
        income, payments = self._logged[place.round]
        failed = {hire.provider for hire in hires if not hire.delivered}
        if failed and about["pay"] == ON_DELIVERY:
            paid = float(allocation.payment[[id not in failed for id in market.provider_ids]].sum())
        if not math.isclose(paid, payments):
            raise InputError(
                f"{self._mechanism.label} now pays {number(paid)} at {place}, and the run paid "
                f"{number(payments)}. Use the plug-in that made these results, or audit "
                "`results.timeline()`."
            )
        # The log has the amounts as they came out, and an audit takes them as agreed.
        if failed or about.get("values_deliveries"):
            earned = allocation.fee
            if about["single_requester"]:
                earned = (market.values * shares_of(market, allocation))[allocation.done]
            income, payments = float(earned.sum()), agreed
        self._ledger = Ledger(self._ledger.income + income, self._ledger.payments + payments)

    def _deliver(self, market: Market, hires: list[Delivery], round: int) -> None:
        """Tell the mechanism what it learned in the run between this round and the next."""
        known_by = self._calendar.first_round(np.array([hire.time for hire in hires], float))
        for hire, first in zip(hires, known_by.tolist(), strict=True):
            self._under_way[max(first, round + 1)].append(hire)
        if finished := self._under_way.pop(round + 1, None):
            self._auctioneer.observe(sorted(finished, key=lambda hire: hire.time), market)

    def _start(self, place: Place) -> None:
        run, (point, replication, _) = self._run, place
        if (own := run.points[point]["mechanism"]) != self._mechanism.label:
            raise InputError(
                f"{self._mechanism.label} remembers earlier rounds, but these were cleared by "
                f"{own}. Run the scenario under it, or audit `results.timeline()`."
            )
        columns = ["round", "income", "payments"]
        self._logged = {
            row["round"]: (row["income"], row["payments"])
            for rows in run.scan("rounds", columns, point=point, replication=replication)
            for row in rows.to_pylist()
        }
        self._markets = logged_rounds(run, point, replication)
        self._hires = _logged_hires(run, point, replication)
        self._under_way: dict[int, list[Delivery]] = defaultdict(list)
        about = run.points[point]
        self._calendar = Calendar(about["interval"], about["rounds"] * about["interval"])
        self._auctioneer, self._ledger = self._mechanism.start(), Ledger()
        self._next = place._replace(round=1)


def _logged_hires(run: LoggedRun, point: int, replication: int) -> Iterator[list[Delivery]]:
    """The hires of every round of a replication in turn. Without work, no round has any."""
    chunks = run.scan("deliveries", point=point, replication=replication)
    rows = (row for chunk in chunks for row in chunk.to_pylist())
    row = next(rows, None)
    for round in range(1, run.points[point]["rounds"] + 1):
        hires = []
        while row and row["round"] == round:
            outcome = row["delivered"], row["quality"], row["finished"]
            hires.append(Delivery(row["agent"], tuple(row["jobs"]), *outcome))
            row = next(rows, None)
        yield hires
