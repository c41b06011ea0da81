"""Each measure beside plain pandas on the public tables, and beside the closed forms of a queue."""

import math
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, refusal, run
from queueing import FOREVER, Queue
from scipy import stats

import market_sim as ms
from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.report_contents import contents_of
from market_sim.analysis.report_exercises import exercises
from market_sim.analysis.results import run_of

UNIT = ["point", "replication"]
COMMISSION, POSTED = {"commission": {"fare": 8}}, {"posted-mm": {"fee": 7, "pay": 6.5}}
AMOUNTS = ["welfare", "payments", "jobs_done", "social_cost"]
OTHERS = [
    "overpayment", "fill_rate", "wait_p50", "wait_p90", "utilisation", "earnings_rate",
    "earnings_gini", "payments / jobs_done", "social_cost * fill_rate",
]  # fmt: skip
INTERVAL, SERVICE_TIME = "platform.interval", 2.5


def taxis(riders=(), drivers=(), **keys):
    """The dear drivers are never hired, and wait through the whole run on one visit."""
    jobs = {"arrivals": {"poisson": 3}, "value": {"uniform": [5, 20]}, "patience": 3}
    cars = {"arrivals": {"initial": 6}, "cost": {"uniform": [1, 7]}, "return_after": 0.25}
    return {
        "duration": 24,
        "warm_up": 6,
        "replications": 3,
        "tasks": 1,
        "platform": {"mechanism": COMMISSION},
        "requesters": {"riders": jobs | dict(riders)},
        "providers": {
            "drivers": cars | {"patience": 4} | dict(drivers),
            "dear": {"arrivals": {"initial": 2}, "cost": 50, "patience": FOREVER},
        },
        **keys,
    }


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """Only `service_time` keeps anybody busy, and the points differ in their interval."""
    sweep = {"platform.mechanism": [COMMISSION, POSTED], INTERVAL: [1, 3]}
    data = taxis(drivers={"service_time": SERVICE_TIME}, sweep=sweep)
    return run(data, tmp_path_factory.mktemp("served") / "out")


@pytest.fixture(scope="module")
def failing():
    drivers = {"reliability": 0.7, "service_time": 0.5}
    platform = {"mechanism": COMMISSION, "pay": "on_delivery"}
    return run(taxis({"work_time": {"exponential": 2}}, drivers, platform=platform))


@pytest.fixture(scope="module")
def version_1():
    return ms.load_results(ROOT / "tests/data/results-v1")


@pytest.fixture(scope="module")
def version_2():
    return ms.load_results(ROOT / "tests/data/results-v2")


def by_hand(results, warm_up):
    """A row for each replication, with the amounts as totals."""
    rows = {}
    for unit, rounds in results.rounds.groupby(UNIT):
        visits, bids, hires = (
            table[(table[UNIT] == list(unit)).all(axis=1)]
            for table in (results.visits, results.bids, results.deliveries)
        )
        rounds, end = rounds[rounds["time"] > warm_up], rounds["time"].max()

        def length(since, until, end=end):
            return (until.fillna(end).clip(warm_up, end) - since.clip(warm_up, end)).sum()

        jobs = visits[(visits["side"] == "requester") & (visits["arrived"] >= warm_up)]
        waits = (jobs["left"] - jobs["arrived"])[jobs["status"] == "served"]
        providers = visits[visits["side"] == "provider"]
        busy = length(hires["started"], hires["finished"])
        if len(results.services):
            hired = providers.loc[providers["status"] == "served", "left"]
            busy = length(hired, hired + SERVICE_TIME)
        time = busy + length(providers["arrived"], providers["left"])
        offers = bids[(bids["side"] == "provider") & bids["round"].isin(rounds["round"])]
        earned = offers.groupby("agent")["transfer"].sum().to_numpy()
        paid, cost = rounds["payments"].sum(), offers.loc[offers["won"], "true_price"].sum()
        filled = len(waits) / jobs["left"].notna().sum()
        rows[unit] = {
            **rounds[AMOUNTS[:3]].sum(),
            "social_cost": cost,
            "overpayment": (paid - cost) / cost,
            "fill_rate": filled,
            "wait_p50": waits.median(),
            "wait_p90": waits.quantile(0.9),
            "utilisation": busy / time,
            "earnings_rate": paid / time,
            "earnings_gini": abs(earned[:, None] - earned).mean() / (2 * earned.mean()),
            "payments / jobs_done": paid / rounds["jobs_done"].sum(),
            "social_cost * fill_rate": cost * filled,
            "round": len(rounds),
            "time": end - warm_up,
            "run": 1,
        }
    return pd.DataFrame(rows).T.rename_axis(UNIT)


