"""The sentences that a paper can quote: what was shown, and what was assumed."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping, Sequence

from market_sim.incentives.coverage import UNDECIDED
from market_sim.incentives.manipulation import in_full
from market_sim.incentives.proving.proof import HOLDS_ON_GRID, PROVED, REFUTED
from market_sim.incentives.proving.schedule import ProofSchedule
from market_sim.incentives.proving.tasks import attribute_values
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.plugins.arguments import Arguments, spell
from market_sim.support.text import counted, joined
from market_sim.support.version import __version__


def statement(mechanism: Mechanism, schedule: ProofSchedule, statuses: Mapping[str, str]) -> str:
    def having(*wanted: str) -> list[str]:
        return [name for name, status in statuses.items() if status in wanted]

    name, sentences = _with_all_arguments(mechanism), list[str]()
    standing = having(PROVED, HOLDS_ON_GRID)
    # Where only time ran out, the smaller sizes still stand.
    if not (schedule.dead_end or schedule.breakdowns):
        standing += [each for each in having(UNDECIDED) if each not in schedule.doubts]
    if standing and schedule.shapes:
        sentences += _what_holds(name, mechanism, schedule, standing)
    else:
        sentences.append(f"Nothing was proved about {name}.")
        standing = []
    if refuted := having(REFUTED):
        sentences.append(f"A counterexample refutes {joined(refuted)}.")
    if left := sorted({*mechanism.claimed, *statuses} - {*standing, *refuted}):
        sentences.append(f"These properties are not covered: {joined(left)}.")
    return " ".join(sentences)


def _with_all_arguments(mechanism: Mechanism) -> str:
    every = mechanism.rule.parameters().parameters.values()
    defaults = {p.name: p.default for p in every if p.default is not p.empty and mechanism.plugin}
    return Arguments((), defaults | mechanism.deciding_arguments).label(mechanism.name)


def _what_holds(
    name: str, mechanism: Mechanism, schedule: ProofSchedule, standing: list[str]
) -> Iterator[str]:
    side = "providers" if mechanism.single_requester else mechanism.strategic or "agents"
    meanings = {
        "feasible": "the outcome is valid"
        if mechanism.valuation
        else "the hires cover the jobs that are done",
        "individually_rational": "no truthful agent loses money",
        "budget_balanced": "the income covers the payments",
        "budget_feasible": "the payments keep to the budget",
        "price": f"no {side.removesuffix('s')} gains by reporting another price",
        "pair": f"no two {side} both gain by changing their prices together",
    }
    accepted = ""
    if mechanism.assumes:
        what = (inspect.getdoc(mechanism.assumes) or "").partition("\n")[0].rstrip(".")
        accepted = (
            f", that it accepts ({what[0].lower()}{what[1:]})" if what else ", that it accepts"
        )
    noun = "asks" if schedule.values else "prices"
    prices = f"for all real {noun} from 0 up"
    if schedule.grid:
        prices = f"for {noun} and reports of {_either(schedule.grid)} only"
    if schedule.values:
        prices = f"for job values of {_either(schedule.values)} and {prices}"
    yield (
        f"Under {name}, in every market of one round with {schedule.covered}{accepted}, and "
        f"{prices}: {joined(meanings[each] for each in standing)}."
    )
    shapes = f"all {counted(schedule.shapes, 'shape')} of such markets"
    code = "its plain reference" if mechanism.reference else "its code"
    has_range = any(fact and fact.choices() is None for fact in mechanism.attributes.values())
    if schedule.grid:
        yield f"market-sim {__version__} tried that grid on {shapes}, which is not a proof."
    elif has_range:
        yield (
            f"market-sim {__version__} ran {code} on symbols for {shapes}, but for only a few "
            "values of its attributes, so this is not a proof."
        )
    else:
        yield f"market-sim {__version__} proved this by running {code} on symbols, for {shapes}."
    attributes = [f"{k} is one of {spell(v)}" for k, v in attribute_values(mechanism).items()]
    assumed = [
        "the outcome depends on the market alone, and not on the order of a set",
        "gains, losses and deficits count only above 1e-9 of the money involved (2e-9 for "
        "deficits) and above 1e-15",
        "every hire delivers",
        "jobs, providers and tasks are named J1, P1, t1 and so on",
        f"each agent's {joined(attributes)}, with no other attribute"
        if attributes
        else "agents have no attributes",
    ]
    if not schedule.grid:
        assumed.insert(0, "arithmetic is exact")
    if mechanism.valuation:
        assumed.append(f"jobs are valued by {mechanism.valuation.label}")
    if mechanism.assumes:
        assumed.append("nobody can make a report that it does not accept")
    if mechanism.has_context:
        assumed.append("the round is the first and only one")
    yield f"It assumes that {'; that '.join(assumed[:-1])}; and that {assumed[-1]}."


def _either(prices: Sequence[float]) -> str:
    *first, last = (in_full([price]) for price in prices)
    return f"{', '.join(first)} or {last}" if first else last
