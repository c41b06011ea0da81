"""`init --from` drafts a scenario, and `validate` says what it understood."""

from pathlib import Path

import pandas as pd
import pytest
import yaml
from helpers import run, saved
from table_files import FORMS, HEADER, ROWS, workbook
from traces import jobs_from

import market_sim as ms

pytestmark = pytest.mark.filterwarnings("ignore::market_sim.InputWarning")


def drafted(cli, content, name="jobs.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    assert cli("init", "--from", name).status == 0
    assert cli("validate", "jobs.yaml").status == 0
    return yaml.safe_load(Path("jobs.yaml").read_text("utf-8"))["requesters"]["jobs"]


@pytest.mark.parametrize("name", FORMS)
def test_a_draft_from_each_form(cli, name):
    jobs = drafted(cli, FORMS[name], name)
    assert jobs == {
        "arrivals": {"trace": name, "time": "at", "unit": "minutes"},
        "attributes": {"fare": {"column": "fare"}},
        "value": {
            "formula": "paid * times",
            "paid": {"column": "fare", "unit": "money"},
            "times": {"uniform": [1, 2]},
        },
        "patience": {"column": "wait"},
    }
    assert "# tasks: {column: zone}" in Path("jobs.yaml").read_text("utf-8")


def trips(count=150):
    """One every two minutes. Each takes 6 to 12 minutes, and waits for 3 to 9."""
    start = pd.Timestamp("2026-03-02 08:00")
    pickups = [start + pd.Timedelta(minutes=2 * n) for n in range(count)]
    return "pickup,dropoff,fare,wait\n" + "".join(
        f"{at},{at + pd.Timedelta(minutes=6 + n % 7)},{8 + n % 5},{3 + n % 4 * 2}\n"
        for n, at in enumerate(pickups)
    )


def test_a_draft_compares_the_commission_with_two_designs(cli):
    assert drafted(cli, trips())["work_time"] == {"until": "dropoff"}
    results = run("jobs.yaml", overrides={"replications": 2})
    assert results.points["mechanism"].tolist() == [
        "commission(fare=fare, rate=0.25, surge=0)",
        "posted-mm(notice=4)",  # rounds are 5 minutes apart, and a worker's visit lasts 15
        "standing-mm",
    ]
    assert (results.summary("fill_rate")["mean"] > 0.3).all()
    today = results.visits.query("point == 0")
    served = today.query("side == 'requester' and status == 'served'")
    assert served["transfer"].abs().tolist() == served["attribute_fare"].tolist()
    costs = today.query("side == 'provider'").groupby(["replication", "agent"])["hidden_usual_cost"]
    assert (costs.size() > 1).all() and (costs.nunique() == 1).all()
    assert "made up" in Path("jobs.yaml").read_text()


def test_the_notice_of_a_draft_exceeds_the_longest_patience(cli):
    drafted(cli, trips().replace(",9\n", ",61\n"))
    assert "{posted-mm: {notice: 14}}" in Path("jobs.yaml").read_text()


@pytest.mark.parametrize(
    ("heading", "cell", "work_time"),
    [
        ("duration_sec", "300", {"column": "duration_sec", "unit": "seconds"}),
        ("Trip Duration", "00:05:00", {"column": "Trip Duration"}),
        ("wait duration", "5", None),
        ("ended", "2026-03-01 08:00", None),  # before every arrival, so it is no trip's end
    ],
)
def test_a_draft_finds_the_lengths_of_trips(cli, heading, cell, work_time):
    rows = "".join(f"2026-03-02 08:{n:02},7,{cell}\n" for n in range(30))
    assert drafted(cli, f"placed,fare,{heading}\n{rows}").get("work_time") == work_time


def test_places_two_time_columns_and_bad_rows(cli):
    text = "Date,Time,pickupLatitude,pickupLongitude,Total Amount\n" + "".join(
        f"2026-03-02,08:{n:02},{48.8 + n / 500},{2.3 + n % 7 / 99},{n - 1}\n" for n in range(50)
    )
    jobs = drafted(cli, text)
    assert jobs["arrivals"]["time"] == ["Date", "Time"] and jobs["arrivals"]["on_invalid"] == "skip"
    assert jobs["location"]["lon"] == {"column": "pickupLongitude"}
    assert run("jobs.yaml", overrides={"replications": 1}).rounds["jobs_done"].sum() > 0


def test_no_header_and_unix_times(cli):
    arrivals = drafted(cli, "a 1700000000 5\nb 1700000060 5\n")["arrivals"]
    assert (arrivals["time"], arrivals["time_format"]) == ("column_2", "unix")


def test_a_draft_is_told_how_to_read_the_file(cli):
    Path("a.csv").write_bytes("at:fare:север\n1:5:6\n".encode("cp1251"))
    Path("b.xlsx").write_bytes(workbook(A=[HEADER, *ROWS], B=[HEADER, ROWS[0]]))
    assert cli("init", "--from", "a.csv", "--encoding", "cp1251", "--delimiter", ":")[0] == 0
    assert "север: numbers" in Path("a.yaml").read_text("utf-8")
    assert "1 used" in cli("validate", "a.yaml")[1]
    assert cli("init", "--from", "b.xlsx", "--sheet", "b")[0] == 0
    assert "1 used" in cli("validate", "b.yaml")[1]
    assert "Add --from" in cli("init", "--sheet", "b")[2]


def test_headings_stay_text(cli):
    jobs = drafted(cli, 'time,"fare\nseed: 5 # {x}",\x1b[31m\u2028x\n1,2,3\n')
    assert jobs["attributes"]["fare"] == {"column": "fare\nseed: 5 # {x}"}
    assert "seed" not in yaml.safe_load(Path("jobs.yaml").read_text("utf-8"))


def test_nothing_is_overwritten(cli):
    Path("jobs.csv").write_bytes(FORMS["jobs.csv"])
    Path("jobs.yaml").write_text("mine")
    status, _, err = cli("init", "--from", "jobs.csv")
    assert status == 2 and "exists already" in err and Path("jobs.yaml").read_text() == "mine"


def test_validate_shows_what_it_understood(cli):
    rows = ["13/03/2026 08:00,5,a,car", "14/03/2026 08:00,9.5,a,", "14/03/2026 09:00,,a,car"]
    rows += ["14/03/2026 09:00,-1,a,car", "15/03/2026 09:00,1,b,car"]
    Path("jobs.csv").write_text("\n".join(["at,fare,side,by", *rows]))
    options = {"on_missing": "skip", "on_invalid": "skip", "where": {"side": "a"}}
    data = jobs_from(jobs={"attributes": {"by": {"column": "by"}}}, **options)
    assert cli("validate", saved(data)).out.splitlines()[2:] == [
        "jobs.csv, for the group 'jobs': text with commas",
        "  rows     2 used; dropped: 1 with a blank, 1 invalid, 1 by `where`",
        "  at       timestamps such as '13/03/2026 08:00', day first",
        "    first  2026-03-13 08:00:00, which is time 0 minutes, on line 2",
        "    last   2026-03-14 08:00:00, which is time 1,440 minutes, on line 3",
        "  fare     5 to 9.5",
        "  by       1 name: 'car'; 1 blank",
    ]


def test_a_draft_offers_a_filter_and_a_lie_that_get_a_verdict(cli):
    rows = (f"2026-03-02 {8 + n // 60:02}:{n % 60:02},{10 + n % 7},done" for n in range(120))
    Path("rides.csv").write_text("\n".join(["placed,fare,Booking Status", *rows]))
    assert cli("init", "--from", "rides.csv").status == 0
    draft = Path("rides.yaml").read_text().replace("VALUE", "done")
    for line in ("where:", "deviations:", "  - {group"):
        assert f"# {line}" in draft
        draft = draft.replace(f"# {line}", line)
    Path("rides.yaml").write_text(draft)
    assert (ms.run("rides.yaml", progress=False).deviations["clusters"] >= 5).sum() == 3


@pytest.mark.slow
def test_the_report_on_a_draft_says_which_side_is_made_up(cli):
    Path("rides.csv").write_text("at,fare\n" + "".join(f"{n},{10 + n % 7}\n" for n in range(40)))
    assert cli("init", "--from", "rides.csv").status == 0
    (workers,) = yaml.safe_load(Path("rides.yaml").read_text())["providers"]
    assert cli("run", "rides.yaml", "--out", "out", "--report").status == 0
    page = Path("out/report.html").read_text("utf-8")
    for said in (
        "Every replication replays the same rows for jobs,",
        f"The arrivals of {workers} are not from a trace.",
        f"of jobs were replayed from rides.csv, and those of {workers} were generated.",
    ):
        assert said in page


def test_a_draft_that_cannot_be_read_says_so_at_once(cli):
    Path("rides.csv").write_text("at,fare\n03/04/2026 08:00,5\n04/04/2026 09:00,6\n")
    ran = cli("init", "--from", "rides.csv")
    assert ran.status == 0
    assert "It cannot be read as guessed." in ran.out
    assert cli("validate", "rides.yaml").status == 2
