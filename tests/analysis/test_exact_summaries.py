"""Every figure and sentence of a summary, from tables that were written by hand."""

import math
import re
from functools import cache

import pytest
from handmade import results_of, rows
from helpers import ROOT, market_of, refusal, run, scenario
from pytest import approx
from scipy import stats

import market_sim as ms
from market_sim.analysis.cautions import CAVEAT, OLD_RULE
from market_sim.analysis.report_contents import findings
from market_sim.analysis.results import run_of
from market_sim.analysis.summary import Summary
from market_sim.analysis.totals import Totals, estimate
from market_sim.storage.reader import ResultsReader
from market_sim.support.display import Table

NAN = math.nan
T = stats.t.ppf(0.975, 1)
"""The interval of two replications reaches T times half their difference from their mean."""
NO_INTERVALS = "Add replications to get intervals."


def assert_rows(frame, columns, *expected):
    assert list(frame.columns) == columns.split()
    assert list(frame.index) == list(range(len(expected)))
    assert frame.to_numpy().tolist() == [approx(list(row), nan_ok=True) for row in expected]


def around(mean, half):
    return mean, mean - half, mean + half


def sentences(results):
    """The report's findings, with the run's headline first."""
    summary = Summary(run_of(results))
    said = [sentence for some in findings(summary).values() for sentence in some]
    return sorted(said, key=lambda sentence: sentence != summary.headline())


def blocks(results):
    return [
        Table(block.header, list(map(list, block.rows)), block.left)
        if isinstance(block, Table)
        else block
        for block in Summary(run_of(results)).blocks()
    ]


@cache
def one_point():
    """Two replications of three rounds, of which the first is a warm-up."""
    rounds = rows(
        "replication round providers cancelled platform_utility provider_utility "
        "requester_utility welfare price note",
        (0, 1, 9, True, 99, 99, 99, 99, 99.0, "a"),
        (0, 2, 1, False, 1, 3, 6, 10, 5.0, "a"),
        (0, 3, 0, True, 3, 3, 8, 14, None, "a"),
        (1, 1, 9, True, 99, 99, 99, 99, 99.0, "a"),
        (1, 2, 2, False, 2, 4, 6, 12, 7.0, "a"),
        (1, 3, 4, False, 2, 4, 8, 14, 9.0, "a"),
        jobs=2,
    )
    columns = "replication arrived left status rounds utility"
    visits = rows(
        columns,
        (0, 1, 2, "served", 1, 99),  # in the warm-up
        (0, 1.5, 2, "served", 1, 6),
        (0, 1.5, 3, "served", 2, 2),
        (0, 2.1, 2.2, "expired", 0, 0),
        (0, 3.1, NAN, "waiting", 0, 0),  # after the last round
        (1, 1.9, 3, "served", 2, 9),
        (1, 2.5, NAN, "waiting", 1, 0),
        (1, 1.9, 2, "served", 1, 0),
        side="requester",
        group="clients",
        policy="truthful",
    )
    visits += rows(
        columns, (0, 2, 2.5, "expired", 1, 0), side="provider", group="agents", policy="bandit"
    )
    timings = rows("replication round seconds", (0, 1, 99), (0, 2, 1), (1, 2, 3))
    deviations = rows(
        "policy verdict mean_gain ci_low ci_high share_gaining",
        ("up", "profitable", 0.12345, 0.011111, 0.23456, 0.25),
        ("down", "unprofitable", -2, -3, -1, 0),
        ("mute", "unprofitable", 0, NAN, NAN, 0),
        ("far", "profitable", 5, 4, 6, 1),
        group="clients",
        agents=1200,
    )
    point = {"replications": 2, "rounds": 3, "warm_up_rounds": 1, "measured_after": 1.0}
    return results_of([point], rounds=rounds, visits=visits, timings=timings, deviations=deviations)


def test_the_means_of_a_round():
    summary = ms.Results(one_point().folder).summary()
    assert list(summary.columns) == ["point", "mechanism", "measure", "mean", "ci_low", "ci_high"]
    expected = {
        "jobs": around(2, 0),
        "providers": around(1.75, 1.25 * T),
        "jobs_done": around(0, 0),
        "providers_hired": around(0, 0),
        "cancelled": around(0.25, 0.25 * T),
        "income": around(0, 0),
        "payments": around(0, 0),
        "platform_utility": around(2, 0),
        "provider_utility": around(3.5, 0.5 * T),
        "requester_utility": around(7, 0),
        "welfare": around(12.5, 0.5 * T),
        # Three rounds have these two. The first replication is 2 under, and 1 over, its share.
        "price": around(7, 2 * 2 / 3 * T),
        "utility_per_provider": around(2, 1 * 2 / 3 * T),
    }
    assert list(summary.measure) == list(expected)
    assert summary.iloc[:, 3:].to_numpy().tolist() == list(map(approx, expected.values()))


