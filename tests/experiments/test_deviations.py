import numpy as np
import pytest
from helpers import assert_same_tables, lively, refusal, run, scenario

import market_sim as ms
from market_sim.experiments.plan import load_plan
from market_sim.simulation.calendar import Calendar
from market_sim.simulation.marketplace import Marketplace
from market_sim.simulation.settlement import Joined, leavers
from market_sim.simulation.state import Deviant, Observer


@ms.policy("moody")
class Moody:
    def __init__(self):
        self.mood = [1.0]

    def report(self, view):
        paid = view.history[-1].payments if view.history else 0
        return [p * self.mood[-1] * (1 + view.rng.random() / 9) + paid / 99 for p in view.prices]

    def learn(self, feedback):
        self.mood.append(self.mood[-1] * (1.1 if feedback.won else 0.95))


class Ledger(Observer):
    def __init__(self):
        self.visits = []

    def cleared(self, round):
        self.ended(leavers(Joined.of([round]), Calendar(1, 1)))

    def ended(self, ended):
        self.visits += zip(
            ended.visits[["group", "agent", "arrived", "first_round"]].tolist(),
            ended.utility.tolist(),
            strict=True,
        )


def deviations(*pairs, agents=6):
    return [{"group": group, "policy": policy, "agents": agents} for group, policy in pairs]


@pytest.mark.parametrize(
    "data",
    [
        scenario("imc-mm", {"patience": 3}, {"patience": {"exponential": 2}}),
        lively("imc-mm"),
        lively("pay-as-bid-mm", "bandit"),
        lively("clock-mm", "moody"),
        lively("pay-as-bid-mm", {"best_response": 6}, duration=7),
    ],
    ids=["patience", "returning", "bandit", "plug-in", "best response"],
)
@pytest.mark.filterwarnings("ignore:bandit cannot learn")
def test_a_snapshot_equals_a_full_rerun_of_twice_the_length(data):
    tried = deviations(
        ("workers", {"scale": 1.4}), ("workers", "bandit"), ("clients", {"hold_out": 15}), agents=4
    )
    data = data | {"warm_up": 3, "replications": 2, "deviations": tried}
    results, (point,) = run(data), load_plan(data).points
    assert len(results.gains) >= 10 and results.gains.gain.any()
    rounds = data["duration"]
    longer = load_plan(data | {"duration": 2 * rounds}).points[0].prepared

    def earned(replication, group, agent, deviant=None):
        ledger = Ledger()
        Marketplace(longer, longer.world(replication), [ledger], deviant).run()
        total = 0.0
        for (*who, arrived, first_round), utility in ledger.visits:
            counts = who == [group, agent] and arrived > 3 and first_round <= rounds
            total += utility if counts else 0
        return total

    for row in results.gains.itertuples():
        group, policy, _ = point.deviations[row.deviation]
        who = group, int(row.agent.rpartition("-")[2])
        assert row.utility == earned(row.replication, *who, Deviant(*who, policy))
        assert row.baseline_utility == earned(row.replication, *who)


def test_a_counterfactual_equals_clearing_the_changed_market():
    results = run(scenario(deviations=deviations(("clients", {"scale": 2}), agents=40)))
    assert results.gains.gain.any()
    for row in results.gains.itertuples():
        data = results.market(row.round).to_dict()
        job = next(job for job in data["jobs"] if job["id"] == row.agent)
        value, job["value"] = job["value"], 2 * job["value"]
        fees = ms.clear(ms.Market.from_dict(data), "imc-mm").jobs
        assert row.utility == (value - fees[row.agent] if row.agent in fees else 0)


def test_deviations_leave_the_main_run_alone():
    plain = run(lively(policy="moody"))
    tried = run(lively(policy="moody", deviations=deviations(("workers", {"scale": 3}))))
    tried.gains, tried.deviations = plain.gains, plain.deviations
    assert_same_tables(plain, tried)


@pytest.mark.parametrize("policy", ["truthful", {"noise": 0.4}, "bandit", "moody"], ids=str)
def test_deviating_to_ones_own_policy_gains_exactly_nothing(policy):
    results = run(lively("imc-mm", policy, warm_up=4, deviations=deviations(("workers", policy))))
    assert (
        results.gains.utility.any()
        and (results.gains.utility == results.gains.baseline_utility).all()
    )
    assert results.deviations.loc[0, ["mean_gain", "ci_low", "ci_high", "verdict"]].tolist() == [
        0,
        0,
        0,
        "unprofitable",
    ]