@pytest.fixture(scope="module")
def expected(served):
    return by_hand(served, 6)


def values(expected, measure, per):
    """With a column for each point."""
    return (expected[measure] / (expected[per] if measure in AMOUNTS else 1)).unstack("point")


def student(sample):
    half = stats.t.ppf(0.975, len(sample) - 1) * sample.sem()
    return np.array([sample.mean(), sample.mean() - half, sample.mean() + half]).T


@pytest.mark.parametrize(
    ("name", "warm_up"), [("served", 6), ("failing", 6), ("version_1", 1), ("version_2", 0)]
)
def test_every_measure_is_what_plain_pandas_gives(request, name, warm_up):
    results = request.getfixturevalue(name)
    # In the first folder, jobs arrive at the very end of the warm-up, and are a part of it.
    expected = by_hand(results, warm_up + 1e-12 * (name == "version_1"))
    cases = [(m, per) for m in AMOUNTS for per in ("round", "time", "run")]
    for measure, per in [*cases, *((m, "time") for m in OTHERS), ("fill_rate", "run")]:
        found = results.summary(measure, per)[["mean", "ci_low", "ci_high"]].to_numpy()
        assert found == pytest.approx(student(values(expected, measure, per))), (measure, per)


def test_those_runs_have_the_hard_cases(served, failing):
    assert {"failed", "served", "expired", "waiting"} <= set(failing.visits["status"])
    assert len(failing.deliveries) and failing.services.empty and served.deliveries.empty
    dear = served.visits.query("group == 'dear'")
    assert (dear["arrived"] == 0).all() and (dear["status"] == "waiting").all()


def test_a_provider_comes_back_when_its_logged_service_is_over():
    results = run(taxis(drivers={"service_time": {"exponential": 2}}, replications=1))
    visits = results.visits.sort_values("visit")
    visits["back"] = visits.groupby("agent")["arrived"].shift(-1)
    both = results.services.merge(visits, left_on=["agent", "started"], right_on=["agent", "left"])
    assert len(both) == len(results.services) == results.rounds["providers_hired"].sum()
    both = both.dropna(subset="back")
    assert len(both) > 10 and both["back"].to_numpy() == pytest.approx(both["finished"] + 0.25)


def test_a_stepped_run_has_the_same_services():
    data = taxis(drivers={"service_time": {"exponential": 2}}, replications=1)
    simulation = ms.Simulation(data)
    while not simulation.done:
        simulation.step()
    pd.testing.assert_frame_equal(simulation.results().services, run(data).services)


def test_a_replication_may_span_chunks(served, expected, monkeypatch):
    whole = LoggedRun.scan

    def in_pieces(*arguments):
        return (rows.slice(i, 150) for rows in whole(*arguments) for i in range(0, len(rows), 150))

    monkeypatch.setattr(LoggedRun, "scan", in_pieces)
    results = ms.load_results(served.folder)
    for measure in ("fill_rate", "wait_p90", "earnings_gini"):
        means = values(expected, measure, "run").mean()
        assert results.summary(measure)["mean"].to_numpy() == pytest.approx(means)


def test_a_warm_up_that_ends_between_rounds_does_not_inflate_earnings():
    """One driver is paid 6 in every round, and works for half of the time until the next."""
    drivers = {"arrivals": {"initial": 1}, "cost": 1, "service_time": 2, "return_after": 0}
    data = taxis({"value": 20}, drivers, warm_up=7, replications=1)
    del data["providers"]["dear"]
    results = run(data, overrides={INTERVAL: 4})
    assert results.summary("earnings_rate")["mean"].item() == pytest.approx(6 / 4)
    assert results.summary("utilisation")["mean"].item() == pytest.approx(0.5)


