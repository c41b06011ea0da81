"""Classes that remember, with parameters, attributes and chance, from a user's file to a report."""

import json
import re
import subprocess
import threading
from pathlib import Path

import pandas as pd
import pytest
from helpers import COMMAND, ROOT, assert_same_tables, market_of, refusal, run, saved, scenario

import market_sim as ms
from market_sim.experiments import scheduling
from market_sim.storage import writer
from market_sim.support.plugins.loading import load_plugin

BLOCKS = re.findall(r"```python\n(.*?)```", (ROOT / "docs/plugins.md").read_text("utf-8"), re.S)
(CAMPAIGN,) = (block for block in BLOCKS if "class Campaign" in block)
BUDGETS = [20, 60]


@pytest.fixture
def campaign():
    Path("campaign.py").write_text(CAMPAIGN, "utf-8")
    load_plugin(Path("campaign.py"))
    workers = {"bids": 1, "patience": 2, "attributes": {"quality": {"uniform": [0.2, 1]}}}
    return scenario(
        {"campaign": {"budget": 20}},
        {"size": 1},
        workers,
        duration=8,
        replications=3,
        sweep={"platform.mechanism.campaign.budget": BUDGETS},
        deviations=[
            {"group": "workers", "policy": policy, "agents": 12}
            for policy in ("truthful", {"scale": 2})
        ],
    )


@pytest.mark.slow
def test_a_budgeted_online_auction_is_swept_with_deviations_on_two_workers(campaign, cli):
    assert len([line for line in CAMPAIGN.splitlines() if line.strip()]) <= 25
    command = ("run", saved(campaign), "--plugin", "campaign.py", "--workers", 2, "--out", "out")
    assert cli(*command).status == 0
    results = ms.load_results("out")
    assert results.points["mechanism"].tolist() == [f"campaign(budget={b})" for b in BUDGETS]
    spent = results.rounds.groupby(["replication", "point"])["payments"].sum().unstack()
    assert (spent <= BUDGETS).all(axis=None) and (spent.max() > [b / 2 for b in BUDGETS]).all()
    gains = results.gains.groupby("policy")["gain"]
    assert gains.get_group("truthful").eq(0).all() and gains.get_group("scale(2)").any()
    assert "rejected" in set(results.visits["status"])
    assert_same_tables(results, run(campaign))
    alone = run(campaign | {"deviations": []})
    pd.testing.assert_frame_equal(alone.bids, results.bids)  # no counterfactual touched it
    assert results.compare(*results.points["mechanism"], "payments")["difference"].item() > 0


def test_a_run_that_is_stopped_resumes_to_the_same_tables(campaign, monkeypatch):
    flush, left = writer.TableWriter._flush, iter(range(25))

    def until_stopped(self):
        if next(left, None) is None:
            raise KeyboardInterrupt
        flush(self)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(scheduling.Schedule, "_seconds", lambda self: 0)
        patch.setattr(writer.TableWriter, "_flush", until_stopped)
        run(campaign, "out")
    assert list(Path("out/parts").iterdir())
    assert_same_tables(run(campaign, "out"), run(campaign))
    assert "different scenario" in refusal(run, campaign | {"sweep": None}, "out")


@ms.mechanism("sulky", single_requester=True, claims=["budget_feasible"])
class Sulky:
    """Pays a fixed price, and from its third round on pays whatever is asked."""

    def __init__(self, budget=1e6):
        self.rounds = 0

    def clear(self, market):
        self.rounds += 1
        asks = {id: bids[0].ask for id, bids in market.providers[:1]}
        hires = {id: (0, 9 if self.rounds < 3 else ask) for id, ask in asks.items() if ask <= 9}
        return ms.Outcome(market, [], hires)


def test_a_logged_round_is_audited_after_replaying_the_rounds_before_it():
    results = run(scenario("sulky", workers={"bids": 1}, duration=4, replications=2))
    lies = ms.audit(results, progress=False, trials=60).deviations
    assert {(lie.replication, lie.round) for lie in lies} == {(0, 3), (0, 4), (1, 3), (1, 4)}
    assert "cannot be audited alone" in refusal(ms.audit, results.market(3), "sulky")
    assert "were cleared by imc-mm" in refusal(ms.audit, run(scenario(duration=2)), "sulky")