def test_under_the_clock_no_one_round_agent_ever_gains():
    lies = [
        (group, lie)
        for group in ("clients", "workers")
        for lie in ({"scale": 0.6}, {"scale": 1.7}, {"noise": 1})
    ]
    results = run(
        scenario("clock-mm", duration=40, replications=3, deviations=deviations(*lies, agents=200))
    )
    assert list(results.deviations.agents) == [200] * 6
    assert results.gains.groupby("replication").size().tolist() == [402, 402, 396]
    assert results.gains.gain.min() < 0 and results.gains.gain.max() == 0
    assert "profitable" not in set(results.deviations.verdict)
    assert results.deviations.verdict[0] == "unprofitable"
    assert "does not make a mechanism truthful" in str(results)


def test_rounding_is_not_a_gain():
    lie = deviations(("workers", {"scale": 1 + 2**-50}), agents=100)
    results = run(scenario("pay-as-bid-sm", deviations=lie))
    assert (results.gains.utility > results.gains.baseline_utility).any()
    assert not results.gains.gain.any()


def test_a_huge_value_does_not_hide_a_small_saving():
    clients = {"arrivals": {"per_round": 1}, "size": 1, "value": 1e9, "policy": {"shift": 2 - 1e9}}
    workers = {"arrivals": {"per_round": 1}, "cost": 1, "bids": 1}
    lie = deviations(("clients", {"shift": 1.5 - 1e9}))
    results = run(scenario("pay-as-bid-mm", clients, workers, tasks=1, deviations=lie))
    assert list(results.gains.gain) == [0.5] * 6


def test_thin_replications_do_not_count_for_more():
    # Alone, a provider gains 1 by asking 1 more, and with a rival nothing. Of Poisson(2) providers,
    # a share of exp(-2) are alone; of the replications with any, 31% have just one.
    clients = {"arrivals": {"per_round": 1}, "size": 1, "value": 9}
    workers = {"arrivals": {"poisson": 2}, "cost": 0, "bids": 1}
    data = scenario("pay-as-bid-sm", clients, workers, tasks=1, duration=1, replications=500)
    row = run(
        data | {"deviations": deviations(("workers", {"shift": 1}), agents=500)}
    ).deviations.iloc[0]
    assert row.ci_low < np.exp(-2) < row.ci_high and row.mean_gain == pytest.approx(
        np.exp(-2), abs=0.04
    )


def test_only_those_who_come_back_after_the_warm_up_are_sampled():
    workers = {"arrivals": {"initial": 200}, "return_after": {"exponential": 30}}
    lie = deviations(("workers", {"scale": 2}), agents=10)
    assert run(scenario(workers=workers, warm_up=8, deviations=lie)).deviations.agents[0] == 10


def test_one_replication_of_returning_agents_is_too_few():
    results = run(
        lively("pay-as-bid-sm", deviations=deviations(("workers", {"scale": 1.2}), agents=14))
    )
    assert results.deviations.mean_gain[0] > 0 and results.deviations.verdict[0] == "inconclusive"


def test_intervals_cover_a_known_mean_in_the_whole_engine():
    # Everyone is paid its ask times the round's one value, uniform on [0, 2]. Adding 1 to an ask
    # gains that value: 1 on average, and the same for all in a round.
    @ms.mechanism("shared-luck")
    def shared_luck(market):
        return ms.Outcome(
            market, {}, {id: (0, b[0].ask * market.jobs[0].value) for id, b in market.providers}
        )

    clients = {"arrivals": {"per_round": 1}, "value": {"uniform": [0, 2]}}
    data = scenario("shared-luck", clients, {"arrivals": {"per_round": 3}, "bids": 1}, duration=12)
    data |= {
        "sweep": {"seed": list(range(100))},
        "deviations": deviations(("workers", {"shift": 1}), agents=36),
    }
    rows = run(data).deviations
    assert set(rows.clusters) == {12}
    # With 12 clusters, the allowance for an unseen gain makes the intervals wider than Student's.
    assert ((rows.ci_low <= 1) & (rows.ci_high >= 1)).mean() >= 0.95
    assert (rows.ci_high < 3).all() and (rows.ci_low > -1).all()


