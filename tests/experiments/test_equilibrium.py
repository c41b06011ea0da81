"""Equilibria, against textbook games and closed forms."""

import json

import numpy as np
import pytest
from helpers import ROOT

import market_sim as ms
from market_sim.experiments import trials
from market_sim.experiments.game import GameSearch

CASES = ROOT / "tests/data/games"


def solve(sizes, gains, truths=None):
    search = GameSearch(sizes, truths or [0] * len(sizes))
    running = search.run(search.pure([0] * len(sizes)))
    try:
        queries = next(running)
        while True:
            queries = running.send([np.array(gains(np.array(q.profile)), float) for q in queries])
    except StopIteration as end:
        return end.value


def test_the_search_solves_rock_paper_scissors_and_an_inspection_game():
    rules = np.array([[0, -1, 2], [1, 0, -3], [-2, 3, 0]])
    (found,) = solve([3], lambda x: rules @ x)
    assert found.settled and found.profile == pytest.approx([3 / 6, 2 / 6, 1 / 6], abs=0.01)
    (found,) = solve([2, 2], lambda x: [0, 1 - 4 * x[3], 0, 5 * x[1] - 2])
    assert found.settled and found.profile == pytest.approx([0.6, 0.4, 0.75, 0.25], abs=0.01)


def test_the_search_follows_curved_payoffs_and_drops_a_poor_policy():
    (found,) = solve([3], lambda x: [0, 0.1 - x[1] ** 3, -1])
    assert found.settled and found.profile == pytest.approx([0.536, 0.464, 0], abs=0.01)


@pytest.mark.parametrize("share", [0.1, 0.3, 0.5, 0.77])
def test_a_game_with_no_equilibrium_does_not_settle(share):
    # A lie gains 1 below this share of liars and loses 1 above it, so every mix has a regret.
    (found,) = solve([2], lambda x: [0, 1 if x[1] < share else -1])
    assert not found.settled
    (found,) = solve([2], lambda x: [0, share - x[1]])
    assert found.settled and found.profile[1] == pytest.approx(share, abs=0.01)


def test_gains_that_never_repeat_do_not_settle():
    rng = np.random.default_rng(0)
    assert not all(f.settled for f in solve([2], lambda x: [0, 1 - 2 * x[1] + rng.normal(0, 0.3)]))


def test_a_tie_goes_to_the_truth():
    assert [found.profile for found in solve([3], lambda x: [0, 0, 0], [1])] == [(0, 1, 0)]


def matrix_game(market, table):
    """Pays each of two providers by whether it, and the other, asked more than 1."""
    acts = [int(provider.bids[0].ask > 1) for provider in market.providers]
    pay = {p.id: (0, 1 + table[acts[j]][acts[1 - j]]) for j, p in enumerate(market.providers)}
    return ms.Outcome(market, providers=pay)


ms.mechanism("matrix-game", single_requester=True)(matrix_game)


def game(table, agents):
    return {
        "duration": 20,
        "tasks": 1,
        "platform": {"mechanism": {"matrix-game": {"table": table}}},
        "providers": {"players": {"arrivals": {"per_round": 2}, "cost": 1}},
        "equilibrium": {"players": ["truthful", {"scale": 2}], "agents": agents},
    }


STAG_HUNT = game([[3, 3], [0, 5]], 100)


def test_it_finds_the_mixed_equilibrium_of_hawk_and_dove():
    # A hawk earns 4(1 - h) and a dove 3(1 - h) + 3h, which are equal at h = 1/4.
    results = ms.equilibrium(game([[3, 3], [4, 0]], 1200), workers=1, progress=False)
    assert results.shares["share"].tolist() == pytest.approx([0.75, 0.25], abs=0.04)
    (outcome,), (regret,) = results.outcomes.itertuples(), results.regret.itertuples()
    assert outcome.converged and regret.ci_low < 0.05 and regret.gain < regret.ci_high < 0.4
    assert outcome.truthful_platform_utility == -8


def test_it_reports_both_equilibria_of_a_stag_hunt_with_the_truths_first(cli, tmp_path):
    (tmp_path / "game.json").write_text(json.dumps(STAG_HUNT))
    ran = cli("equilibrium", "game.json", "--out", "out", "--workers", 1)
    assert ran.status == 0 and "scale(2)" in ran.out
    results = ms.load_results("out")
    assert results.shares["share"].tolist() == [1, 0, 0, 1]
    assert results.outcomes["platform_utility"].tolist() == [-8, -12]
    assert results.outcomes["converged"].all() and not results.regret["gain"].any()
    assert "outcomes.csv" in [file.name for file in ms.export(results)]
    assert cli("run", "game.json", "--out", "out").status == 2  # it holds something else


def test_a_result_that_fresh_worlds_refute_is_not_called_settled(monkeypatch):
    monkeypatch.setattr(GameSearch, "_response", lambda *_: (0.0, None))  # it stops where it starts
    results = ms.equilibrium(game([[0, 0], [1, 1]], 100), workers=1, progress=False)
    assert results.outcomes["converged"].tolist()[:2] == [False, True]
    assert results.regret.loc[0, ["policy", "gain"]].tolist() == ["scale(2)", 1]
    assert "result 0 did not settle" in str(results)


