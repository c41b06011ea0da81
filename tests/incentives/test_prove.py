"""`prove`: what it proves and refutes, what it says, and that it is never fooled."""

import itertools
import json
import operator
import re
import shlex
from fractions import Fraction
from pathlib import Path

import deceivers
import pytest
import random_rules
from helpers import ROOT, assert_same_outcome, markets, refusal
from hypothesis import given
from hypothesis import strategies as st
from planted import CASES, plant

import market_sim as ms
from market_sim.incentives import crew
from market_sim.incentives.proving import claims, grid, schedule, tasks
from market_sim.incentives.proving.regions import SolverGaveUp
from market_sim.incentives.proving.shapes import Sizes
from market_sim.incentives.proving.symbols import Path as SymbolicPath
from market_sim.incentives.proving.symbols import parts_of

pytestmark = pytest.mark.usefixtures("in_process")
REAL_WORKERS = crew._crew
TINY = {"jobs": 1, "providers": 2, "tasks": 1, "size": 1}
CALLS = itertools.count()
FLAGS = [word for key, value in TINY.items() for word in (f"--{key}", value)]


@pytest.fixture(autouse=True)
def _a_coarse_grid(monkeypatch):
    monkeypatch.setattr(grid, "_GRIDS", [(1, 2, 4)])


def prove(mechanism, **options):
    return ms.prove(mechanism, **TINY | options, progress=False)


def statuses(proof):
    return {name: each.status for name, each in proof.properties.items()}


def sound(ask, price, market):
    return price


def test_a_sound_auction_is_proved_and_the_statement_says_how_far(cli):
    status, out, _ = cli("prove", "-m", deceivers.plant(sound), *FLAGS, "--json")
    result, proved = json.loads(out), {"status": "proved", "counterexample": None}
    assert (status, result["method"], result["covered"]) == (0, "symbolic", TINY | {"shapes": 3})
    assert result["properties"] == {"feasible": proved, "price": proved}
    for words in (
        "up to 1 job and 2 providers",
        "that it accepts (there is one job), and for all real prices from 0 up",
        "no provider gains by reporting another price",
        "arithmetic is exact",
    ):
        assert words in result["statement"]
    assert not Path("deceiver-proof").exists()


@pytest.mark.parametrize("name", ["mcafee", "clock-sm", "clock-mm", "msensing"])
def test_what_is_truthful_is_proved(name):
    ms.load_plugin(ROOT / "docs/examples/mcafee.py")
    ms.testing.assert_proved(name, jobs=2, providers=2, tasks=1, size=2)


def test_a_refutation_is_small_and_the_other_commands_take_it(cli):
    words = ("prove", "-m", "imc-ss", "--jobs", 1, "--tasks", 1, "--properties", "price")
    status, out, _ = cli(*words)
    market = ms.load_market("imc-ss-proof/price.yaml")
    assert status == 1 and "imc-ss is refuted: price." in out
    assert {*market.values, *market.asks} <= {*range(21)}
    for file in Path("imc-ss-proof").iterdir():
        command, _, *rest = shlex.split(re.search("with: market-sim (.*)", file.read_text())[1])
        assert cli(command, file, *rest).status == (command == "audit")
    assert cli("explore", "imc-ss-proof/price.yaml", "-m", "imc-ss").status == 0
    assert "is there already" in cli(*words, "--out", "imc-ss-proof").err
    with pytest.raises(AssertionError, match=r"is refuted(.|\n)*ms.Market.from_dict"):
        ms.testing.assert_proved("pay-as-bid-sm", properties=["price"], **TINY)


def test_a_lie_that_the_audit_misses_is_saved_for_clear():
    def pay(ask, price, market):
        return price + (ask == 1237 and price > 9000 and market.jobs[0].value < 5)

    proof = prove(deceivers.plant(pay))
    found = proof.properties["price"]
    assert "market-sim clear price.yaml" in found.counterexample.read_text()
    lied = ms.load_market(found.counterexample.with_stem("price-lie"))
    assert ms.clear(lied, "deceiver").payments == sorted(lied.asks)[1] + 1


@pytest.mark.parametrize(
    ("pay", "refuted"),
    [
        (lambda ask, price, _: price, set()),
        (lambda ask, price, _: price / 2, {"individually_rational", "price", "pair"}),
    ],
)
@pytest.mark.parametrize("on_grid", [None, [0, 1, 3, 4, 30]])
def test_each_property_is_refuted_where_it_fails_and_only_there(pay, refuted, on_grid):
    @ms.mechanism("mine", single_requester=True, claims=["budget_feasible"])
    def rule(market, budget=10):
        able = sorted(market.providers, key=lambda each: each.bids[0].ask)
        if len(able) < 2 or not market.jobs:
            return ms.Outcome(market)
        ask, price = (each.bids[0].ask for each in able)
        return ms.Outcome(market, ["J1"], {able[0].id: (0, pay(ask, price, market))})

    found = prove("mine", properties=claims.PROVABLE, grid=on_grid)
    always = {"budget_balanced", "budget_feasible"}
    assert set(found.having("refuted")) == refuted | always
    assert "feasible" in found.having("holds_on_grid" if on_grid else "proved")
    assert prove("mine", size=2, grid=on_grid).properties["feasible"].status == "refuted"