@pytest.mark.parametrize("mechanism", ["clock-mm", "imc-sm", "pay-as-bid-mm", "sbba"])
@pytest.mark.parametrize("own", ["truthful", {"noise": 0.2}, {"mix": ["truthful", {"delay": 1}]}])
def test_a_branch_in_step_with_the_main_run_earns_what_it_would_alone(monkeypatch, mechanism, own):
    side = {"arrivals": {"poisson": 4}, "patience": {"uniform": [0, 4]}}
    lies = [{"hold_out": 7}, {"scale": 1.3}, {"delay": 1}, {"noise": 0.3}]
    data = {
        "duration": 11.5,
        "warm_up": 1,
        "tasks": 1,
        "platform": {"mechanism": mechanism},
        "requesters": {"clients": side | {"value": {"uniform": [0, 20]}}},
        "providers": {"workers": side | {"cost": {"uniform": [0, 10]}, "policy": own}},
        "deviations": deviations(*(("workers", lie) for lie in lies), agents=25),
    }
    shared = run(data).gains
    monkeypatch.setattr("market_sim.experiments.branches.is_forgetful", lambda prepared: False)
    assert shared.gain.any() and shared.equals(run(data).gains)


@pytest.mark.parametrize("mechanism", ["imc-sm", "imc-mm"])
def test_branches_that_share_a_rounds_work_give_the_gains_of_plain_clearing(mechanism, monkeypatch):
    lies = [("workers", 0.5), ("workers", 2), ("clients", 2)][: 2 + (mechanism == "imc-mm")]
    lies = [{"group": group, "policy": {"scale": by}, "agents": 200} for group, by in lies]
    clients, workers = ({"arrivals": {"poisson": n}, "patience": 1} for n in (40, 70))
    data = scenario(mechanism, clients, workers, duration=4, deviations=lies)
    shared = run(data)
    assert shared.bids.query("side == 'provider'").groupby("round").size().min() > 100
    monkeypatch.setattr("market_sim.mechanisms.mechanism._WORTH_KEEPING", 10**9)
    assert_same_tables(shared, run(data))
    assert (shared.gains["gain"] != 0).sum() > 50


OF_BOTH_SIDES = [
    {"group": "clients", "policy": {"scale": 2}, "agents": 30},
    {"group": "workers", "policy": {"scale": {"search": [1, 2]}}, "agents": 30},
]


def test_a_deviation_is_left_out_where_it_cannot_apply_and_the_others_keep_their_numbers():
    data = scenario(duration=4, deviations=OF_BOTH_SIDES)
    swept = run(data | {"sweep": {"platform.mechanism": ["imc-sm", "imc-mm"]}})
    for table in (swept.deviations, swept.gains):
        kinds = table[["point", "deviation", "group"]].drop_duplicates().to_numpy().tolist()
        assert kinds == [[0, 1, "workers"], [1, 0, "clients"], [1, 1, "workers"]]
    assert set(swept.searches["deviation"]) == {1}
    alone = run(scenario("imc-sm", duration=4, deviations=OF_BOTH_SIDES[1:]))
    for column in ("mean_gain", "ci_low", "ci_high"):
        assert swept.deviations[column][0] == alone.deviations[column][0]
    assert "The deviations of clients are left out at imc-sm, since a single" in str(swept)


def test_a_deviation_is_left_out_where_its_group_is_missing():
    workers = scenario()["providers"]["workers"]
    sweep = {"providers": [{"workers": workers}, {"workers": workers, "extra": workers}]}
    lie = {"group": "extra", "policy": {"scale": 2}, "agents": 5}
    results = run(scenario(duration=3, sweep=sweep, deviations=[lie]))
    assert list(results.deviations["point"]) == [1]
    assert "there is no such group" in " ".join(str(results).split())


@pytest.mark.parametrize(
    ("sweep", "said"),
    [
        ({"platform.mechanism": ["imc-sm", "clock-sm"]}, "deviations[0].policy: requesters cannot"),
        ({"deviations.0.group": ["clients", "client"]}, "[1]: there is no group 'client'"),
    ],
)
def test_a_deviation_that_applies_nowhere_is_refused(sweep, said):
    assert said in refusal(run, scenario(deviations=OF_BOTH_SIDES, sweep=sweep))