@pytest.mark.parametrize("measure", ["welfare", "social_cost", *OTHERS])
def test_a_comparison_is_paired_by_replication(served, expected, measure):
    own = values(expected, measure, "time")
    gaps = pd.DataFrame({1: own[2] - own[0], 3: own[3] - own[1]})
    found = served.compare("commission", "posted-mm", measure, per="time").set_index(INTERVAL)
    assert list(found.index) == [1, 3] and found.to_numpy() == pytest.approx(student(gaps))


@pytest.mark.parametrize(("measure", "per"), [("welfare", "time"), ("fill_rate", "round")])
def test_a_table_has_each_mean_and_half_width_in_its_cell(served, expected, measure, per):
    table = served.table(measure, rows=INTERVAL, per=per)
    assert list(table.index) == [1, 3]
    assert list(table.columns) == list(served.points["mechanism"].unique())
    wanted = student(values(expected, measure, per))
    for cell, (mean, _, high) in zip(table.T.to_numpy().flat, wanted, strict=True):
        step = 10.0 ** -len(cell.split(" ± ")[0].partition(".")[2])
        assert list(map(float, cell.split(" ± "))) == pytest.approx(
            [mean, high - mean], abs=step / 2
        )
    assert served.table(measure, "mechanism", INTERVAL, per).T.equals(table)
    latex = served.table(measure, rows=INTERVAL, per=per, latex=True)
    for interval, *cells in table.itertuples():
        assert " & ".join([f"{interval:g}", *cells]).replace("±", r"$\pm$") + r" \\" in latex


def test_a_table_of_mechanisms_alone_has_one_row(version_1):
    table = version_1.table("fill_rate")
    assert list(table.index) == ["fill_rate"] and list(table.columns) == ["imc-mm", "clock-mm"]


def test_swept_arguments_leave_the_columns_labels():
    paths = [f"platform.mechanism.commission.{name}" for name in ("fare", "rate")]
    sweep = {paths[0]: [8, 9], paths[1]: [0.1, 0.2], "duration": [7, 8]}
    results = run(taxis(replications=1, sweep=sweep))
    table = results.table("payments", rows=[*paths, "duration"])
    assert list(table.columns) == ["commission"]
    assert list(table["commission"].astype(float)) == pytest.approx(
        list(results.summary("payments")["mean"]), rel=1e-3
    )
    assert "several points, which differ in duration" in refusal(results.table, "payments", *paths)


def test_unlike_intervals_are_compared_per_unit_of_time(served, expected, cli):
    welfare = values(expected, "welfare", "time").mean().to_numpy()
    contents = contents_of(served)
    said = [
        cli("summary", served.folder).out,
        contents.answer,
        *(s for own in contents.findings.values() for s in own),
    ]
    said += [caption for caption, _ in contents.tables.values()]
    said += [cli("summary", served.folder, "--baseline", "commission").out]
    said += [cell.lead + cell.code for cell in exercises(run_of(served))]
    assert "per round" not in " ".join(" ".join(said).split())
    shown = [float(row[-1].split()[0]) for row in contents.tables["welfare"][1].rows]
    assert shown == pytest.approx(welfare, abs=0.5)

    ax = ms.figures.sweep(served)
    drawn = [line.get_ydata() for line in ax.lines if len(line.get_ydata()) == 2]
    assert np.ravel(drawn) == pytest.approx(welfare) and "per unit of time" in ax.get_ylabel()
    assert "per unit of time" in ms.figures.by_point(served).get_xlabel()
    bars = ms.figures.surplus(served).containers
    assert sum(np.array([bar.get_width() for bar in own]) for own in bars) == pytest.approx(welfare)
    assert ms.figures.sweep(served, "cancelled").get_ylabel() == "mean per round"


