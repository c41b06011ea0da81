"""Formulas, hidden facts and the keys of work, as a scenario gives them."""

import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml
from helpers import refusal, run, saved
from scipy import stats

import market_sim as ms
from market_sim.experiments.plan import load_plan
from market_sim.inputs.documents import parse_yaml, to_yaml
from market_sim.inputs.schema import json_schema
from market_sim.market.quantities import independent, parse_attributes, parse_quantity

UNIT = {"uniform": [0, 1]}
HERE = {"x": UNIT, "y": UNIT}
U = (np.arange(5000) + 0.5) / 5000


def small(workers=(), clients=(), **keys):
    """Each group's keys may be given as YAML."""
    workers, clients = (
        parse_yaml(k) if isinstance(k, str) else dict(k) for k in (workers, clients)
    )
    return {
        "duration": 4,
        **({} if "sites" in keys else {"tasks": 1}),
        "platform": {"mechanism": "pay-as-bid-sm"},
        "requesters": {"clients": {"arrivals": {"per_round": 8}, "value": 1000, **clients}},
        "providers": {"workers": {"arrivals": {"initial": 5}, "cost": 1, **workers}},
        **keys,
    }


def visits_of(data, group="workers"):
    visits = run(data).visits
    return visits[visits.group == group]


def validate(cli, data):
    Path("s.yaml").write_text(to_yaml(data), "utf-8")
    return cli("validate", "s.yaml")


@pytest.mark.parametrize(("a", "b"), [(5, 2), (0.5, 0.5), (1, 1), (300, 2)])
def test_beta_is_scipys(a, b):
    assert stats.beta(a, b).cdf(parse_quantity({"beta": [a, b]}).at(U)) == pytest.approx(U)


def test_own_draws_are_uniform_and_independent():
    draws = [U, independent(U, "a"), independent(U, "b"), independent(independent(U, "a"), "a")]
    for i, each in enumerate(draws):
        assert 0 < each.min() < each.max() < 1 and stats.kstest(each, "uniform").pvalue > 1e-3
        for other in draws[:i]:
            assert stats.chi2_contingency(np.histogram2d(each, other, 8)[0]).pvalue > 1e-3


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{formula: a + b, a: {exponential: 2}, b: {exponential: 2}}", stats.gamma(2, scale=2)),
        ("{formula: a + a, a: {exponential: 2}}", stats.expon(scale=4)),
        ("{formula: a + b, a: {exponential: 2}, b: {formula: a}}", stats.expon(scale=4)),
        (
            "{formula: a + b, a: {exponential: 2}, b: {formula: a, a: {exponential: 2}}}",
            stats.gamma(2, scale=2),
        ),
        ("{formula: a, a: {normal: {mean: 1, sd: 1}}}", stats.truncnorm(-1, np.inf, loc=1)),
        ("{formula: a + 1, a: {uniform: [-1, 0]}}", stats.uniform()),
    ],
)
def test_a_formula_has_the_distribution_that_its_draws_imply(text, expected):
    assert stats.kstest(parse_quantity(parse_yaml(text)).at(U), expected.cdf).pvalue > 1e-3


def test_noise_around_zero_gets_a_warning():
    with pytest.warns(ms.InputWarning, match="never negative"):
        parse_quantity({"formula": "n", "n": {"normal": {"mean": 0, "sd": 1}}})


def test_hidden_facts_last_and_noise_does_not():
    keys = "{return_after: 0, hidden: {wage: {uniform: [8, 20]}}, cost: {formula: wage * n, n: %s}}"
    visits = visits_of(small(keys % "{uniform: [1, 2]}")).query("status == 'served'")
    wages, noise = visits.groupby("agent").hidden_wage, visits.true_price / visits.hidden_wage
    assert wages.size().tolist() == [4] * 5 and wages.nunique().tolist() == [1] * 5
    assert visits.hidden_wage.nunique() == 5
    assert noise.nunique() == 20 and noise.between(1, 2).all()


def test_facts_read_each_other_and_a_price_reads_them_and_its_size():
    keys = """
        attributes: {rank: {formula: 2 * skill - 5}}
        hidden: {wage: {formula: rank + 10}, skill: {integers: [1, 3]}}
        size: {formula: skill}
        bids: {formula: 1 + (skill > 1)}
        cost: {formula: wage * size}
    """
    sim = ms.Simulation(small(keys.replace("\n        ", "\n")))
    skills = {each["id"]: each["hidden"]["skill"] for each in sim.market.to_dict()["providers"]}
    assert len(set(skills.values())) > 1
    for provider in sim.market.providers:
        skill = skills[provider.id]
        assert provider.attributes == {"rank": 2 * skill - 5}
        offers = [(len(bid.tasks), bid.ask) for bid in provider.bids]
        assert offers == [(skill, (2 * skill + 5) * skill)] * (1 + (skill > 1))


