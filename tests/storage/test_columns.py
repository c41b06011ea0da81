"""The declared columns are what a run writes, what the docs list and what old folders get."""

import pytest
from helpers import ROOT, run, scenario

import market_sim as ms
from market_sim.storage import columns

TYPES = {
    columns.WHOLE: "whole",
    columns.NUMBER: "number",
    columns.TEXT: "text",
    columns.FLAG: "true or false",
    columns.NAMES: "list",
}


def documented(table):
    rows = (
        f"| `{column.name}` | {TYPES[column.type]} | {column.meaning} | {column.since} |\n"
        for column in columns.COLUMNS[table]
    )
    return "| column | type | meaning | since format |\n|---|---|---|---|\n" + "".join(rows)


@pytest.mark.parametrize("table", columns.COLUMNS)
def test_the_docs_list_the_declared_columns(table):
    page = (ROOT / "docs/results.md").read_text("utf-8")
    section = page.partition(f"### `{table}`\n")[2].partition("\n#")[0]
    assert section.rstrip().endswith(documented(table).rstrip()), f"Write:\n{documented(table)}"


def test_a_run_writes_the_declared_columns():
    results = run(scenario("clock-mm", deviations=[{"group": "workers", "policy": {"scale": 2}}]))
    for table, declared in columns.COLUMNS.items():
        assert list(getattr(results, table).columns) == [column.name for column in declared]


def test_a_run_with_work_adds_its_columns():
    workers = {"reliability": 0.5, "return_after": 0, "quit": {"below": 0, "after": 2}}
    results = run(scenario("clock-mm", workers=workers, duration=3))
    added = {
        "deliveries": set(),
        "rounds": {"jobs_failed"},
        "visits": {"quit", "hidden_reliability"},
    }
    for table, extra in added.items():
        frame, declared = getattr(results, table), {each.name for each in columns.COLUMNS[table]}
        assert len(frame) and set(frame.columns) == declared | extra


def test_format_1_has_nulls_in_just_the_columns_that_came_later():
    results = ms.load_results(ROOT / "tests/data/results-v1")
    for table, declared in columns.COLUMNS.items():
        for column in declared:
            assert getattr(results, table)[column.name].isna().all() == (column.since > 1), column
