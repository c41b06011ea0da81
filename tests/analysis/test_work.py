"""What summaries, figures and reports make of work that takes time, failures and quitting."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import run, scenario

import market_sim as ms
from market_sim.analysis.logged_markets import Place
from market_sim.analysis.replay import Replay
from market_sim.analysis.report_contents import contents_of
from market_sim.analysis.report_sections import report_sections
from market_sim.analysis.results import run_of
from market_sim.analysis.summary import Summary
from market_sim.incentives.audit import AS_DELIVERED
from market_sim.mechanisms.catalogue import find_mechanism
from market_sim.support.text import number, percent

pytestmark = pytest.mark.filterwarnings("error")
WARM_UP, END = 4, 20


@pytest.fixture(autouse=True)
def _closing_figures():
    yield
    plt.close("all")


def lasting(clients=(), workers=(), mechanism="pay-as-bid-mm", **keys):
    """Workers who come back, for jobs of one task."""
    clients = {"arrivals": {"poisson": 3}, "size": 1, **dict(clients)}
    pool = {"arrivals": {"initial": 12}, "return_after": 0, "size": 1, "bids": 1}
    return scenario(mechanism, clients, pool | dict(workers), **{"tasks": 1, **keys})


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    clients = {"patience": 2, "work_time": {"exponential": 3}}
    workers = {"reliability": 0.7, "patience": 2, "quit": {"below": -1, "after": 3}}
    data = lasting(clients, workers, duration=END, warm_up=WARM_UP, replications=2)
    data["platform"]["pay"] = "on_delivery"
    return run(data, tmp_path_factory.mktemp("work") / "out")


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """Only the second point has work."""
    sweep = [{"platform.interval": [1]}, {"providers.workers.reliability": [0.5]}]
    return run(lasting(duration=8, sweep=sweep), tmp_path_factory.mktemp("mixed") / "out")


def said(results):
    return " ".join(str(results).split())


def jobs_of(results):
    return results.visits.query(f"side == 'requester' and arrived > {WARM_UP}")


def lines_of(ax):
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    colours = {line.get_color(): line.get_ydata() for line in ax.lines}
    keys = zip(labels, ax.get_legend().legend_handles, strict=True)
    return {label: colours[key.get_color()] for label, key in keys if label != "warm-up"}


def test_jobs_done_and_their_wait_count_those_that_failed(results):
    jobs = jobs_of(results)
    matched, failed = jobs.query("status in ('served', 'failed')"), jobs.query("status == 'failed'")
    wait = (matched["left"] - matched["arrived"]).mean()
    assert 0 < len(failed) < len(matched) < len(jobs)
    text = said(results)
    assert f"Jobs done: {len(matched)} of {len(jobs)} " in text
    assert f"a mean wait of {number(wait, 3)}" in text
    assert f"Of those done, {len(failed)} ({percent(len(failed) / len(matched))}) failed." in text
    clients = results.groups().iloc[0]
    assert clients[["share_served", "share_failed", "mean_wait"]].tolist() == pytest.approx(
        [(len(matched) - len(failed)) / len(jobs), len(failed) / len(jobs), wait]
    )


def test_the_figures_count_failed_jobs_as_matched(results):
    matched = jobs_of(results)["status"].isin(["served", "failed"]).mean()
    ax = ms.figures.waiting(results)
    assert ax.get_ylabel() == "share of visits matched"
    assert lines_of(ax)["clients"][-1] == pytest.approx(matched)
    failed = results.rounds.groupby("round")["jobs_failed"].mean()
    np.testing.assert_allclose(lines_of(ms.figures.volume(results))["of which failed"], failed)
    captions = {cell.figure: cell.caption for s in report_sections(results) for cell in s.cells}
    assert all("fail" in captions[name].lower() for name in ("volume", "prices", "waiting"))


def test_a_sweep_gives_the_failures_of_each_point(mixed):
    table, sums = Summary(run_of(mixed)).points_table(), mixed.rounds.groupby("point").sum()
    column = [row[table.header.index("of which failed")] for row in table.rows]
    assert column == ["0%", percent(sums["jobs_failed"][1] / sums["jobs_done"][1])]
    assert mixed.summary("jobs_failed")["point"].tolist() == [1]
    assert "of which failed" not in lines_of(ms.figures.volume(mixed, point=0))


def test_failures_are_named_when_little_is_delivered():
    text = said(run(lasting(workers={"reliability": 0}, duration=6)))
    assert "Why nothing is delivered: " in text and "is thin" not in text
    assert "100% were matched, and then failed" in text and "Raise reliability" in text


def times_of(results, start, end):
    """The providers' busy and idle time between two times, a row at a time."""
    hires, visits = results.deliveries, results.visits.query("side == 'provider'").fillna(end)
    return [
        sum(max(min(until, end) - max(since, start), 0) for since, until in spells.to_numpy())
        for spells in (hires[["started", "finished"]], visits[["arrived", "left"]])
    ]