def test_places_can_be_formulas_and_formulas_read_places():
    clients = {
        "location": {"x": UNIT, "y": {"formula": "-x"}},
        "destination": {"x": {"formula": "x + d", "d": {"uniform": [1, 2]}}, "y": 0},
        "value": {"formula": "50 + destination_x - y"},
    }
    jobs = visits_of(small({"location": HERE}, clients, sites={"grid": 0.5}), "clients")
    x, y, end = (jobs[f"attribute_{name}"] for name in ("x", "y", "destination_x"))
    assert (y == -x).all() and (end - x).between(1, 2).all()
    assert jobs.true_price.tolist() == pytest.approx((50 + end - y).tolist())


def test_the_arrivals_of_a_round_can_be_a_formula():
    count = {"formula": "3 * n", "n": {"integers": [1, 2]}}
    jobs = visits_of(small(clients={"arrivals": {"per_round": count}}, duration=12), "clients")
    assert set(jobs.groupby("arrived").size()) == {3, 6}


def traced(**keys):
    Path("t.csv").write_text("t,Total fare,wait,tip,car\n1,10,120,-2,van\n2,20,60,3,bike\n")
    trace = {"trace": "t.csv", "time": "t", "unit": "minutes", "time_format": "number"}
    return small(clients={"arrivals": trace, **keys})


def test_formulas_read_a_traces_columns():
    data = traced(
        attributes={"tip": {"column": "tip"}},
        value={"formula": "0.8 * fare + tip", "fare": {"column": "Total fare"}},
        hidden={
            "minutes": {"formula": "w", "w": {"column": "wait", "unit": "seconds"}},
            "plain": {"formula": "w", "w": {"column": "wait"}},
        },
    )
    jobs = visits_of(data, "clients").sort_values("arrived")
    assert jobs.true_price.tolist() == [6, 19]
    assert (jobs.hidden_minutes.tolist(), jobs.hidden_plain.tolist()) == ([2, 1], [120, 60])