def test_one_measure_can_be_asked_for():
    results, columns = ms.Results(one_point().folder), "point mechanism measure mean ci_low ci_high"
    assert_rows(results.summary("seconds"), columns, (0, "first", "seconds", *around(2, T)))
    assert refusal(results.summary, "note").startswith("measure: ")


def test_the_figures_of_each_group():
    assert_rows(
        ms.Results(one_point().folder).groups(),
        "point side group policy visits share_served mean_wait utility ci_low ci_high "
        "share_waiting",
        (0, "requester", "clients", "truthful", 6, 4 / 6, 0.8, *around(17 / 6, T / 6), 1 / 6),
        (0, "provider", "agents", "bandit", 1, 0, NAN, 0, NAN, NAN, 0),
    )


def test_groups_come_by_point_with_requesters_first_and_then_by_name():
    order = [
        (0, "requester", "b"),
        (0, "provider", "a"),
        (0, "provider", "c"),
        (1, "provider", "a"),
    ]
    groups = results_of([{}, {}], visits=rows("point side group", *order[::-1])).groups()
    assert_rows(groups[["point", "side", "group"]], "point side group", *order)


HEADLINE = (
    "toy: first, 2 replications of 3 rounds, seed 7. A warm-up of 1 round is left out. "
    "± is a 95% interval."
)
VOLUME = (
    "Jobs done: 4 of 6 (66.7%), after a mean wait of 0.8, with 1 still waiting at the end. "
    "Cancelled rounds: 1 of 4."
)
WAITING = (
    "Warning: 16.7% of the visits of clients were still waiting when the run ended. Followed to "
    "their end, between 66.7% and 83.3% would be served, and their wait and utility would differ "
    "too. A longer run narrows this, unless the queue keeps growing."
)
GROUPS = ["group", "side", "policy", "visits", "served", "wait", "utility per visit"]
LIES = ["group", "policy", "verdict", "agents", "mean gain", "joint 95% interval", "gaining"]


def test_the_printed_summary_of_one_point():
    means = [["platform utility", "2"], ["provider utility", "3.5 ± 6.4"]]
    means += [["requester utility", "7"], ["welfare", "12.5 ± 6.4"]]
    groups = [
        ["clients", "requester", "truthful", "6", "66.7%", "0.8", "2.8 ± 2.1"],
        ["agents", "provider", "bandit", "1", "0%", "n/a", "0"],
    ]
    lies = [
        ["clients", "up", "profitable", "1,200", "0.123", "0.0111 to 0.235", "25%"],
        ["clients", "down", "unprofitable", "1,200", "-2", "-3 to -1", "0%"],
        ["clients", "mute", "unprofitable", "1,200", "0", "n/a", "0%"],
        ["clients", "far", "profitable", "1,200", "5", "4 to 6", "100%"],
    ]
    assert blocks(one_point()) == [
        "Lying pays under first: up and far.",
        HEADLINE,
        VOLUME,
        Table(["", "mean per round"], means),
        Table(GROUPS, groups, 3),
        WAITING,
        "What one agent gains by deviating alone:",
        Table(LIES, lies, 3),
        CAVEAT,
    ]


def test_the_findings_of_one_point():
    pays = "pays for an agent in the group clients: the mean gain is"
    assert sentences(one_point()) == [
        HEADLINE,
        f"far {pays} 5 (4 to 6), and an estimated 100% of the group gain, from a sample of 1,200.",
        f"up {pays} 0.123 (0.0111 to 0.235), and an estimated 25% of the group gain, "
        "from a sample of 1,200.",
        "No gain on average for an agent in the group clients: down, mute.",
        CAVEAT,
        WAITING,
        VOLUME,
        "Welfare is 12.5 ± 6.4 per round: 2 goes to the platform, 3.5 ± 6.4 to providers and 7 "
        "to requesters.",
    ]