def test_a_class_is_held_to_its_budget_over_all_rounds():
    data = market_of([], [[("a", 1)], [("a", 1)]]).to_dict()
    data["providers"][1]["arrival"] = 2
    found = ms.audit(ms.Market.from_dict(data), {"sulky": {"budget": 10}})
    assert found.budget_feasible is False and "round 2" in found.problems["budget_feasible"]
    assert ms.audit(ms.Market.from_dict(data), {"sulky": {"budget": 18}}).budget_feasible


def test_falsify_replays_with_the_example_and_shrinks_a_timeline(cli):
    Path("greedy.py").write_text(
        "import market_sim as ms\n"
        "@ms.mechanism('forgetful', single_requester=True, claims=['budget_feasible'],\n"
        "              example={'budget': 50})\n"
        "class Forgetful:\n"
        "    def __init__(self, budget): self.price = budget\n"
        "    def clear(self, market):\n"
        "        hires = {id: (0, self.price) for id, _ in market.providers[:1]}\n"
        "        return ms.Outcome(market, [], hires)\n"
    )
    status, out, _ = cli("falsify", "-m", "forgetful", "--plugin", "greedy.py")
    assert status == 1 and len(ms.load_market("forgetful-counterexample.yaml").providers) == 2
    replay = re.search(r"market-sim (audit .*)", out)[1].split()
    assert "budget=50" in replay
    assert json.loads(cli(*replay, "--json").out)["budget_feasible"] is False


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ([], "the parameter 'budget' is missing"),
        (["--param", "budgte=3"], "unknown parameter 'budgte'. Did you mean 'budget'?"),
        (["--param", "budget"], "--param budget: expected KEY=VALUE"),
        (["--param", "budget=lots"], "expected a number, got 'lots'"),
        (["--param", "budget=9"], "'P1' has no attribute 'quality'"),
    ],
)
def test_bad_parameters_and_missing_attributes_get_one_message(words, said, campaign, cli):
    saved(market_of([("a", 9)], [[("a", 1)]]).to_dict(), "m.yaml")
    status, out, err = cli("clear", "m.yaml", "-m", "campaign", "--plugin", "campaign.py", *words)
    assert (status, out) == (2, "") and said in err and len(err.splitlines()) == 1


def test_a_scenario_without_the_attribute_or_with_a_clashing_grid_is_refused(campaign):
    clash = {"platform.mechanism": ["campaign", "imc-ss"], **campaign["sweep"]}
    assert "Use a list of grids" in refusal(run, campaign | {"sweep": clash})
    del campaign["providers"]["workers"]["attributes"]
    assert "has no attribute 'quality'" in refusal(run, campaign)


def test_a_class_that_cannot_be_copied_is_refused_when_a_lie_needs_a_copy():
    @ms.mechanism("locked")
    class Locked:
        def __init__(self):
            self.lock = threading.Lock()

        def clear(self, market):
            return ms.Outcome(market)

    deviations = [{"group": "workers", "policy": {"scale": 2}}]
    assert "cannot be copied" in refusal(run, scenario("locked", deviations=deviations))


@pytest.mark.parametrize("name", ["sbba", "standing-mm"])
def test_a_plugin_with_the_name_of_a_newer_built_in_wins_with_a_warning(name):
    Path("mine.py").write_text(
        f"import market_sim as ms\nms.mechanism({name!r})(lambda m: ms.Outcome(m))\n"
    )
    saved(market_of([("a", 9)], [[("a", 1)], [("a", 2)]]).to_dict(), "m.yaml")
    command = [*COMMAND, "clear", "m.yaml", "-m", name, "--json", "--plugin", "mine.py"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["jobs"] == {} and name in done.stderr
    assert ms.clear(ms.load_market("m.yaml"), "sbba").jobs == {"J1": 2}