@pytest.mark.slow
def test_a_gain_that_is_only_noise_does_not_move_a_group_from_the_truth(monkeypatch):
    ms.load_plugin(CASES / "lottery.py")

    def found():
        small = {"duration": 40, "equilibrium.agents": 400}
        options = {"seed": 0, "overrides": small, "workers": 1, "progress": False}
        return ms.equilibrium(CASES / "lottery.yaml", **options)

    results = found()
    assert results.shares["share"].tolist() == [1, 0, 0] and results.outcomes["converged"].all()
    assert " ".join(str(results).split()).startswith(
        "Under lottery, the search stays at the truth. "
        "Under lottery, some policies of seller are too close to tell apart. lottery:"
    )

    def unconfirmed(self, found):
        return found
        yield

    monkeypatch.setattr("market_sim.experiments.equilibrium._Analysis._confirmed", unconfirmed)
    assert "some lie" in str(found())  # so this seed's sample does mislead the search


def test_policies_that_differ_clearly_are_not_too_close():
    results = ms.equilibrium(game([[3, 3], [0, 0]], 100), workers=1, progress=False)
    assert results.shares["share"].tolist() == [1, 0] and "too close" not in str(results)


def test_a_stopped_search_resumes_without_playing_its_trials_again(monkeypatch):
    read, calls, stop_at = trials.measured, [], None

    def counted(reader):
        calls.append(reader)
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        return read(reader)

    monkeypatch.setattr(trials, "measured", counted)
    whole, steps = ms.equilibrium(STAG_HUNT, workers=1, progress=False), len(calls)
    calls, stop_at = [], 3
    with pytest.raises(KeyboardInterrupt):
        ms.equilibrium(STAG_HUNT, "out", workers=1, progress=False)
    resumed = ms.equilibrium(STAG_HUNT, "out", workers=1, progress=False)
    assert len(calls) == steps + 1 and not (resumed.folder / "trials").exists()
    assert resumed.outcomes.equals(whole.outcomes) and resumed.regret.equals(whole.regret)


@pytest.mark.parametrize("n", [3, 5])
@pytest.mark.slow
def test_first_price_sellers_pick_the_textbook_bid_and_the_platform_keeps_what_vcg_gives(n):
    textbook = {"linear": [10 / n, (n - 1) / n]}
    others = ["truthful", {"scale": 1.1}, {"shift": 0.3}, {"shift": 4}]
    scenario = {
        "duration": 40,
        "tasks": 1,
        "platform": {"mechanism": "pay-as-bid-sm"},
        "requesters": {"buyer": {"arrivals": {"per_round": 1}, "value": 10}},
        "providers": {"sellers": {"arrivals": {"per_round": n}, "cost": {"uniform": [0, 10]}}},
        "equilibrium": {"sellers": [*others, textbook], "agents": 1200},
    }
    results = ms.equilibrium(scenario, workers=1, progress=False)
    assert results.shares.query("equilibrium == 0")["share"].tolist() == [0, 0, 0, 0, 1]
    first = results.outcomes.iloc[0]
    # VCG pays the second lowest cost, whose mean is 20 / (n + 1).
    assert first.platform_utility == pytest.approx(10 - 20 / (n + 1), abs=0.2)
    assert first.converged and first.welfare_change == 0


def test_the_standing_auction_settles_at_the_truth():
    side = {"arrivals": {"poisson": 4}, "patience": 3}
    settings = {"fee": 8, "cap": 6, "power": 1, "job_buffer": 2, "provider_buffer": 2}
    scenario = {
        "duration": 12,
        "tasks": 1,
        "platform": {"mechanism": {"standing-mm": settings}},
        "requesters": {"clients": side | {"value": {"uniform": [0, 20]}}},
        "providers": {"workers": side | {"cost": {"uniform": [0, 10]}}},
        "equilibrium": {"workers": [{"hold_out": 7}, "truthful", {"scale": 1.5}], "agents": 60},
    }
    results = ms.equilibrium(scenario, workers=1, progress=False)
    assert results.shares["share"].tolist() == [0, 1, 0]
    (outcome,) = results.outcomes.itertuples()
    assert outcome.converged and outcome.welfare == outcome.truthful_welfare > 0


@pytest.mark.parametrize(
    ("key", "said"),
    [
        (None, "the key 'equilibrium' is missing"),
        (["truthful"], "expected groups with policies"),
        ({"player": ["truthful"]}, "there is no group 'player'"),
        ({"players": "truthful"}, "expected a list of policies"),
        ({"players": ["truthful", "truthful"]}, "listed twice"),
        ({"players": [{"scale": "much"}]}, "equilibrium.players[0].scale"),
        ({"players": ["truthful"], "agents": 2}, "equilibrium.agents"),
    ],
)
def test_a_bad_game_gets_one_message(cli, tmp_path, key, said):
    (tmp_path / "game.json").write_text(json.dumps(STAG_HUNT | {"equilibrium": key}))
    ran = cli("equilibrium", "game.json")
    assert ran.status == 2 and said in ran.err and not (tmp_path / "results").exists()