@pytest.mark.parametrize(
    ("mean", "below", "above", "spelled"),
    [
        (1.23456, NAN, NAN, "+1.235"),
        (0, 0, 0, "0"),
        (-1234.56, 1e-6, 1e-6, "-1,235"),
        (1234.56, 0, 2.34e-6, "+1,235 ± 2.3e-06"),
        (0.123456, 0, 1.234e12, "+0.1235 ± 1,234,000,000,000"),
        (0, 1e-5, 0, "0 ± 1e-05"),
        (0.123456, 0.0123, 0.001, "+0.123 ± 0.012"),
        (1234.56, 1, 123.4, "+1,235 ± 123"),
    ],
)
def test_an_estimate_has_the_digits_that_its_interval_allows(mean, below, above, spelled):
    assert estimate(mean, mean - below, mean + above, signed=True) == spelled
    assert estimate(mean, mean - below, mean + above) == spelled.lstrip("+")


def sweep(*points, **options):
    """From (mechanism, rate, each replication's welfare, served of 8, cancelled of 8)."""
    described, rounds, visits = [], [], []
    for point, (mechanism, rate, welfares, served, cancelled) in enumerate(points):
        described.append(
            {"mechanism": mechanism, "single_requester": mechanism.endswith("-sm")}
            | {"swept": {"platform.mechanism": mechanism, "rate": rate}, "setting": str(rate)}
            | {"replications": max(len(welfares), 1), "rounds": 8}
        )
        for replication, welfare in enumerate(welfares):
            unit = {"point": point, "replication": replication}
            money = {"welfare": welfare, "platform_utility": -welfare, "jobs": 1}
            job = {"side": "requester", "group": "G", "policy": "p", "left": 1.2345, "rounds": 1}
            for i in range(8):
                rounds.append(unit | money | {"round": i + 1, "cancelled": i < cancelled})
                visits.append(unit | job | {"status": "served" if i < served else "expired"})
    return results_of(described, rounds=rounds, visits=visits, **options)


@cache
def two_by_two():
    lies = rows(
        "point verdict", (1, "profitable"), (2, "unprofitable"), group="G", policy="up", agents=5
    )
    return sweep(
        ("A", 1, [10, 20], 8, 0),
        ("A", 2, [30], 2, 2),
        ("B", 1, [13, 24], 4, 1),
        ("B", 2, [28, 28], 6, 0),
        deviations=lies,
    )


def test_mechanisms_are_compared_replication_by_replication():
    results, columns = ms.Results(two_by_two().folder), "rate difference ci_low ci_high"
    assert_rows(results.compare("A", "B"), columns, (1, *around(3.5, T / 2)), (2, -2, NAN, NAN))
    reverse = results.compare("B", "A", "platform_utility")
    assert_rows(reverse, columns, (1, *around(3.5, T / 2)), (2, -2, NAN, NAN))
    assert refusal(results.compare, "A", "C").startswith("mechanism: ")
    assert refusal(results.compare, "A", "B", "luck").startswith("measure: ")


def test_totals_can_be_taken_of_one_point_alone():
    totals = Totals(ResultsReader(two_by_two().folder))
    sums = totals.over("rounds", ["point", "welfare"], ["point"], lambda frame: frame, point=1)
    assert_rows(sums, "point welfare", (1, 8 * 30))


def test_mechanisms_are_compared_when_the_whole_platform_was_swept():
    rounds = rows("point welfare", (0, 1), (1, 3), round=1)
    results = results_of([{}, {"mechanism": "second"}], rounds=rounds)
    assert_rows(results.compare("first", "second"), "difference ci_low ci_high", (2, NAN, NAN))


TWO_BY_TWO = (
    "toy: 4 points, each with 1 to 2 replications of 8 rounds, seed 7. ± is a 95% interval."
)
LESS = "With the same arrivals, welfare per round under {} minus that under {} is {}.".format
BETWEEN = LESS("B", "A", "between -2 and +3.5 ± 6.4, over 2 settings")


def test_the_printed_summary_of_a_sweep():
    header = ["point", "mechanism", "rate", "jobs done", "wait", "cancelled"]
    points = [
        ["0", "A", "1", "100%", "1.23", "0%", "-15 ± 64", "15 ± 64"],
        ["1", "A", "2", "25%", "1.23", "25%", "-30", "30"],
        ["2", "B", "1", "50%", "1.23", "12.5%", "-18 ± 70", "18 ± 70"],
        ["3", "B", "2", "75%", "1.23", "0%", "-28", "28"],
    ]
    groups = [
        [p, f"{name}, rate {rate}", "G", "requester", "p", visits, served, "1.23", "0"]
        for (p, name, rate, served, *_), visits in zip(points, ["16", "8", "16", "16"], strict=True)
    ]
    lies = [
        [point, name, "G", "up", verdict, "5", "0", "0 to 0", "0%"]
        for point, name, verdict in [
            ("1", "A, rate 2", "profitable"),
            ("2", "B, rate 1", "unprofitable"),
        ]
    ]
    assert blocks(two_by_two()) == [
        "Lying pays under A: up. Under B, none of the lies tried pays on average.",
        TWO_BY_TWO,
        "Means per round:",
        Table([*header, "platform utility", "welfare"], points, 3),
        Table(["point", "setting", *GROUPS], groups, 5),
        BETWEEN,
        "What one agent gains by deviating alone:",
        Table(["point", "setting", *LIES], lies, 5),
        CAVEAT,
    ]