@pytest.mark.parametrize(
    ("keys", "messages"),
    [
        ("value: {formula: t, t: {column: tip}}", ["gives -2", "line 2 of", "t.csv", "t = -2"]),
        ("value: {formula: c, c: {column: car}}", ["van"]),
        ("value: {formula: c, c: {column: fair}}", ["fair"]),
        ("{value: {formula: c}, hidden: {c: {column: car}}}", ["'c' holds names"]),
    ],
)
def test_a_bad_column_in_a_formula_is_refused(keys, messages, cli):
    status, _, err = validate(cli, traced(**parse_yaml(keys)))
    assert status == 2 and all(message in err for message in messages)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("{cost: {formula: wgae}, hidden: {wage: 1}}", "Did you mean 'wage'?"),
        ("cost: {formula: a, a: {formula: qq}}", "cost.a.formula: unknown name 'qq'"),
        ("patience: {formula: size}", "Only a value or a cost"),
        ("hidden: {a: {formula: a}}", "'a' needs 'a'"),
        ("{hidden: {a: {formula: b}}, attributes: {b: {formula: a}}}", "which needs"),
        ("cost: {formula: a, a: {formula: b}, b: {formula: a}}", "which needs"),
        ("{cost: {formula: car}, attributes: {car: van}}", "'car' holds names"),
        ("{cost: {formula: size}, attributes: {size: 2}}", "both an attribute and"),
        ("{hidden: {a: 1}, attributes: {a: 1}}", "an attribute has this name too"),
        ("hidden: [wage]", "expected names with quantities"),
        ("cost: {formula: a.b}", "cannot stand in a formula"),
        ("cost: {formula: [1]}", "expected a text"),
        ("cost: {formula: true}", "cost.formula"),
        ("cost: {formula: max(0, 1)}", "in quotes"),
        ("cost: {formula: 1, uniform: [0, 1]}", "exclude each other"),
        ("cost: {formula: a, a: {column: fare}}", "a column needs a trace"),
        ("cost: {formula: a, a: {until: end}}", "a column needs a trace"),
        ("cost: {formula: a - 3, a: 1}", "gives -2 for an agent with a = 1"),
        ("cost: {formula: 1 / a, a: 0}", "gives inf"),
        ("cost: {formula: sqrt(a), a: -1}", "gives no number"),
        ("hidden: {a: {formula: log(0)}}", "gives -inf"),
        ("cost: {beta: [0, 1]}", "expected [a, b]"),
        ("cost: {beta: [1]}", "expected [a, b]"),
        ("arrivals: {per_round: {formula: n}}", "unknown name 'n'"),
        ("arrivals: {per_round: {formula: n, n: {column: c}}}", "per_round"),
        ("arrivals: {per_round: {formula: 1 - 2}}", "per_round.formula: '1 - 2' gives -1"),
        ("quit: {below: 1, after: 2}", "Add return_after"),
        ("{quit: {below: 1, after: 0}, return_after: 0}", "quit.after"),
        ("{quit: {below: 1, after: 1.5}, return_after: 0}", "quit.after"),
        ("{quit: {below: low, after: 2}, return_after: 0}", "quit.below"),
        ("{quit: {below: 1}, return_after: 0}", "after"),
        ("{quit: 3, return_after: 0}", "quit"),
        ("reliability: 90", "a chance is at most 1"),
        ("reliability: -0.1", "reliability"),
        ("reliability: {normal: {mean: 0.9, sd: 0.1}}", "has no upper limit"),
        ("reliability: {formula: 2 * a, a: 0.75}", "gives 1.5"),
        ("reliability: {formula: reliability}", "needs 'reliability'"),
        ("speed: 1", "location"),
        ("destination: {x: 0, y: 0}", "destination"),
        ("work_time: 1", "work_time"),
    ],
)
def test_bad_keys_get_one_message_with_their_line(keys, message, cli):
    lines = keys[1:-1] if keys.startswith("{") else keys
    defaults = {"arrivals": "{initial: 5}", "cost": "1"}
    rest = "".join(f", {key}: {v}" for key, v in defaults.items() if f"{key}:" not in keys)
    text = to_yaml(small()).split("  workers:")[0] + f"  workers:\n    {{{lines}{rest}}}\n"
    Path("s.yaml").write_text(text)
    status, out, err = cli("validate", "s.yaml")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith(f"error: s.yaml, line {len(text.splitlines())}") and message in err


@pytest.mark.parametrize(
    ("workers", "clients", "message"),
    [
        ({"speed": 0}, {}, "nobody would arrive"),
        ({"speed": {"choice": [0, 1]}}, {}, "nobody would arrive"),
        ({"speed": {"formula": "x - x"}}, {}, "a finite speed above 0"),
        ({}, {"destination": {"x": 1}}, "destination"),
        ({}, {"destination": 3}, "destination"),
        ({}, {"destination": {"lat": 1, "lon": 2}}, "destination"),
        ({}, {"destination": HERE, "attributes": {"destination_x": 1}}, "destination_x"),
        ({}, {"work_time": -1}, "work_time"),
        ({}, {"reliability": 1}, "reliability"),
    ],
)
def test_bad_trips_are_refused(workers, clients, message, cli):
    place = {"location": HERE}
    status, _, err = validate(cli, small(place | workers, place | clients, sites={"grid": 1}))
    assert status == 2 and message in err


def test_a_destination_needs_sites_and_pay_has_two_choices():
    assert "destination" in refusal(run, small(clients={"destination": HERE}))
    platform = {"mechanism": "pay-as-bid-sm", "pay": "on_delivry"}
    assert "'on_delivery'" in refusal(run, small(platform=platform))


def chain(length):
    return {f"a{i}": {"formula": f"a{i + 1} + 1"} for i in range(length)} | {f"a{length}": 0}


def test_a_chain_of_formulas_runs_up_to_the_limit_and_no_further():
    assert set(visits_of(small({"hidden": chain(100)})).hidden_a0) == {100}
    assert "formulas in a group" in refusal(run, small({"hidden": chain(101)}))
    long = {"formula": "a0", **chain(600)}
    for keys in ({"cost": long}, {"arrivals": {"per_round": long}}):
        assert "formulas in a group" in refusal(run, small(keys))


