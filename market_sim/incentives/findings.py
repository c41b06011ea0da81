"""The record of a lie that pays, and the audit's report, which is made of such records."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from market_sim.incentives.properties import PROPERTIES
from market_sim.market.market import Market
from market_sim.mechanisms.mechanism import BUDGET_FEASIBLE
from market_sim.support.display import Block, Displayed, Table
from market_sim.support.text import counted, exact, joined, listed, number, percent

_MOST_TOLD = 3


@dataclass(frozen=True)
class Finding:
    """A lie that is certain to pay. For a pair, the amounts are those of both."""

    kind: str
    agents: tuple[str, ...]
    truthful_utility: float
    utility: float
    gain: float
    market: Market
    """The market as lied, which `clear` replays."""
    how: str
    """The lie, as a sentence."""
    gains: tuple[float, ...] | None = None
    """For a pair, the gain of each of its `agents`."""
    ci_low: float | None = None
    ci_high: float | None = None
    """Under chance the utilities are expectations, and these bound the gain."""
    place: Mapping[str, int] = field(default_factory=dict)
    """For a logged round, its `point`, `replication` and `round`."""
    report: tuple[float | None, ...] = field(default=(), repr=False)
    rounds: tuple[int, ...] | None = field(default=None, repr=False)
    """If the lie is one report, that and its rounds, as a `Lie` shows them."""

    @property
    def needs_side_payments(self) -> bool:
        """Whether one of a pair gains nothing unless the other pays it."""
        return self.gains is not None and min(self.gains) <= 0

    def __str__(self) -> str:
        who, verb = ("Together they", "earn") if self.gains else ("It", "earns")
        # A small gain on a large sum must not read as "8, where the truth earns 8".
        digits = 6 if self.gain > 1e-4 * abs(self.utility) else 15
        lying, honest = (number(amount, digits) for amount in (self.utility, self.truthful_utility))
        average = "" if self.ci_low is None else " on average"
        text = f"{who} {verb} {lying}{average}, where the truth earns {honest}"
        if self.gains:
            text += ": " + ", and ".join(map(_change, self.agents, self.gains))
        where = ", ".join(f"{key} {value}" for key, value in self.place.items())
        return f"{self.how} {text}. ({where})" if where else f"{self.how} {text}."

    def to_dict(self) -> dict[str, Any]:
        """The finding as it stands in JSON."""
        data: dict[str, Any] = {"kind": self.kind, "agents": list(self.agents)}
        data |= {key: exact(getattr(self, key)) for key in ("truthful_utility", "utility", "gain")}
        if self.gains:
            data["gains"] = [exact(gain) for gain in self.gains]
        if self.ci_low is not None:
            data |= {"ci_low": self.ci_low, "ci_high": self.ci_high}
        return {**data, **self.place, "market": self.market.to_dict(full=True)}


def _change(agent: str, gain: float) -> str:
    return f"{agent} {'loses' if gain < 0 else 'gains'} {number(abs(gain)) if gain else 'nothing'}"


class _LieFields(NamedTuple):
    """The part of a lie that unpacks and compares."""

    agent: str
    side: str
    report: tuple[float | None, ...]
    """None stands for a bid that is withheld."""
    truthful_utility: float
    utility: float
    gain: float
    point: int | None = None
    replication: int | None = None
    round: int | None = None


class Lie(_LieFields):
    """A finding about prices, as a row. `report` has a provider's asks, or a requester's bid."""

    ci_low: float | None = None
    ci_high: float | None = None
    """Under chance the utilities are expectations, and these bound the gain."""
    rounds: tuple[int, ...] | None = None
    """On a timeline, the rounds in which the report is made. In others it tells the truth."""

    def at(self, point: int, replication: int, round: int) -> Lie:
        """The same lie, with the logged round in which it was found."""
        lie = self._replace(point=point, replication=replication, round=round)
        vars(lie).update(vars(self))
        return lie

    def to_dict(self) -> dict[str, Any]:
        """The lie as it stands in the audit's JSON."""
        known = {key: value for key, value in self._asdict().items() if value is not None}
        known |= vars(self) | ({"rounds": list(self.rounds)} if self.rounds else {})
        known["report"] = [None if price is None else exact(price) for price in self.report]
        return known | {key: exact(known[key]) for key in ("truthful_utility", "utility", "gain")}