def test_the_findings_of_a_sweep():
    assert sentences(two_by_two()) == [
        TWO_BY_TWO,
        "up pays for an agent in the group G (A, rate 2): the mean gain is 0 (0 to 0), "
        "and an estimated 0% of the group gain, from a sample of 5.",
        "No gain on average for an agent in the group G (B, rate 1): up.",
        CAVEAT,
        "Welfare per round is highest at 30 (A, rate 2) and lowest at 15 ± 64 (A, rate 1).",
        "Platform utility per round is highest at -15 ± 64 (A, rate 1) "
        "and lowest at -30 (A, rate 2).",
        BETWEEN,
    ]


@cache
def swept(*points):
    return sweep(*points)


@pytest.mark.parametrize(
    ("points", "said"),
    [
        ([("A", 1), ("B-sm", 1)], [("B-sm", "A", "+1")]),
        ([("A", 1), ("B-sm", 1), ("C", 1), ("D", 1)], [("C", "A", "+2"), ("D", "A", "+3")]),
        ([("A", 2), ("B", 1), ("C", 1)], [("C", "B", "+1")]),
    ],
)
def test_each_mechanism_meets_the_first_of_its_model_in_the_same_setting(points, said):
    results = swept(*((*point, (welfare,), 8, 0) for welfare, point in enumerate(points)))
    assert sentences(results)[3:] == [LESS(*each) for each in said]


def test_points_that_differ_in_more_than_the_mechanism_are_not_compared():
    assert refusal(swept(("A", 1, (1,), 8, 0), ("B", 2, (1,), 8, 0)).compare, "A", "B") == (
        "no two points differ only in using A or B. Sweep both mechanisms in one grid."
    )


SIZE = "A round has 1.0 jobs and 0.0 providers on average."


@pytest.mark.parametrize(
    ("points", "said"),
    [
        ([(4, 2)], None),
        ([(3, 0)], f"Why little trades: {SIZE}"),
        ([(8, 3)], f"Why little trades: {SIZE}"),
        ([(8, 0), (1, 0)], f"Why little trades at point 1 (rate 1): {SIZE}"),
        (
            [(1, 0), (0, 0), *[(1, 0)] * 6],
            f"Why nothing trades at point 1 (rate 1): {SIZE} Few jobs are done at these points "
            "too: 0 (rate 0), 2 (rate 2), 3 (rate 3), 4 (rate 4) and 3 more.",
        ),
    ],
)
def test_little_trade_is_explained(points, said):
    results = swept(*(("A", rate, (1,), *point) for rate, point in enumerate(points)))
    assert sentences(results)[3:] == ([said] if said else [])


def test_jobs_that_saw_no_round_are_counted():
    visits = rows(
        "status rounds", ("served", 1), *[("expired", 0)] * 3, side="requester", left=1 / 3
    )
    results = results_of([{}], rounds=[{"round": 1, "jobs": 1}], visits=visits)
    _, volume, _, why = sentences(results)
    assert (
        volume == "Jobs done: 1 of 4 (25%), after a mean wait of 0.333. Cancelled rounds: 0 of 1."
    )
    assert "75% took part in no round" in why


def test_cautions_name_their_point_and_an_old_format():
    lies = [{"point": 1, "policy": "up", "group": "G", "verdict": "inconclusive"}]
    results = sweep(("A", 1, [1], 8, 0), ("A", 2, [1], 8, 0), deviations=lies)
    assert "No clear answer for up in the group G (rate 2): " in sentences(results)[1]
    assert OLD_RULE in sentences(first_release())


@cache
def first_release():
    return ms.load_results(ROOT / "tests/data/results-v1")


@cache
def without_visits(jobs, done):
    return results_of([{}], rounds=rows("round jobs jobs_done", (1, jobs, done)))