def test_busy_time_is_cut_at_the_warm_up_and_at_the_end(results):
    hires, work = results.deliveries, run_of(results).totals.work
    assert hires["finished"].max() > END and len(hires.query(f"started < {WARM_UP} < finished"))
    busy, idle = times_of(results, WARM_UP, END)
    assert work[["busy", "idle"]].sum().tolist() == pytest.approx([busy, idle])
    delivered, quits = (
        hires.query(f"started > {WARM_UP}")["delivered"],
        results.visits["quit"].sum(),
    )
    shares = map(percent, (busy / (busy + idle), 1 - delivered.mean(), quits / 24))
    row = ["workers", next(shares), str(len(delivered)), next(shares), "24", next(shares)]
    assert quits and Summary(run_of(results)).work_table().rows == [row]
    assert " ".join(row) in said(results)
    contents = contents_of(results)
    assert contents.tables["work"][1].rows == [row]
    assert f"Of 24 providers, {quits} ({row[-1]}) quit." in contents.findings["The run"]
    assert "work" in [cell.figure for section in contents.sections for cell in section.cells]


def test_providers_who_never_leave_are_busy_or_idle_all_the_time():
    data = lasting({"work_time": 2.5}, duration=END, warm_up=WARM_UP)
    data["providers"] = {"day-1": data["providers"]["workers"]}
    (row,) = run_of(run(data, "out")).totals.work.itertuples()
    assert row.group == "day-1" and row.busy > 0
    assert row.busy + row.idle == pytest.approx(12 * (END - WARM_UP))


def test_the_figure_of_work_has_each_rounds_shares(results):
    lines, rounds = lines_of(ms.figures.work(results)), range(1, END + 1)
    busy, idle = np.transpose([times_of(results, end - 1, end) for end in rounds])
    np.testing.assert_allclose(lines["time busy"], busy / (busy + idle))
    delivered = results.deliveries.groupby("round")["delivered"].mean().reindex(rounds)
    np.testing.assert_allclose(lines["hires that fail"], 1 - delivered)
    left = results.visits.query("quit")["left"]
    np.testing.assert_allclose(
        lines["providers who have quit"], [sum(left <= t) / 24 for t in rounds]
    )


def test_only_what_a_point_has_is_shown(mixed):
    table = Summary(run_of(mixed)).work_table()
    assert table.header[-3:] == ["group", "hires", "hires failed"]
    assert [row[0] for row in table.rows] == ["1"]
    assert list(lines_of(ms.figures.work(mixed, point=1))) == ["hires that fail"]
    assert not ms.figures.work(mixed, point=0).axison
    code = [cell.code for section in report_sections(mixed) for cell in section.cells]
    assert "ms.figures.work(results, point=1);" in code