@pytest.mark.parametrize("on_grid", [None, [1, 2, 3]])
def test_two_who_both_gain_refute_pair(on_grid):
    ms.mechanism("as-asked", single_requester=True, claims=["pair"])(
        lambda m: ms.Outcome(m, [], {id: (0, bid.ask) for id, (bid,) in m.providers})
    )
    lie = prove("as-asked", grid=on_grid).properties["pair"].exhibit.lie
    assert len(lie.agents) == 2 and min(lie.gains) > 0


@pytest.mark.parametrize("name", deceivers.REFUTED)
def test_what_symbols_can_follow_is_refuted(name):
    sizes = {"tasks": 2, "size": 2} if "order" in name else {}
    proof = prove(deceivers.plant(deceivers.REFUTED[name]), properties=["price"], **sizes)
    assert (proof.method, statuses(proof)) == ("symbolic", {"price": "refuted"})


@pytest.mark.parametrize("name", deceivers.STOPPED)
def test_what_symbols_cannot_follow_names_its_line_and_is_never_proved(name):
    proof = prove(deceivers.plant(deceivers.STOPPED[name]))
    assert proof.method == "grid" and not proof.having("proved")
    assert re.search(r"cannot run on symbols: deceivers.py, line \d+", proof.notes[0])
    assert "not a proof" in proof.statement and "proved" not in proof.statement


@pytest.mark.parametrize("name", deceivers.UNDECIDED)
def test_chance_memory_rounding_and_attributes_are_never_proved(name):
    proof = prove(deceivers.plant(deceivers.UNDECIDED[name]))
    deceivers._seen.clear()  # later tests send this module's variables to workers
    assert proof.properties["price"].status == "undecided" and proof.notes
    assert proof.statement.startswith("Nothing was proved")


# The others need more agents than any proof covers.
SMALL_FAULTS = [case for case in CASES if not re.search(r"from \d|64th|at most 20", case[0])]


@pytest.mark.parametrize(("fault", "single_requester"), SMALL_FAULTS)
def test_no_planted_fault_is_proved(fault, single_requester):
    sizes = {"jobs": 1 if single_requester else 2, "tasks": 2 if "t2" in fault else 1}
    proof = prove(plant(fault, single_requester), **sizes)
    assert proof.having("refuted") or proof.method == "grid"
    assert proof.having("refuted") or not proof.having("proved")


@pytest.mark.parametrize("single_requester", [True, False])
def test_the_auction_with_no_fault_planted_is_proved(single_requester):
    ms.testing.assert_proved(plant(None, single_requester), jobs=2, providers=2, size=1)


def test_it_agrees_with_brute_force_on_random_rules():
    results = [random_rules.compare(seed) for seed in range(12)]
    between_the_grids_prices = (False, "refuted", True)
    agreed = {(True, "refuted", True), (False, "proved", None)}
    assert set(results) - {between_the_grids_prices} == agreed


@pytest.mark.parametrize("noise", [lambda p: p + 0.1 + 0.2 - 0.3, lambda p: p + (0.1 + 0.2 - 0.3)])
def test_the_last_digits_of_constants_refute_nothing(noise):
    assert set(statuses(prove(deceivers.plant(lambda _, price, m: noise(price)))).values()) == {
        "proved"
    }


def test_a_tie_that_floats_cannot_hold_is_compared_in_fractions():
    @ms.mechanism("thirds", single_requester=True, claims=["individually_rational"])
    def thirds(market):
        chosen = {id: (0, 1) for id, (bid,) in market.providers if 49 * bid.ask == 1}
        return ms.Outcome(market, [], chosen)

    assert 49 * (1 / 49) != 1
    ms.testing.assert_proved("thirds", **TINY)


def test_a_violation_that_floats_cannot_show_leaves_it_undecided():
    proof = prove(deceivers.plant(lambda ask, price, _: price + (49 * ask == 1)))
    assert statuses(proof) == {"feasible": "proved", "price": "undecided"}
    assert "did not show" in proof.notes[0] and "not covered: price." in proof.statement


def test_a_solver_that_gives_up_leaves_it_undecided(monkeypatch):
    def unknown(*_):
        raise SolverGaveUp("incomplete")

    monkeypatch.setattr(claims, "_solution", unknown)
    monkeypatch.setattr(claims, "_answered_no", set())
    assert prove(deceivers.plant(sound)).properties["price"].status == "undecided"