def test_a_rare_bad_result_stops_the_run_with_the_agents_numbers(cli):
    keys = {"arrivals": {"initial": 5000}, "hidden": {"wage": {"integers": [0, 1500]}}}
    assert validate(cli, small(keys | {"cost": {"formula": "wage - 1"}})).status == 0
    line = Path("s.yaml").read_text().splitlines().index("    cost: {formula: wage - 1}") + 1
    status, _, err = cli("run", "s.yaml", "--workers", 1)
    assert status == 2 and f"s.yaml, line {line}" in err and "Traceback" not in err
    assert "gives -1 for workers-" in err and "with wage = 0" in err


def test_the_json_schema_has_the_new_keys():
    workers = {
        "location": HERE,
        "hidden": {"skill": {"beta": [5, 2]}},
        "cost": {"formula": "skill * n * k", "n": UNIT, "k": 2},
        "return_after": 0,
        "quit": {"below": -1, "after": 3},
        "speed": {"beta": [5, 2]},
        "reliability": {"formula": "skill"},
        "delivers": {"uniform": [-1, 1]},
    }
    data = small(
        workers, {"location": HERE, "destination": HERE, "work_time": 1}, sites={"grid": 1}
    )
    data["platform"]["pay"] = "on_delivery"
    validator = jsonschema.Draft202012Validator(json_schema())
    validator.validate(data)
    assert load_plan(saved(data), ()).points
    for bad in ({"quit": {"below": 1}}, {"cost": {"beta": [1]}}, {"cost": {"formula": [1]}}):
        assert not validator.is_valid(small(bad))
    assert not validator.is_valid(data | {"platform": {"mechanism": "a", "pay": "never"}})


@pytest.mark.parametrize("suffix", ["yaml", "json"])
def test_a_market_file_keeps_hidden_facts(suffix):
    bids, hidden = [{"tasks": ["a"], "ask": 1}], {"wage": 2.5, "mood": "calm"}
    data = {
        "jobs": [{"id": "J", "tasks": ["a"], "value": 3, "hidden": {"haste": -1}}],
        "providers": [{"id": "P", "bids": bids, "hidden": hidden}, {"id": "Q", "bids": bids}],
    }
    write = {"yaml": to_yaml, "json": json.dumps}[suffix]
    Path(f"m.{suffix}").write_text(write(ms.Market.from_dict(data).to_dict()))
    market = ms.load_market(f"m.{suffix}")
    assert market.to_dict() == data


def test_a_fact_is_written_as_it_was_read():
    facts = """{a: -2, b: van, c: {choice: [van, bike], weights: [3, 1]}, d: {choice: [1, 2.5]},
        e: {column: A b, unit: seconds}, f: {exponential: 1.0e-07}, g: {normal: {mean: 1, sd: 2}},
        h: {formula: "max(a, n)", n: {lognormal: {median: 1, sigma: 2}}}, i: {beta: [1, 2]}}"""
    facts = yaml.safe_load(facts)
    assert {name: each.written() for name, each in parse_attributes(facts).items()} == facts


@pytest.mark.parametrize(
    ("keys", "shown"),
    [
        ("cost: {uniform: [1, 2.5]}", "hidden: {own_cost: {uniform: [1, 2.5]}}"),
        ("{cost: null, cost_per_task: {exponential: 2}}", "{formula: own_cost_per_task}"),
        ("{cost: {beta: [1, 2]}, hidden: {own_cost: van}}", "own_cost: van"),
        ("cost: {formula: 'max(size * n, 0)', n: {exponential: 2}}", "own_n: {exponential: 2}"),
    ],
)
def test_pasting_validates_suggestion_makes_costs_last(keys, shown, cli):
    data = small(parse_yaml(keys) | {"return_after": 0})
    note = validate(cli, data).out
    assert "draw a new cost on each visit" in note and shown in note
    data["providers"]["workers"] |= parse_yaml(note.split("keys:\n")[1])
    status, out, err = validate(cli, data)
    assert (status, err) == (0, "") and "come back" not in out
    costs = visits_of(data).query("status == 'served'").groupby("agent").true_price
    assert costs.nunique().tolist() == [1] * 5 and costs.first().nunique() == 5


def test_the_note_comes_once_and_only_where_a_price_is_fresh(cli):
    for keys in ({"cost": UNIT}, {"return_after": 0}):
        assert "come back" not in validate(cli, small(keys)).out
    sweep = {"requesters.clients.value": [UNIT, {"exponential": 1}]}
    out = validate(cli, small(clients={"return_after": 1}, sweep=sweep)).out
    assert out.count("draw a new value") == 1