def as_lie(finding: Finding) -> Lie:
    """The row of a finding that is one agent's one report."""
    (agent,) = finding.agents
    side = "requester" if agent in finding.market.job_ids else "provider"
    lie = Lie(agent, side, finding.report, finding.truthful_utility, finding.utility, finding.gain)
    if finding.ci_low is not None:
        lie.ci_low, lie.ci_high = finding.ci_low, finding.ci_high
    if finding.rounds:
        lie.rounds = finding.rounds
    return lie


def by_gain(lies: Iterable[Lie]) -> list[Lie]:
    """The largest gain first."""
    return sorted(lies, key=lambda lie: -lie.gain)


@dataclass(frozen=True, repr=False)
class Findings(Displayed):
    """The properties of the truthful outcome, and each agent's best lie, the largest gain first."""

    mechanism: str
    problems: Mapping[str, str]
    """For each property that fails, the evidence."""
    agents_audited: int
    reports_tried: int
    deviations: Sequence[Lie]
    withholding: Sequence[Lie] | None = None
    """Gains from holding bids back, beyond any lie about prices. None unless asked for."""
    sample: Sequence[Mapping[str, Any]] = field(default=())
    """For a results folder, what the sampled rounds show of each mechanism."""
    by_point: Sequence[Mapping[str, Any]] = field(default=())
    """The same sample split by sweep point, with 95% intervals."""
    has_budget: bool = False
    """Whether the mechanism claims to keep to a budget, so that this was checked too."""
    lies: Sequence[Finding] = field(default=())
    """The best lie of each kind for each agent or pair, those about prices included."""
    notes: Sequence[str] = field(default=())
    """What the search left out."""
    unconfirmed: Sequence[tuple[str, ...]] = field(default=())
    """The agents or pairs whose lie seemed to pay by chance, and could not be confirmed."""

    _most_rows = 30

    @property
    def feasible(self) -> bool:
        """Whether the hired bundles cover the completed jobs."""
        return "feasible" not in self.problems

    @property
    def individually_rational(self) -> bool:
        """Whether no truthful winner loses money."""
        return "individually_rational" not in self.problems

    @property
    def budget_balanced(self) -> bool:
        """Whether the income covers the payments."""
        return "budget_balanced" not in self.problems

    @property
    def budget_feasible(self) -> bool | None:
        """Whether the payments keep to the mechanism's budget. None if it makes no such claim."""
        return BUDGET_FEASIBLE not in self.problems if self.has_budget else None

    @property
    def _checked(self) -> tuple[str, ...]:
        return (*PROPERTIES, BUDGET_FEASIBLE) if self.has_budget else PROPERTIES

    @property
    def violated(self) -> bool:
        """Whether a property fails or a lie pays."""
        return bool(self.problems or self.deviations or self.withholding or self.lies)

    def to_dict(self) -> dict[str, Any]:
        """Give the findings as plain data.

        Returns:
            What `market-sim audit --json` prints.

        Examples:
            >>> ms.audit("budget-check.yaml", "imc-ss").to_dict()["deviations"][0]["gain"]
            7
        """
        data = {
            "mechanism": self.mechanism,
            **{name: name not in self.problems for name in self._checked},
            "problems": dict(self.problems),
            "agents_audited": self.agents_audited,
            "reports_tried": self.reports_tried,
            "deviations": [lie.to_dict() for lie in self.deviations],
            "lies": [lie.to_dict() for lie in self.lies],
        }
        if self.unconfirmed:
            data["unconfirmed"] = [list(agents) for agents in self.unconfirmed]
        if self.withholding is not None:
            data["withholding"] = [lie.to_dict() for lie in self.withholding]
        if self.sample:
            data["sample"] = [dict(row) for row in self.sample]
            data["by_point"] = [dict(row) for row in self.by_point]
        return data

    def __repr__(self) -> str:
        return f"<Findings: {self._headline()}>"

    def _headline(self) -> str:
        agents, tried = counted(self.agents_audited, "agent"), counted(self.reports_tried, "report")
        if self.lies or self.deviations:
            who = {(agent, *lie.place.values()) for lie in self.lies for agent in lie.agents}
            count = max(len(who), len(self.deviations))
            liars = f"{count:,} of {agents}"
            if count > self.agents_audited:  # a partner need not be one of those named
                liars = counted(count, "agent")
            return f"{self.mechanism}: lying pays for {liars} ({tried} tried)."
        if self.withholding:
            liars = f"{len(self.withholding):,} of {agents}"
            return f"{self.mechanism}: holding bids back pays for {liars} ({tried} tried)."
        if not self.agents_audited:
            return f"{self.mechanism}: there is no agent who could lie, so no search was made."
        return f"{self.mechanism}: no profitable lie found in {tried} by {agents}."

    def _blocks(self) -> list[Block]:
        checks = [
            [
                name.replace("_", " "),
                f"NO: {self.problems[name]}" if name in self.problems else "yes",
            ]
            for name in self._checked
        ]
        blocks: list[Block] = [self._headline(), Table(["property", "holds"], checks, 2)]
        if self.sample:
            rows = [
                [
                    row["mechanism"],
                    *(number(row[key]) for key in ("rounds", "agents")),
                    percent(row["share_gaining"]),
                    *(number(row[key], 4) for key in ("mean_gain", "max_gain")),
                ]
                for row in self.sample
            ]
            header = ["mechanism", "rounds", "agents", "could gain", "their mean gain", "largest"]
            blocks += [Table(header, rows), *_by_point(self.by_point)]
        if self.deviations:
            blocks.append(_table(self.deviations))
        elif self.agents_audited and not (self.withholding or self.lies):
            blocks.append("A search can miss a gain: this is evidence, and no more.")
        blocks += [*self._in_words(), *self.notes]
        if self.unconfirmed:
            blocks.append(
                f"A lie by {listed(map(joined, self.unconfirmed))} seemed to pay, and could not be "
                "confirmed: a rare outcome of the mechanism's luck may outweigh its gain."
            )
        if self.withholding:
            blocks += ["Holding bids back (shown as -) pays more:", _table(self.withholding)]
        elif self.withholding is not None:
            blocks.append("No further gain was found from holding bids back.")
        return blocks

    def _in_words(self) -> Iterator[str]:
        """The best few lies of each kind, apart from those in the table of prices."""
        tabled = {((lie.agent,), lie.gain) for lie in self.deviations}
        by_kind: dict[str, list[Finding]] = {}
        for lie in self.lies:
            if lie.kind != "price" or (lie.agents, lie.gain) not in tabled:
                label = "pair, with side payments" if lie.needs_side_payments else lie.kind
                if lie.kind == "price" and lie.market.round_context.is_timeline:
                    label = "price, over a stay"
                by_kind.setdefault(label, []).append(lie)
        for label, lies in by_kind.items():
            yield from (f"{label}: {lie}" for lie in lies[:_MOST_TOLD])
            if len(lies) > _MOST_TOLD:
                yield f"{label}: {len(lies) - _MOST_TOLD:,} more are in the JSON."