def test_a_claim_that_cannot_be_proved_is_named_and_no_budget_is_kept_to():
    claimed = ["truthful", "split", "budget_feasible"]
    ms.mechanism("idle", claims=claimed)(lambda market, budget=float("inf"): ms.Outcome(market))
    proof = prove("idle")
    assert proof.having("proved") == ["feasible", "budget_feasible", "price"]
    assert "proved in part" in repr(proof) and "not covered: split." in proof.statement


def test_a_grid_passes_only_if_it_was_asked_for(cli):
    name = deceivers.plant(deceivers.STOPPED["round"])
    status, out, _ = cli("prove", "-m", name, *FLAGS)
    assert status == 5 and "holds on a grid" in out and "round(ask, 1)" in " ".join(out.split())
    assert cli("prove", "-m", name, *FLAGS, "--grid", "1,2,5").status == 0
    assert cli("prove", "-m", name, *FLAGS, "--grid", "1,900.5,902").status == 1
    assert prove("vcg-sm").method == "grid"


def test_values_that_multiply_asks_can_be_fixed():
    assert "--values" in prove("proportional-share").notes[0]
    proof = prove("proportional-share", jobs=2, size=2, values=[5, 10])
    assert set(statuses(proof).values()) == {"proved"} and "budget_feasible" in proof.properties
    assert "job values of 5 or 10 and for all real asks" in proof.statement
    assert "budget=40" in proof.statement


@pytest.mark.parametrize("name", ["omz", "standing-sm", "sbba"])
def test_memory_and_chance_are_undecided(name, cli):
    status, out, _ = cli("prove", "-m", name, "--tasks", 1, "--size", 1)
    assert status == 5 and "Use check." in " ".join(out.split()) and "Nothing was proved" in out


@pytest.mark.parametrize(
    ("declared", "flaw", "status"),
    [
        ({"choice": [1, 2, 3]}, None, "proved"),
        ({"choice": [1, 2, 3]}, "provider", "refuted"),
        ({"choice": [1, 2, 3]}, "job", "refuted"),
        ({"uniform": [1, 3]}, None, "holds_on_grid"),
    ],
)
def test_declared_attributes_are_enumerated(declared, flaw, status):
    @ms.mechanism("scored", single_requester=True, claims=["truthful"], attributes={"q": declared})
    def scored(market):
        odd = {None: [], "provider": market.providers[1:], "job": market.jobs}[flaw]
        is_odd = any(each.attributes["q"] == 3 for each in odd)
        prices = {p.id: (p.bids[0].ask, 5 * p.attributes["q"]) for p in market.providers}
        hires = {
            id: (0, ask if is_odd else most) for id, (ask, most) in prices.items() if ask <= most
        }
        return ms.Outcome(market, [], hires)

    assert prove("scored").properties["price"].status == status


def test_when_time_runs_out_it_says_how_far_the_proof_holds(monkeypatch):
    def until_three(task, subject, mechanism, guard, run=tasks.ProofTask.run):
        if any(len(shape.providers) == 3 for shape in task.shapes):
            guard.at = 0
        return run(task, subject, mechanism, guard)

    monkeypatch.setattr(tasks.ProofTask, "run", until_three)
    proof = prove(deceivers.plant(sound), providers=3)
    assert set(statuses(proof).values()) == {"undecided"} and "Time ran out" in proof.notes[0]
    assert proof.covered == TINY | {"shapes": 3} and "1 job and 2 providers" in proof.statement


