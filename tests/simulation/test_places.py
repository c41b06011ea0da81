"""Sites, locations and reach, against a search of every site."""

import math
from pathlib import Path

import numpy as np
import pytest
from helpers import SCENARIOS, assert_same_tables, refusal, run
from hypothesis import given
from hypothesis import strategies as st

import market_sim as ms
from market_sim.analysis.charts.maps import site_totals
from market_sim.analysis.results import run_of
from market_sim.inputs.sites import Sites

POINTS = {"points": {"a": [0, 0], "b": [3, 4], "c": [30, 0]}}
ORIGIN = {"x": 0, "y": 0}


def city(sites=POINTS, orders=(), couriers=(), mechanism="clock-mm", **keys):
    jobs = {"arrivals": {"per_round": 3}, "value": 20, "location": ORIGIN, **dict(orders)}
    workers = {"arrivals": {"per_round": 1}, "location": ORIGIN, "cost": 1, **dict(couriers)}
    return {
        "duration": 1,
        "sites": sites,
        "platform": {"mechanism": mechanism},
        "requesters": {"orders": jobs},
        "providers": {"couriers": workers},
        **keys,
    }


def bids(results, side="provider"):
    rows = results.bids.query("side == @side")
    return [
        ("".join(tasks), price) for tasks, price in zip(rows.tasks, rows.true_price, strict=True)
    ]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"reach": 6}, [("a", 1), ("b", 3.5)]),
        ({"reach": 5, "offers": "each"}, [("a", 1), ("b", 3.5)]),
        ({"reach": 4.999}, [("a", 1)]),
        ({}, [("a", 1), ("b", 3.5), ("c", 16)]),
        ({"bids": 1}, [("a", 1)]),
        ({"bids": 2, "location": {"x": 30, "y": 4}}, [("c", 3), ("b", 14.5)]),
        ({"offers": "all"}, [("abc", 18.5)]),
        ({"offers": "all", "reach": 6, "cost": None, "cost_per_task": 2}, [("ab", 6.5)]),
        ({"reach": 6, "cost": None}, [("a", 0), ("b", 2.5)]),
    ],
)
def test_bids_by_hand(keys, expected):
    assert bids(run(city(couriers={"cost_per_distance": 0.5, **keys}))) == expected


def haversine(a, b):
    (lat1, lon1), (lat2, lon2) = np.radians([a, b])
    h = math.sin((lat2 - lat1) / 2) ** 2
    h += math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    return 2 * 6371.0088 * math.asin(math.sqrt(min(h, 1)))


PLACES = st.lists(st.tuples(st.integers(-4, 4), st.integers(-4, 4)), min_size=1, max_size=12)


@given(PLACES, PLACES, st.sampled_from([0, 1, 2.5, 5, math.inf]), st.integers(1, 13))
def test_the_index_finds_what_a_full_search_finds(sites, places, reach, most):
    index = Sites(tuple(map(str, range(len(sites)))), np.array(sites, float), ("x", "y"))
    limits = np.arange(len(places)) % 3 + most
    start, site, distance = index.near(np.array(places, float), np.full(len(places), reach), limits)
    for i, place in enumerate(places):
        squares = [((x - place[0]) ** 2 + (y - place[1]) ** 2, s) for s, (x, y) in enumerate(sites)]
        near = sorted(each for each in squares if each[0] <= reach**2)[: limits[i]]
        assert site[start[i] : start[i + 1]].tolist() == [s for _, s in near]
        assert distance[start[i] : start[i + 1]] ** 2 == pytest.approx([d for d, _ in near])


def test_distances_on_the_earth():
    points = {"Paris": [48.8566, 2.3522], "London": [51.5074, -0.1278], "Suva": [-18.1, 178.4]}
    here = {"location": {"lat": 48.8566, "lon": 2.3522}}
    couriers = {**here, "cost": 0, "cost_per_distance": 1}
    got = dict(bids(run(city({"points": points}, here, couriers))))
    assert got == pytest.approx({n: haversine(points["Paris"], at) for n, at in points.items()})
    assert got["London"] == pytest.approx(344, abs=1)
    across = {"location": {"lat": -18.1, "lon": -179.9}, "reach": 200}
    assert bids(run(city({"points": points}, here, across))) == [("Suva", 1)]


def located(results):
    jobs = results.bids.query("side == 'requester'").merge(results.visits, on="agent")
    return jobs.assign(task=jobs.tasks.str[0]).merge(results.sites, on="task")


def test_a_job_wants_its_nearest_site():
    anywhere = {"x": {"uniform": [-5, 15]}, "y": {"normal": {"mean": -1, "sd": 9}}}
    orders = {"arrivals": {"per_round": 200}, "location": anywhere, "size": 2}
    results = run(city({"random": 30, "width": 10, "height": 20}, orders))
    jobs, sites = located(results), results.sites
    assert len(jobs) == 200 and jobs.attribute_y.min() < -10 and set(jobs.tasks.map(len)) == {2}
    assert sites.x.between(0, 10).all() and 10 < sites.y.max() < 20
    for job in jobs.itertuples():
        assert (
            job.task
            == sites.task[np.hypot(sites.x - job.attribute_x, sites.y - job.attribute_y).idxmin()]
        )


def test_a_grid_has_the_squares_that_hold_a_job():
    Path("jobs.csv").write_text("at,x,y\n1,0.3,-0.01\n1,0.39,-0.1\n1,2.05,0\n")
    location = {"x": {"column": "x"}, "y": {"column": "y"}}
    orders = {"arrivals": {"trace": "jobs.csv", "time": "at"}, "location": location}
    results = run(city({"grid": 0.1}, orders))
    assert results.sites.task.tolist() == ["x3y-1", "x20y0"]
    assert results.sites[["x", "y"]].to_numpy() == pytest.approx(
        np.array([[0.35, -0.05], [2.05, 0.05]])
    )
    assert sorted(task for task, _ in bids(results, "requester")) == ["x20y0", "x3y-1", "x3y-1"]