def _by_point(points: Sequence[Mapping[str, Any]]) -> Iterator[Block]:
    def estimate(spell: Callable[[float], str], *figures: float | None) -> str:
        mean, low, high = (None if figure is None else spell(figure) for figure in figures)
        return f"{mean} ({low} to {high})" if low else mean or "n/a"

    rows = [
        [
            str(row["point"]),
            row["mechanism"],
            number(row["rounds"]),
            estimate(percent, row["share_gaining"], row["ci_low"], row["ci_high"]),
            estimate(
                partial(number, digits=3), row["mean_gain"], row["gain_ci_low"], row["gain_ci_high"]
            ),
        ]
        for row in points
    ]
    yield "By point, with 95% intervals:"
    yield Table(["point", "mechanism", "rounds", "could gain", "their mean gain"], rows, 2)
    if missed := sum(not row["rounds"] for row in points):
        yield f"The sample has no round of {counted(missed, 'point')}. Raise --rounds to cover all."


def _spell(report: Sequence[float | None]) -> str:
    return ", ".join("-" if price is None else f"{price:.9g}" for price in report)


def _table(lies: Sequence[Lie]) -> Table:
    places = ["point", "replication", "round"] if lies[0].round is not None else []
    more: dict[str, Callable[[Lie], str]] = {}
    if any(lie.ci_low for lie in lies):
        more["interval"] = _interval
    if lies[0].rounds:
        more["in rounds"] = _rounds
    rows = [
        [
            lie.agent,
            lie.side,
            _spell(lie.report),
            *(number(amount) for amount in (lie.truthful_utility, lie.utility, lie.gain)),
            *(spell(lie) for spell in more.values()),
            *(str(getattr(lie, place)) for place in places),
        ]
        for lie in lies
    ]
    header = ["agent", "side", "report", "truth earns", "lie earns", "gain", *more, *places]
    return Table(header, rows, 3)


def _interval(lie: Lie) -> str:
    if lie.ci_low is None or lie.ci_high is None:
        return "exact"
    return f"{number(lie.ci_low, 3)} to {number(lie.ci_high, 3)}"


def _rounds(lie: Lie) -> str:
    first, *later = lie.rounds or (1,)
    return f"{first} to {later[-1]}" if later else str(first)