def test_ctrl_c_says_what_was_finished(cli, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(schedule.ProofSchedule, "record", interrupted)
    status, out, _ = cli("prove", "-m", "clock-sm")
    assert status == 130 and "The proof was interrupted." in out


@pytest.mark.parametrize(
    ("pay", "said"),
    [
        (lambda ask, price, _: price if ask != 4321 else [][0], "raised IndexError"),
        (
            lambda ask, price, _: price if ask < 4321 else 9999 - price,
            "returned an invalid outcome",
        ),
        (lambda ask, price, _: price + next(CALLS), "gave two outcomes"),
    ],
)
def test_a_plugin_that_fails_on_some_prices_is_refuted_with_its_market(pay, said):
    proof = prove(deceivers.plant(pay), properties=["individually_rational"])
    assert said in proof.failures[0].evidence and proof.failures[0].file.exists()
    assert proof.properties["feasible"].status == "refuted" and not proof.having("proved")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("misdeed", "said"), [("os._exit(1)", "crashed"), ("time.sleep(99)", "hung")]
)
def test_a_plugin_that_crashes_or_hangs_in_a_worker_is_reported(misdeed, said, cli, monkeypatch):
    monkeypatch.setattr(crew, "_crew", REAL_WORKERS)
    Path("mine.py").write_text(
        f"import os, time\nimport market_sim as ms\n@ms.mechanism('{said}')\ndef rule(market):\n"
        f"    if any(p.bids[0].ask == 4321 for p in market.providers[1:]):\n        {misdeed}\n"
        "    return ms.Outcome(market)\n"
    )
    status, out, _ = cli("prove", "-m", said, "--plugin", "mine.py", *FLAGS, "--seconds", 16)
    assert status == 1 and f"The mechanism {said}" in out
    assert ms.load_market(f"{said}-proof/failure-1.yaml").asks[1] == 4321


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (
            {"jobs": 6, "providers": 6},
            "3,134,544,169 shapes of market in a proof is over the limit",
        ),
        ({"jobs": 10**9, "tasks": 10**9, "size": 10**9}, "shapes of market in a proof"),
        (
            {"jobs": 9, "providers": 9, "tasks": 1, "size": 1},
            "these 100 shapes have up to 18 agents",
        ),
        ({"grid": range(100)}, "There are 11,137 shapes"),
        ({"grid": [1]}, "grid: one price leaves no lie"),
        ({"grid": "1,x"}, "grid: expected a number, got 'x'"),
        ({"jobs": 0}, "jobs: "),
        ({"properties": ["prize"]}, "Did you mean 'price'?"),
        ({"properties": []}, "properties: expected a list"),
        ({"properties": ["budget_feasible"]}, "claims no budget"),
        ({"values": [5]}, "values are reports"),
    ],
)
def test_what_cannot_be_done_is_refused_at_once(options, said):
    assert said in refusal(ms.prove, "clock-mm", **options)


@pytest.mark.parametrize("sizes", [Sizes(2, 2, 2, 2), Sizes(1, 1, 3, 3), Sizes(1, 3, 3, 1)])
def test_the_levels_hold_every_market_once(sizes):
    names = [f"t{t + 1}" for t in range(sizes.tasks)]
    written = [b for n in range(1, sizes.size + 1) for b in itertools.product(names, repeat=n)]
    data = {"jobs": [{"id": f"J{i}", "tasks": list(b), "value": 1} for i, b in enumerate(written)]}
    seen = {job.tasks for job in ms.Market.from_dict(data | {"providers": []}).jobs}
    every = {
        (jobs, providers)
        for m, n in itertools.product(range(sizes.jobs + 1), range(sizes.providers + 1))
        for jobs in itertools.product(seen, repeat=m)
        for providers in itertools.product(seen, repeat=n)
    }
    levels = list(sizes.levels())
    steps = zip(levels, [None, *levels], strict=False)
    shapes = [shape for level, before in steps for shape in level.shapes_beyond(before, ())]
    assert len(shapes) == len(every) == sizes.shape_count() and {s[:2] for s in shapes} == every
    assert all(tuple(job.tasks for job in s.market().jobs) == s.jobs for s in shapes[-50:])


SMALL = st.integers(-4, 4) | st.sampled_from([0.5, -0.25])
STEPS = st.lists(st.tuples(st.sampled_from("+-rm/na"), st.integers(0, 2), SMALL), max_size=6)
COMPARISONS = [operator.lt, operator.le, operator.eq, operator.ne, operator.ge, operator.gt]


@given(st.lists(st.integers(0, 6), min_size=3, max_size=3), STEPS, st.sampled_from(COMPARISONS))
def test_a_symbol_follows_fractions_and_its_conditions_hold(witness, steps, compare):
    def worked_out(prices, number):
        total = prices[0]
        for step, k, by in steps:
            by = number(by)
            total = {
                "+": lambda t=total, k=k, by=by: t + prices[k] + by,
                "-": lambda t=total, k=k: t - prices[k],
                "r": lambda t=total, by=by: by - t,
                "m": lambda t=total, by=by: by * t,
                "/": lambda t=total, by=by: t / (by or 3),
                "n": lambda t=total, k=k: min(-t, prices[k]),
                "a": lambda t=total: abs(t),
            }[step]()
        return total, compare(total, prices[1]), compare(number(2), total)

    path = SymbolicPath(tuple(map(Fraction, witness)))
    total, *answers = worked_out([path.price(k) for k in range(3)], lambda by: by)
    assert (parts_of(total)[0].at(path.witness), *answers) == worked_out(path.witness, Fraction)
    for form, signs in path.conditions:
        value = form.at(path.witness)
        assert signs & (1 if value < 0 else 2 if value == 0 else 4)


@pytest.mark.parametrize("name", ["pay-as-bid-sm", "pay-as-bid-mm"])
@given(markets())
def test_the_reference_of_pay_as_bid_gives_what_its_kernel_does(name, market):
    plain = ms.clear(market, name, reference=True)
    assert_same_outcome(ms.clear(market, name).to_dict(), plain.to_dict())