def test_a_grid_over_drawn_places():
    orders = {
        "arrivals": {"per_round": 99},
        "location": {"x": {"uniform": [0, 30]}, "y": {"choice": [1, 55]}},
    }
    results = run(city({"grid": 10}, orders))
    assert set(results.sites.task) == {f"x{x}y{y}" for x in range(3) for y in (0, 5)}
    jobs = located(results)
    assert (abs(jobs.x - jobs.attribute_x) <= 5).all() and (
        abs(jobs.y - jobs.attribute_y) <= 5
    ).all()


def test_a_grid_on_the_earth_is_in_km():
    oslo = {"location": {"lat": {"uniform": [59.9, 60]}, "lon": {"uniform": [10.6, 10.9]}}}
    jobs = located(run(city({"grid": 2}, {"arrivals": {"per_round": 999}, **oslo}, oslo)))
    away = [
        haversine((j.lat, j.lon), (j.attribute_lat, j.attribute_lon)) for j in jobs.itertuples()
    ]
    assert 1.3 < max(away) < math.sqrt(2) + 0.001


@pytest.mark.parametrize("offers", ["each", "all"])
def test_a_provider_with_nothing_in_reach_is_logged_and_takes_no_part(offers):
    couriers = {
        "arrivals": {"initial": 20},
        "location": {"x": {"choice": [0, 100]}, "y": 0},
        "reach": 1,
        "offers": offers,
        "patience": 2,
        "return_after": 0,
        "policy": "cheapest_only",
    }
    deviations = [{"group": "couriers", "policy": {"scale": 2}, "agents": 20}]
    results = run(city(couriers=couriers, duration=5, deviations=deviations))
    far = results.visits.query("attribute_x == 100")
    assert 0 < len(far) < 20 and far.agent.is_unique and not far["rounds"].any()
    assert not results.bids.agent.isin(far.agent).any() and results.rounds.providers[0] == 20 - len(
        far
    )
    assert len(results.gains) == 20


def test_nobody_in_reach_draws_a_warning():
    with pytest.warns(ms.InputWarning, match="no provider has a site in reach"):
        results = run(city(couriers={"location": {"x": -9, "y": 0}, "reach": 1}, duration=3))
    assert (
        not results.rounds.providers.any() and len(results.visits.query("side == 'provider'")) == 3
    )


@pytest.fixture(scope="module")
def shipped():
    return run(
        SCENARIOS / "city.yaml", overrides={"duration": 120, "warm_up": 20, "replications": 2}
    )


def test_the_map_shows_what_the_tables_hold(shipped):
    visit = ["replication", "agent", "visit"]
    jobs = shipped.visits.query("side == 'requester' and arrived > 20 and status != 'waiting'")
    jobs = jobs.merge(shipped.bids.drop_duplicates(visit), on=visit)
    unserved = (jobs.status != "served").groupby(jobs.tasks.str[0]).mean()
    hires = shipped.bids.query("side == 'provider' and won and round > 2")
    totals = site_totals(run_of(shipped), 0).set_index("task")
    assert totals.unserved.dropna().to_dict() == pytest.approx(unserved.to_dict())
    paid = hires.transfer.groupby(hires.tasks.str[0]).mean()
    assert len(paid) > 5 and totals.payment.dropna().to_dict() == pytest.approx(paid.to_dict())
    dots = ms.figures.site_map(shipped, "payment").collections[1]
    assert sorted(dots.get_array()) == pytest.approx(sorted(paid))


@pytest.mark.slow
def test_a_placed_run_replays_exports_and_is_the_same_on_workers(shipped):
    outcome = ms.clear(shipped.timeline(), "clock-mm")
    assert outcome.welfare == pytest.approx(shipped.rounds.query("replication == 0").welfare.sum())
    assert "x" in shipped.market(5).providers[0].attributes
    assert "sites.csv" in [file.name for file in ms.export(shipped, "tables")]
    assert_same_tables(run(shipped.folder / "scenario.yaml", workers=2), shipped)


def test_one_bid_is_another_scenario_than_every_bid():
    run(city(), "out")
    assert "different scenario" in refusal(run, city(couriers={"bids": 1}), "out")
    assert "different scenario" in refusal(run, city({"points": {"a": [0, 0]}}), "out")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (city(tasks=3), "tasks: `sites` stands in"),
        (city(None, tasks=3), "orders.location: this needs sites"),
        (city(couriers={"location": None, "reach": 3}), "couriers.reach: this needs a place"),
        (city(couriers={"location": {"x": 1}}), "either x and y, or lat and lon"),
        (city(couriers={"location": {"lat": 1, "lon": 1}}), "Use one kind of place"),
        (city(couriers={"size": 2}), "couriers.size: the group's `location` chooses"),
        (city(couriers={"offers": "all", "bids": 2}), "`offers: all` makes one bid"),
        (city(couriers={"attributes": {"x": 1}}), "attributes.x: the location is logged"),
        (city(mechanism="imc-ss"), "Set `bids: 1`"),
        (city({"grid": 1}, {"location": None}), "Give requesters a `location`"),
        (city({"grid": 1e-5}, {"location": {"x": {"uniform": [0, 99]}, "y": 0}}), "Widen"),
        (city(POINTS, *[{"location": {"lat": 120, "lon": 30}}] * 2), "120 cannot be a latitude"),
        (city({"points": {"a": [1]}}), "sites.points.a: expected [x, y]"),
    ],
)
def test_mistakes(data, message):
    assert message in refusal(run, data)