@pytest.mark.slow
def test_equilibria_are_compared_per_unit_of_time_too():
    """Two jobs that are worth 10 come in each round, and each is done at a cost of 1."""
    data = {
        "duration": 4,
        "replications": 2,
        "tasks": 1,
        "platform": {"mechanism": COMMISSION},
        "requesters": {"riders": {"arrivals": {"per_round": 2}, "value": 10}},
        "providers": {"drivers": {"arrivals": {"per_round": 2}, "cost": 1}},
        "sweep": {INTERVAL: [1, 2]},
        "equilibrium": {"drivers": ["truthful", {"scale": 9}], "agents": 10},
    }
    results = ms.equilibrium(data, workers=1, progress=False)
    assert set(results.outcomes["truthful_welfare"]) == {18}
    caption, table = contents_of(results).tables["outcomes"]
    assert "per unit of time" in caption and {(r[0], r[-3]) for r in table.rows} == {
        ("0", "18"),
        ("1", "9"),
    }
    ax = ms.figures.equilibrium_outcomes(results)
    assert "per unit of time" in ax.get_xlabel() and set(ax.lines[0].get_xdata()) == {18, 9}


def test_the_notebook_works_per_unit_of_time_too(served, expected):
    names = {"results": served, "pd": pd, "stats": stats}
    for code in (cell.code for cell in exercises(run_of(served))):
        if code.startswith(("measures =", "def paired")):
            exec(code.partition("\noverrides =")[0], names)
    welfare = expected["welfare"] / expected["time"]
    assert names["runs"]["welfare"].to_numpy() == pytest.approx(welfare)
    doubled = ms.load_results(served.folder)
    doubled.rounds["welfare"] *= 2
    gaps = names["paired"](served, doubled)["difference"].to_numpy()
    assert gaps == pytest.approx(welfare.groupby("point").mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--measure", "fill_rat"], "fill_rate"),
        (["--measure", "payments / job_done"], "unknown measure"),
        (["--measure", "payments / cancelled"], "divides by zero .* cancelled is 0"),
        (["--measure", "0 / cancelled", "--baseline", "commission"], "divides by zero"),
        (["--measure", "payments /"], "cannot read"),
        (["--rows", "duration"], "was not swept"),
        (["--columns", "duration"], "was not swept"),
        (["--rows", "mechanism"], "already"),
        (["--per", "hour"], "per"),
        (["--baseline", "imc-mm"], "imc-mm"),
        (["--baseline", "commission", "--rows", INTERVAL], "exclude each other"),
    ],
)
def test_a_bad_request_is_refused_in_words(served, cli, options, message):
    status, out, err = cli("summary", served.folder, *options)
    assert (status, out) == (2, "") and re.search(message, " ".join(err.split()))


def test_the_command_prints_measures_that_fit_a_terminal(served, cli):
    names = OTHERS[1:6]
    options = [word for measure in names for word in ("--measure", measure)]
    status, out, _ = cli("summary", served.folder, *options)
    assert status == 0 and max(map(len, out.splitlines())) <= 100
    for measure in names:
        assert all(cell in out for cell in served.table(measure).to_numpy().flat)
    latex = cli("summary", served.folder, "--rows", INTERVAL, "--latex").out
    assert latex.strip() == served.table("welfare", per="time", latex=True).strip()


@pytest.fixture(scope="module")
def half_empty():
    """Under the second fare nothing trades. Costs are 0, and a group's name is awkward."""
    data = taxis(drivers={"cost": 0}, duration=10, replications=2)
    data["requesters"]["riders"]["attributes"] = {"zone": "a"}
    data["sweep"] = [
        {
            "platform.mechanism": [{"commission": {"fare": 7.1}}, {"commission": {"fare": 40}}],
            "requesters.riders.attributes.zone": ["50% & $x_1$", "\\input{a}"],
        }
    ]
    return run(data)


def test_a_measure_that_some_replications_lack_is_never_a_quiet_nan(half_empty):
    with pytest.warns(ms.InputWarning, match="4 replications .* no job was served"):
        assert half_empty.summary("wait_p50")["point"].tolist() == [0, 1]
    with pytest.warns(ms.InputWarning):
        assert list(half_empty.table("wait_p50").iloc[:, 1]) == ["n/a", "n/a"]
    assert "wait_p50 is unknown" in refusal(half_empty.summary, "wait_p50 + 1")
    assert "cost nothing" in refusal(half_empty.summary, "overpayment")
    guarded = half_empty.summary("payments / jobs_done if jobs_done > 0 else 0")
    assert guarded["mean"].tolist() == pytest.approx([5.325, 5.325, 0, 0])


