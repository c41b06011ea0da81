"""The small traces in tests/data/cases, each of which was once misread or refused."""

from pathlib import Path

import pytest
import yaml
from helpers import ROOT, refusal, run
from traces import planned, read

import market_sim as ms
from market_sim.experiments.plan import load_plan

CASES = ROOT / "tests/data/cases"


def case(name):
    return planned(CASES / f"{name}.yaml")


@pytest.mark.parametrize(
    ("name", "times", "warning"),
    [
        ("time-slots", [0, 60, 240], "read as a time slot"),
        ("unix-seconds", [0, 1, 3], "read as Unix seconds"),
        ("date-and-time", [0, 23, 49], ""),
        ("weekday", [0, 10], ""),
        ("dotted-time", [0, 15], ""),
        ("zone-names", [0, 15], ""),
        ("nan", [0, 120], "skipped 1 row"),
        ("refund", [0, 120], "skipped 1 row"),
    ],
)
def test_arrivals(name, times, warning):
    got = case(name)
    assert got.times == times
    assert warning in got.warnings if warning else not got.warnings


@pytest.mark.parametrize(
    ("name", "values", "was_misread"),
    [
        ("typed-number", [2.125, 3.375], True),
        ("typed-parquet", [2.125, 3.375], True),
        ("typed-and-text", [2.125, 7.5], True),
        ("hidden-sheet", [9, 8], True),
        ("cover-sheet", [9, 8], True),
        ("merged", [9, 8, 7], True),
        ("twelve-hour", [9, 8], True),
        ("paged", [9, 10, 11, 12] * 3, True),
        ("one-fraction", [9, 8], False),
        ("where-date", [9], False),
        ("json-lines", [9, 8], False),
    ],
)
def test_values(name, values, was_misread):
    got = case(name)
    assert (got.values, got.group.trace.is_corrected) == (values, was_misread)
    assert got.group.trace.dropped[:2] == (0, 0)


def test_only_a_misread_file_has_another_fingerprint_than_in_release_0_2():
    names = ("weekday", "typed-number")
    kept, other = (load_plan(CASES / f"{name}.yaml").fingerprint[:12] for name in names)
    assert kept == "03c469a35ce7" and other != "601e0fe6f852"


def test_a_typed_time_of_day_is_no_length():
    assert "line 2: due: '08:30:00'" in (said := refusal(case, "time-of-day"))
    assert "{until: due}" in said
    path = "requesters.orders.patience"
    plan = load_plan(CASES / "time-of-day.yaml", [(path, {"until": "due"})])
    assert plan.points[0].prepared.groups[0].typical("patience").tolist() == [30, 30]


def test_an_uncalculated_formula_is_refused():
    assert "line 2: fee: this formula has never been calculated" in refusal(case, "uncalculated")


def test_a_pattern_heeds_am_and_pm():
    assert case("twelve-hour").times == [0, 120]
    assert "Add %p" in refusal(read, "at,fare\n01:10,1\n", time_format="%I:%M")


def test_ids_are_names():
    ids = case("long-ids").group.trace.facts["customer"].tolist()
    assert ids == ["900000000000000001", "900000000000000002", "007", "7"]


def test_tasks_that_differ_in_case_draw_a_warning():
    assert "'Harbour' and 'harbour'" in case("zone-case").warnings


@pytest.mark.parametrize(
    ("name", "time", "value"),
    [
        ("quoted-semicolons", "placed", "fee"),
        ("id-first", "order_time", "fee"),
        ("id-and-days", "bidtime", "bid"),
    ],
)
def test_drafts(name, time, value, cli):
    assert cli("init", "--from", CASES / f"{name}.csv")[0] == 0
    jobs = yaml.safe_load(Path(f"{name}.yaml").read_text())["requesters"]["jobs"]
    assert (jobs["arrivals"]["time"], jobs["attributes"]["fare"]) == (time, {"column": value})


def test_a_stray_quote_is_located():
    assert "stray-quote.csv, line 2" in refusal(case, "stray-quote")


def test_unix_seconds_without_a_unit_stay_as_they_are():
    got = case("unix-seconds-no-unit")
    assert got.times[0] == 1_382_403_600
    assert "`time_format: unix`" in got.warnings and "nearly every round is empty" in got.warnings


def test_a_stray_date_is_located_and_the_remedy_works():
    said = case("stray-date").warnings
    assert "line 12" in said and "`start: 2023-05-01 09:00:00`" in said
    with pytest.warns(ms.InputWarning, match="1 row will not arrive"):
        results = run(CASES / "stray-date.yaml", overrides={"start": "2023-05-01 09:00:00"})
    assert len(results.rounds) == 9


def test_a_time_of_day_alone_draws_a_warning():
    with pytest.warns(ms.InputWarning, match=r"time: \[DATE, TIME\]"):
        run(CASES / "date-and-time.yaml", overrides={"requesters.rides.arrivals.time": "Time"})


def test_durations():
    assert case("duration").group.typical("patience").tolist() == [12.5, 65]


def test_no_job_is_done_after_the_shift():
    done = run(CASES / "shift.yaml").rounds.query("jobs_done > 0")
    assert done[["time", "jobs_done"]].to_numpy().tolist() == [[10, 1]]
    endless = run(CASES / "shift.yaml", overrides={"providers.cabs.lifetime": None})
    assert endless.rounds["jobs_done"].sum() == 2