@pytest.mark.parametrize(
    ("jobs", "done", "volume"), [(0, 0, "0 of 0"), (5, 3, "3, all of which arrived in the warm-up")]
)
def test_a_run_in_which_no_job_arrives(jobs, done, volume):
    headline, said, _, *rest = blocks(without_visits(jobs, done))
    assert headline == f"toy: first, 1 replication of 1 round, seed 7. {NO_INTERVALS}"
    assert said == f"Jobs done: {volume}. Cancelled rounds: 0 of 1."
    why = "Why nothing trades: No job arrived in the measured time, so there was nothing to trade."
    assert rest == ([] if done else [why])


def test_a_run_with_nothing_finished_says_only_that():
    results = results_of([{"rounds": 2}, {}], unfinished=2, skipped=3)
    assert sentences(results) == blocks(results)
    assert blocks(results) == [
        f"toy: 2 points, each with 1 replication of 1 to 2 rounds, seed 7. {NO_INTERVALS} "
        "Skipped because of blank or invalid cells: 3 trace rows. "
        "INCOMPLETE: this covers 0 of 2 replications."
    ]


def test_an_unfinished_point_is_left_out():
    results = sweep(("A", 1, [5], 8, 0), ("B", 1, [], 8, 0), unfinished=1)
    assert list(results.summary("welfare")["mean"]) == [5]
    assert results.compare("A", "B").difference.isna().all()
    assert not any("same arrivals" in sentence for sentence in sentences(results))


@cache
def of_many_points(count):
    lies = [{"point": p, "verdict": "unprofitable"} for p in range(count) for _ in range(2)]
    return sweep(*(("A", rate, [1], 8, 0) for rate in range(count)), deviations=lies)


@pytest.mark.parametrize(("count", "lengths"), [(12, [12, 12, 24]), (32, [30 + 1, 60 + 1])])
def test_long_tables_are_cut(count, lengths):
    tables = [block for block in blocks(of_many_points(count)) if isinstance(block, Table)]
    assert [len(table.rows) for table in tables] == lengths


def test_efficiency_is_total_welfare_over_the_total_bound():
    # A job worth 10 times its round meets a provider who costs 2, and who asks for more.
    bids = []
    for round in range(1, 5):
        place = {"point": 1, "replication": 1, "round": round}
        job = {"agent": "J", "side": "requester", "true_price": 10 * round}
        bids += [place | job, place | {"agent": "P", "true_price": 2, "reported_price": 9}]
    rounds = [{"point": 1, "round": round} for round in range(1, 5)]
    rounds += rows("round welfare", (1, 8), (2, 0), (3, 28), (4, 10), point=1, replication=1)
    point = {"replications": 2, "rounds": 4, "cluster_rounds": 2}
    results = results_of([{}, point], rounds=[{"round": 1, "welfare": 99}, *rounds], bids=bids)
    # The two stretches reach 8 of 26 and 38 of 66, which is 5 under and 5 over a half.
    expected = (1, "first", 8, *around(0.5, T * 10 / 92))
    columns = "point mechanism rounds mean ci_low ci_high"
    assert_rows(results.efficiency(points=[1]), columns, expected)
    sampled = [results.efficiency(rounds=5, points=[1]) for _ in range(3)]
    assert sampled[0].rounds[0] == 5 and all(each.equals(sampled[0]) for each in sampled)


def test_rounding_is_not_printed_as_money():
    # This auction pays out exactly what it takes in.
    data = scenario("sbba", {"size": 1}, {"size": 1, "bids": 1}, tasks=1, replications=4)
    game = {"workers": ["truthful", {"scale": 9}], "agents": 20}
    results = run(data)
    assert 0 < results.rounds["platform_utility"].abs().max() < 1e-12
    assert results.summary("platform_utility")[["mean", "ci_high"]].to_numpy().tolist() == [[0, 0]]
    adapted = ms.equilibrium(data | {"equilibrium": game}, workers=1, progress=False)
    market = market_of([("a", 1), ("a", 1)], [[("aa", 0)]])
    outcome = ms.Outcome(market, {"J1": 0.1, "J2": 0.2}, {"P1": (0, 0.3)})
    assert outcome.platform_utility != 0
    assert not re.search(r"\de-\d", f"{results} {adapted} {outcome}")


def test_small_money_is_not_taken_for_rounding():
    tiny = rows("round payments platform_utility", (1, 3e-16, 2e-16))
    assert results_of([{}], rounds=tiny).summary("platform_utility")["mean"].item() == 2e-16