def test_users_text_stays_text_in_latex(half_empty):
    latex = half_empty.table("fill_rate", latex=True)
    assert r"50\% \& \$x\_1\$" in latex and r"\textbackslash{}input\{a\}" in latex


def test_an_old_folder_does_not_pass_service_for_time_away(version_1):
    folder = Path(shutil.copytree(version_1.folder, "old"))
    text = (folder / "scenario.yaml").read_text()
    (folder / "scenario.yaml").write_text(text.replace("bids: 2", "bids: 2\n    service_time: 1"))
    assert "too old" in refusal(ms.load_results(folder).summary, "utilisation")


def queue_measures(queue, interval, duration, busy):
    """Work takes 1 on average, as a job's `work_time` or as a provider's `service_time`."""
    jobs = {"arrivals": {"poisson": queue.rate}, "value": 10}
    servers = {"arrivals": {"initial": queue.servers}, "cost": 1, "return_after": 0}
    (jobs if busy == "work_time" else servers)[busy] = {"exponential": 1}
    data = {
        "duration": duration,
        "warm_up": 10,
        "replications": 8,
        "tasks": 1,
        "platform": {"mechanism": COMMISSION, "interval": interval},
        "requesters": {"jobs": jobs | ({"patience": FOREVER} if queue.is_patient else {})},
        "providers": {"servers": servers | {"patience": FOREVER}},
    }
    results = run(data)

    def agrees(measure, exact, within):
        """The 99.9% interval has the exact figure, and is narrow enough for that to tell."""
        mean, high = results.summary(measure)[["mean", "ci_high"]].iloc[0]
        half = (high - mean) * stats.t.ppf(0.9995, 7) / stats.t.ppf(0.975, 7)
        assert abs(mean - exact) <= half < within * exact, (measure, mean, half, exact)

    return agrees


@pytest.mark.slow
@pytest.mark.parametrize("busy", ["work_time", "service_time"])
def test_a_loss_system_has_erlangs_fill_rate_and_carried_load(busy):
    queue = Queue(servers=5, rate=4, is_patient=False)
    agrees, filled = queue_measures(queue, 0.1, 250, busy), 1 - queue.in_rounds(0.1)
    assert filled == pytest.approx(1 - queue.erlang(), abs=0.03)
    agrees("fill_rate", filled, 0.08)
    agrees("utilisation", queue.rate * filled / queue.servers, 0.1)
    agrees("earnings_rate", 6 * queue.rate * filled / queue.servers, 0.1)
    # A job that is served has waited only for the next round.
    agrees("wait_p50", 0.05, 0.12)
    agrees("wait_p90", 0.09, 0.05)


def wait_percentile(queue, interval, share):
    """Erlang C in rounds, first come first served, from the chain of the number of jobs there."""
    states = np.arange(120)
    busy, finishes = np.minimum(states, queue.servers), -math.expm1(-interval)
    ending = stats.binom.pmf(states[:, None] - states, busy[:, None], finishes)

    def coming(time):
        return stats.poisson.pmf(states - states[:, None], queue.rate * time)

    chance = np.linalg.matrix_power(ending @ coming(interval), 2000)[0]
    waits, weights = [], []
    for since in (np.arange(50) + 0.5) * interval / 50:  # from the last round to a job's arrival
        ahead = chance @ ending @ coming(since)
        for rounds in range(1, 100):
            waits.append(rounds * interval - since)
            weights.append(ahead[: queue.servers].sum() / 50)
            ahead = np.where(states < queue.servers, 0, ahead) @ ending
    assert np.dot(waits, weights) == pytest.approx(queue.in_rounds(interval), rel=1e-3)
    order = np.argsort(waits)
    return np.array(waits)[order][np.cumsum(np.array(weights)[order]).searchsorted(share)]


@pytest.mark.slow
def test_a_patient_queue_has_erlangs_waits():
    queue = Queue(servers=5, rate=2.8, is_patient=True)
    agrees = queue_measures(queue, 0.5, 600, "work_time")
    agrees("utilisation", queue.rate / queue.servers, 0.1)
    agrees("wait_p50", wait_percentile(queue, 0.5, 0.5), 0.25)
    agrees("wait_p90", wait_percentile(queue, 0.5, 0.9), 0.5)
