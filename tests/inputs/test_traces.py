from datetime import datetime
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from helpers import assert_same_tables, refusal, run, saved, scenario

import market_sim as ms

pytestmark = pytest.mark.filterwarnings("ignore:nearly every round is empty")

ROWS = [
    (datetime(2019, 4, 3, 23, 30), "north|south", "12.5", "2"),
    (datetime(2019, 4, 3, 21, 0), "north", "7", "1"),
    (datetime(2019, 4, 13, 9, 15), "NA", "1250.25", "0.5"),
]


def replay(text, keys=(), **arrivals):
    Path("jobs.csv").write_text(text, "utf-8")
    jobs = {
        "arrivals": {"trace": "jobs.csv", "time": "at", "unit": "hours", **arrivals},
        "tasks": {"column": "where"},
        "value": {"column": "fare"},
        "patience": {"column": "wait"},
    }
    workers = {"arrivals": {"per_round": 4}, "cost": 1}
    data = {
        "platform": {"mechanism": "clock-mm", "interval": 0.75},
        "requesters": {"jobs": jobs},
        "providers": {"workers": workers},
    }
    return run(saved(data | dict(keys)))


def table(date="%Y-%m-%d %H:%M:%S", rows=ROWS, delimiter=","):
    lines = [
        ("at", "where", "fare", "wait"),
        *((f'"{at.strftime(date)}"', *rest) for at, *rest in rows),
    ]
    return "".join(delimiter.join(line) + "\n" for line in lines)


def jobs(results):
    visits = results.visits.query("side == 'requester'").sort_values("arrived")
    return visits[["arrived", "true_price"]].to_numpy().tolist()


@pytest.mark.parametrize(
    "date",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y, %H:%M",
        "%d-%b-%Y %H:%M",
        "%B %d, %Y %I:%M%p",
        "%Y-%m-%d %H:%M:%S.%f+02:00",
    ],
)
def test_spellings_of_dates(date):
    assert jobs(replay(table(date))) == [[0, 7], [2.5, 12.5], [228.25, 1250.25]]


def test_row_order_and_decimal_commas_change_nothing():
    tied = [*ROWS, (ROWS[0][0], "south", "3", "2")]
    assert_same_tables(
        replay(table(rows=tied)), replay(table(rows=tied[::-1], delimiter=";").replace(".", ","))
    )


@pytest.mark.parametrize("refund", ["($126.12)", "$(126.12)", "( $126.12 )", "-$126.12"])
def test_a_refund_is_read_as_negative(refund):
    rows = [*ROWS, (ROWS[0][0], "north", refund, "1")]
    assert "line 5" in (message := refusal(replay, table(rows=rows))) and "negative" in message
    assert "expected a number" in refusal(replay, table(rows=rows).replace(refund, "(126.12)"))


def test_waits_and_times_are_told_in_the_traces_unit():
    platform = {"mechanism": "pay-as-bid-mm", "interval": 0.75}
    results = replay(table(rows=ROWS[1:2]), {"platform": platform, "duration": 3})
    assert "mean wait of 0.75 hours" in str(results)  # until the first round
    assert "wait, hours" in str(results)
    assert ms.figures.queue(results).get_xlabel() == "time, hours"
    assert ms.figures.waiting(results).get_xlabel() == "time since arrival, hours"
    assert ms.figures.queue(run(scenario())).get_xlabel() == "time"
    plt.close("all")


def test_columns_give_tasks_and_patience():
    results = replay(table())
    bids = results.bids.query("side == 'requester'").drop_duplicates("agent")
    assert [list(tasks) for tasks in bids.tasks] == [["north"], ["north", "south"], ["NA"]]
    unserved = replay(table(), {"providers": {}, "duration": 240}).visits
    assert list(unserved.left - unserved.arrived) == [1, 2, 0.5]


def test_ambiguous_dates_name_the_setting():
    text = table("%d/%m/%Y %H:%M", ROWS[:2])
    assert "line 2: at: '03/04/2019 23:30' is ambiguous" in refusal(replay, text)
    assert jobs(replay(text, {"start": "2019-04-03"}, date_order="day_first")) == [
        [21, 7],
        [23.5, 12.5],
    ]


def test_blanks_are_an_error_or_are_counted():
    text = table().replace("north,7", ",7")
    assert "jobs.csv, line 3: where: the value is missing" in refusal(replay, text)
    with pytest.warns(ms.InputWarning, match="skipped 1 row"):
        results = replay(text, on_missing="skip")
    assert (
        jobs(results) == [[2.5, 12.5], [228.25, 1250.25]]
        and results.manifest["traces"][0]["skipped"] == 1
    )


def test_rows_outside_the_run_draw_a_warning():
    with pytest.warns(ms.InputWarning, match="2 rows will not arrive"):
        assert jobs(replay(table(), {"start": "2019-04-03 22:00", "duration": 9})) == [[1.5, 12.5]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (table(), {"unit": None}, "needs a unit"),
        (table(), {"trace": "job.csv"}, "Did you mean 'jobs.csv'"),
        (table(), {"time": "when"}, "there is no column 'when'"),
        (table().replace("21:00:00", "21:00:00+01:00"), {}, "only some times have a time zone"),
        (table().replace("2019-04-13", "April"), {}, "line 4: at: cannot read"),
        (table().replace("12.5", '"12,5"'), {}, "line 4: fare: '1250.25' does not fit"),
        (table(rows=[]), {}, "no row to replay"),
    ],
)
def test_a_bad_trace_is_located(text, options, message):
    assert message in refusal(replay, text, **options)


def test_another_trace_for_one_of_two_groups_is_another_scenario():
    Path("a.csv").write_text("at\n1\n")
    Path("b.csv").write_text("at\n2\n")
    traced = {"arrivals": {"trace": "a.csv", "time": "at"}}
    data = scenario("imc-mm", traced, traced)
    run(data, "out")
    other = {"providers.workers.arrivals.trace": "b.csv"}
    assert "different scenario" in refusal(run, data, "out", overrides=other)


def test_a_changed_trace_stops_a_resume_and_the_folder_opens_without_it():
    replay(table())
    first = run("scenario.yaml", "deep/out")
    assert_same_tables(run("deep/out/scenario.yaml"), first)
    Path("jobs.csv").write_text(table().replace("12.5", "13"))
    assert "jobs.csv has changed" in refusal(run, "scenario.yaml", "deep/out")
    Path("jobs.csv").unlink()
    assert "Jobs done" in str(ms.load_results("deep/out"))
