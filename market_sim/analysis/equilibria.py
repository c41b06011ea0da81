"""The equilibria that a run found, in tables and sentences."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from market_sim.analysis.answer import too_close
from market_sim.analysis.cautions import MOST_ROWS, Where
from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.measures import Measures
from market_sim.analysis.totals import Frame, estimate
from market_sim.support.display import Block, Table
from market_sim.support.text import number, percent

KEYS = ["point", "equilibrium"]
MIXES = (
    "Where the market settles once agents adapt. Regret is the most that one agent gains on "
    "average by switching, measured on fresh worlds."
)
_OUTCOMES = (
    "Means {per} at each result, and when the strategic groups tell the truth. Both are "
    "measured on the same fresh worlds, which are not the scenario's own replications."
)
AS_WRITTEN = (
    "This is the scenario as it is written, before anyone adapts, on its own replications. Those "
    "are other worlds than the equilibria's, so figures for truthful bids differ by chance."
)


class Equilibria:
    """The tables `shares`, `regret` and `outcomes` of a run, for people."""

    def __init__(
        self,
        run: LoggedRun,
        measures: Measures,
        where: Where,
        header: list[str],
        point_cells: Callable[[int], list[str]],
    ) -> None:
        """`header` and `point_cells` give the columns that name a row's sweep point."""
        self._shares: Frame = run.table("shares").set_index(KEYS).sort_index()
        self._regret: Frame = run.table("regret").set_index(KEYS).sort_index()
        self._outcomes: Frame = measures.outcomes()
        self._per = measures.per_in_words(measures.fair_per)
        self.caption = _OUTCOMES.format(per=self._per)
        """That of `outcomes`."""
        self._where, self._header, self._point_cells = where, [*header, "no."], point_cells

    def blocks(self) -> list[Block]:
        return [MIXES, self.mixes(), self.caption, self.outcomes(), *self.cautions()]

    def _which(self, point: int, equilibrium: int) -> list[str]:
        return [*self._point_cells(point), str(equilibrium)]

    def mixes(self) -> Table:
        header = self._header
        rows = [
            [
                *self._which(*row.Index),
                row.group,
                self._mix(row.Index, row.group),
                number(row.gain, 2),
                f"{number(row.ci_low, 2)} to {number(row.ci_high, 2)}",
            ]
            for row in self._regret.itertuples()
        ]
        return Table([*header, "group", "mix", "regret", "95% interval"], rows, len(header) + 2)

    def outcomes(self) -> Table:
        header = self._header
        names = ("welfare", "truthful_welfare", "platform_utility", "truthful_platform_utility")
        rows = [
            [*self._which(row.point, row.equilibrium), "yes" if row.converged else "NO"]
            + [_estimate(row, name) for name in names]
            for row in self._outcomes.itertuples()
        ]
        measures = ["welfare", "if truthful", "platform utility", "if truthful"]
        return Table([*header, "settled", *measures], rows, len(header) + 1)

    def _mix(self, key: tuple[int, int], group: str) -> str:
        rows = self._shares.loc[[key]]
        rows = rows[(rows["group"] == group) & (rows["share"] > 0)]
        if len(rows) == 1:
            return str(rows["policy"].iloc[0])
        return " + ".join(f"{percent(row.share)} {row.policy}" for row in rows.itertuples())

    def sentences(self) -> Iterator[str]:
        for row in self._outcomes.head(MOST_ROWS).itertuples():
            key = row.point, row.equilibrium
            regret = self._regret.loc[[key]]
            mixes = "; ".join(f"{self._mix(key, g)} for {g}" for g in regret["group"])
            start = f"Starting from {'another mix' if row.equilibrium else 'the truth'}"
            ends = "the market settles" if row.converged else "the search ends, unsettled,"
            yield (
                f"{start}{self._where(row.point)}, {ends} at {mixes}. On fresh worlds, welfare is "
                f"{_estimate(row, 'welfare')} {self._per}, against "
                f"{_estimate(row, 'truthful_welfare')} with truthful bids, and the platform keeps "
                f"{_estimate(row, 'platform_utility')} against "
                f"{_estimate(row, 'truthful_platform_utility')}. No switch gains more than "
                f"{number(regret['ci_high'].max(), 2)} on average, at 95%."
            )

    def cautions(self) -> Iterator[str]:
        for row in self._outcomes.head(MOST_ROWS).itertuples():
            regret = self._regret.loc[[(row.point, row.equilibrium)]]
            name = f"result {row.equilibrium}{self._where(row.point)}"
            if not row.converged:
                worst = next(regret.nlargest(1, "gain").itertuples())
                yield (
                    f"Warning: {name} did not settle, so it is not shown to be an equilibrium. In "
                    f"the group {worst.group}, a switch to {worst.policy} gains "
                    f"{number(worst.gain, 2)}. Raise `equilibrium.agents`, or list fewer policies."
                )
            if regret["cut_matters"].any():
                yield (
                    f"Warning: at {name}, the simulation ended during enough sampled stays to "
                    "change the regret. Use a longer run or trace, or a shorter patience."
                )
        close = too_close(self._shares.reset_index(), self._regret.reset_index())
        for row in close.head(MOST_ROWS).itertuples():
            yield (
                f"At result {row.equilibrium}{self._where(row.point)}, the policies of {row.group} "
                "are too close to tell apart. The group stays at the truth because no gain is "
                f"confirmed, but a lie may gain up to {number(row.ci_high, 2)}. Raise "
                "`equilibrium.agents` to tell."
            )
        yield (
            "Only the listed policies were tried, and the search may have missed an equilibrium. "
            "The intervals take each mix as given: where a regret may be above 0, a larger sample "
            "may find another mix."
        )


def _estimate(row: Any, name: str) -> str:
    return estimate(*(getattr(row, name + end) for end in ("", "_ci_low", "_ci_high")))