@pytest.mark.parametrize(
    ("clients", "workers", "cause"),
    [
        ({"work_time": 9}, {"arrivals": {"initial": 3}}, "Few providers were free"),
        ({"work_time": 99}, {"arrivals": {"initial": 3}}, "Few providers were free"),
        ({}, {"quit": {"below": 99, "after": 1}}, "Of the providers, 100% quit."),
        ({"work_time": 3}, {"arrivals": {"poisson": 0.3}, "return_after": None}, "The market is"),
        ({"work_time": 3, "value": 0}, {"cost": 1}, "A round has"),
    ],
)
def test_the_diagnosis_says_where_the_providers_went(clients, workers, cause):
    data = lasting(clients, workers)
    data["providers"]["workers"] = {
        k: v for k, v in data["providers"]["workers"].items() if v is not None
    }
    assert f" trades: {cause}" in said(run(data))


LEARNER = '''
import market_sim as ms


@ms.mechanism("NAME", single_requester=SINGLE, single_bid=True)
class Learner:
    """Its price depends on all that it has been told, and on the order."""

    def __init__(self):
        self.price = 9.0

    def observe(self, deliveries):
        for each in deliveries:
            news = (each.quality or 0) + each.time % 1 + int(each.jobs[0].rpartition("-")[2]) % 2
            self.price = 0.7 * self.price + 2.7 + news * each.delivered

    def clear(self, market, context):
        agents = range(len(market.jobs) + len(market.providers))
        assert not any("hidden" in market.facts.of(agent) for agent in agents)
        pairs = list(zip(market.jobs, market.providers))
        fees = {job.id: 0 if SINGLE else 10 for job, _ in pairs}
        hires = {provider.id: (0, self.price) for _, provider in pairs}
        return ms.Outcome(market, fees, hires, details={"price": self.price})
'''


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("pay", ["on_hire", "on_delivery"])
def test_a_replay_has_the_runs_memory_and_the_agreed_money(pay, single):
    name = f"learner-{pay}-{single}".lower().replace("_", "-")
    Path(f"{name}.py").write_text(LEARNER.replace("NAME", name).replace("SINGLE", str(single)))
    ms.load_plugin(f"{name}.py")
    clients = {"work_time": {"choice": [0, 0.3, 0.25, 0.6, 0.7]}}
    workers = {"reliability": 0.6, "delivers": {"uniform": [0, 1]}, "hidden": {"skill": 2}}
    data = lasting(clients, workers, name, duration=3, interval=0.3)
    data["platform"]["pay"] = pay
    results = run(data)
    rounds, jobs = results.rounds, results.bids.query("won and side == 'requester'")
    assert rounds["jobs_failed"].any()
    replay = Replay(run_of(results), find_mechanism(run_of(results).mechanism(0)))
    for round in (2, 3, 10, 10, 7):
        rule, market = replay.before(Place(0, 0, round)), results.market(round)
        assert rule.allocate(market).details["price"] == rounds["detail_price"][round - 1]
        earlier, done = rounds[: round - 1], jobs.query(f"round < {round}")
        income = done["true_price"].sum() if single else 10 * len(done)
        payments = (earlier["detail_price"] * earlier["providers_hired"]).sum()
        assert tuple(rule.ledger) == pytest.approx((income, payments))
    timeline = results.timeline()
    assert timeline.facts.of(len(timeline.jobs))["hidden"] == {"skill": 2, "reliability": 0.6}
    assert ms.clear(timeline, name).jobs


def test_an_audit_says_once_that_it_takes_hires_as_delivered(results):
    assert ms.audit(results, rounds=2, trials=2).notes.count(AS_DELIVERED) == 1
    rarely = {"reliability": {"choice": [1, 0], "weights": [999_999, 1]}}
    assert AS_DELIVERED in ms.audit(run(lasting((), rarely, duration=2)), trials=1).notes
    sure = run(lasting({"work_time": 1}, duration=2))
    assert AS_DELIVERED not in ms.audit(sure, trials=1).notes


