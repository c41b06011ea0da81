"""The shipped examples of lasting agents and of work."""

import pandas as pd
import pytest
from helpers import SCENARIOS, run

import market_sim as ms


def test_the_command_that_init_prints_compares_the_same_workers(cli, monkeypatch):
    monkeypatch.setattr("market_sim.mechanisms.catalogue.MECHANISMS._added", {})
    command = cli("init", "reputation").out.split("Next: market-sim ")[1].split()
    assert command == ["run", "reputation.yaml", "--plugin", "reputation.py"]
    assert cli(*command, "--set=duration=6", "--set=replications=1", "--workers=1").status == 0

    visits = ms.load_results("results/reputation").visits.query("group == 'workers'")
    facts = visits.groupby(["point", "agent"])[["hidden_skill", "hidden_wage"]].first()
    for point in (1, 2):
        pd.testing.assert_frame_equal(facts.loc[0], facts.loc[point], check_exact=True)
    is_certified = visits.attribute_certified == visits.hidden_skill
    assert (is_certified == (visits.point == 2)).all()


@pytest.mark.slow
def test_couriers_are_busy_for_their_trips():
    results = run(SCENARIOS / "couriers.yaml", overrides={"duration": 62, "replications": 1})
    trips = results.deliveries.sort_values("started")
    assert (trips.finished - trips.started > 3).all()
    next_start = trips.groupby(["point", "agent"]).started.shift(-1)
    assert next_start.notna().any() and not (next_start < trips.finished).any()