def test_the_bounds_say_what_they_take_as_given(results, mixed):
    def warnings_of(results, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results.efficiency(**options)
        text = " ".join(str(each.message) for each in caught)
        return "every hire as delivered" in text, "arrivals as given" in text

    assert warnings_of(mixed, points=[0], hindsight=True) == (False, False)
    assert warnings_of(mixed, points=[1], hindsight=True) == (True, True)
    assert warnings_of(mixed, points=[1], rounds=1) == (True, False)
    quitting = run(lasting((), {"quit": {"below": 1, "after": 2}}, duration=2))
    assert warnings_of(quitting, hindsight=True) == (False, True)
    lead = report_sections(results)[-1].lead
    assert "every hire as delivered" in lead and "arrivals as given" in lead
    assert "every hire as delivered" in report_sections(mixed)[-1].lead


FLAT = """
import market_sim as ms


@ms.mechanism("NAME", single_requester=False, single_bid=True)
def flat(market):
    (job,), (provider,) = market.jobs, market.providers
    return ms.Outcome(market, {job.id: 2}, {provider.id: (0, 2)})
"""


@pytest.mark.parametrize(
    ("pay", "client", "worker"), [("on_hire", [11, 11], [9, 2]), ("on_delivery", [9, 9], [11, 4])]
)
def test_the_unseen_stakes_add_what_a_failure_sinks(pay, client, worker):
    """A job is worth 9 and costs 2. Both sides trade at 2, so a failure sinks 2 for one of them."""
    Path("flat.py").write_text(FLAT.replace("NAME", name := f"flat-{pay}".replace("_", "-")))
    ms.load_plugin("flat.py")
    both = {"arrivals": {"per_round": 1}, "size": 1}
    workers = both | {"bids": 1, "cost": 2, "reliability": 0.5}
    lies = [{"group": g, "policy": {"scale": 1.1}, "agents": 2} for g in ("clients", "workers")]
    data = scenario(name, both | {"value": 9}, workers, tasks=1, duration=8, deviations=lies)
    data["platform"]["pay"] = pay
    assert run(data).deviations[["unseen_gain", "unseen_loss"]].values.tolist() == [client, worker]


def test_a_lie_that_pays_a_rare_lasting_kind_is_not_called_unprofitable():
    """Doubling loses 0.29 a visit for 95%, and gains 13.86 for the rest, so it pays on average."""
    wage = {"choice": [29, 14], "weights": [95, 5]}
    workers = {"hidden": {"wage": wage}, "cost": {"formula": "wage"}, "policy": {"scale": 1.01}}
    clients = {"arrivals": {"per_round": 12}, "value": 30}
    lie = {"group": "workers", "policy": {"scale": 2}, "agents": 10}
    data = lasting(clients, workers, "pay-as-bid-sm", duration=40, replications=5, seed=2)
    results = run(data | {"deviations": [lie]})
    (row,) = results.deviations.itertuples()
    assert row.max_gain < 0 and row.verdict == "inconclusive"
    later = results.visits.query("side == 'provider' and visit > 0 and status == 'served'")
    most = later.groupby(["replication", "agent"])["transfer"].sum().max()
    assert (row.unseen_gain, row.unseen_loss) == pytest.approx((30 + most, 29.29 + most))


@pytest.mark.slow
def test_the_searches_find_that_those_paid_their_asks_mark_them_up():
    """Every worker is hired at any ask up to 30, and the truth loses a cost on each failure."""
    clients = {"arrivals": {"per_round": 4}, "value": 30, "work_time": 1.5}
    workers = {"arrivals": {"initial": 4}, "cost": 10, "reliability": 0.8}
    workers["quit"] = {"below": -5, "after": 3}
    data = lasting(clients, workers, "pay-as-bid-sm", duration=8, replications=10)
    data["platform"]["pay"] = "on_delivery"
    game = {"equilibrium": {"workers": ["truthful", {"scale": 2.5}]}}
    settled = ms.equilibrium(data | game, workers=1, progress=False)
    assert settled.shares.query("share == 1")["policy"].tolist() == ["scale(2.5)"]
    lie = {"group": "workers", "policy": {"scale": {"search": [1, 4]}}, "agents": 40}
    searched = run(data | {"deviations": [lie]})
    assert 2.8 < searched.searches.query("chosen")["value"].item() <= 3
    assert searched.deviations["verdict"].tolist() == ["profitable"]
