"""The forms in which a trace may be saved, and the rows that it may drop."""

import bz2
import gzip
import json
from pathlib import Path

import pyarrow as pa
import pytest
from helpers import refusal, saved
from hypothesis import given, settings
from hypothesis import strategies as st
from table_files import FORMS, HEADER, ROWS, TEXT, parquet, workbook, zipped
from traces import jobs_from, read

import market_sim as ms
from market_sim.experiments.plan import load_plan
from market_sim.inputs.files import decode
from market_sim.inputs.tables.columns import Reading
from market_sim.inputs.tables.delimited import read_delimited, read_regular

ALL_COLUMNS = {
    "jobs": {"patience": {"column": "wait"}, "tasks": {"column": "zone"}},
    "keys": {"tasks": None},
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_jobs(name):
    got = read(FORMS[name], name, **ALL_COLUMNS)
    assert (got.times, got.values, got.warnings) == ([0, 20], [7, 12.3], "")
    assert got.group.typical("patience").tolist() == [1560, 12.5]
    assert got.group.trace.bundles.spelled == [("south",), ("north",)]


def test_parquet_keeps_its_types():
    columns = {
        "at": pa.array([60 * 10**9, 0], pa.timestamp("ns", "Asia/Tokyo")),
        "fare": pa.array([12.3, 7], pa.float32()),
        "wait": pa.array([1, 2], pa.int8()),
        "zone": [["a", "b"], ["a"]],
    }
    got = read(parquet(columns), **ALL_COLUMNS)
    assert (got.times, got.values) == ([0, 1], [7, 12.3])
    assert got.group.trace.bundles.spelled == [("a",), ("a", "b")]


def test_a_sheet_is_chosen_by_name():
    book = workbook(Notes=[["none"]], March=[HEADER, *ROWS])
    assert read(book, sheet="march").values == [7, 12.3]
    assert "Did you mean 'March'" in refusal(read, book, sheet="Marhc")


def test_a_workbooks_date_and_time_columns_are_joined():
    rows = [(at.date(), at.time(), fare) for at, fare, *_ in ROWS]
    assert read(workbook(a=[("day", "at", "fare"), *rows]), time=["day", "at"]).times == [0, 20]


def test_both_sides_in_one_file_without_a_header():
    text = "2 1 3\n30 t 12.5\n10 w 1 2 3\n20  t\t4\n"
    options = {"columns": ["at", "kind", "fare"], "unit": None}
    got = read(text, where={"kind": "t"}, **options)
    assert (got.times, got.values, got.group.trace.dropped) == ([20, 30], [4, 12.5], (0, 0, 2))
    assert "line 3: this row has 5 cells" in refusal(read, text, **options)
    assert "no row has 'x'" in refusal(read, text, where={"kind": "x"}, **options)
    assert "`columns: [a, b]`" in refusal(read, "30,12.5\n20,4\n")


def test_where_takes_a_list_and_warns_of_another_case():
    text = "at,fare,paid\n1,1,cash\n2,2,Cash\n3,3,card\n4,,none\n"
    got = read(text, where={"paid": ["cash", "card"]}, unit=None)
    assert got.values == [1, 3] and "'Cash'" in got.warnings


@pytest.mark.parametrize(
    ("row", "key"),
    [("3,NaN", "on_missing"), ("3,-2", "on_invalid"), ("3,free", "on_invalid"),
     ("Total,14", "on_invalid"), ("3,4,5", "on_invalid"), ("3,inf", "on_invalid")],
)  # fmt: skip
def test_a_bad_row_names_its_line_and_the_key_that_drops_it(row, key):
    text = f"at,fare\n1,5\n2,9\n{row}\n"
    said = refusal(read, text, unit=None)
    assert "line 4" in said and f"`{key}: skip`" in said
    got = read(text, unit=None, **{key: "skip"})
    assert got.values == [5, 9] and "skipped 1 row" in got.warnings


def test_totals_cannot_pass_for_a_job():
    text = "id,at,fare\na,1,5\nb,2,9\nTotal,3,14\n"
    assert "line 4: this is a row of totals" in refusal(read, text, unit=None)


@pytest.mark.parametrize("later", ['"ring twice"', '5" nail', 'ends here"', "none"])
def test_a_stray_quote_never_swallows_rows(later):
    text = f'at,fare,note\n1,1,"urgent\n2,2,none\n3,3,{later}\n4,4,none\n'
    assert "line 2: cannot read this row" in refusal(read, text, unit=None)


def test_a_note_may_be_long_and_run_over_lines():
    text = f'at,fare,note\n1,1,"first line,\nsecond ""line"""\n2,2,{"x" * 200_000}\n'
    got = read(text, unit=None)
    assert got.values == [1, 2] and got.group.trace.lines.tolist() == [2, 4]


CELLS = st.sampled_from(
    [
        "1",
        "2.5",
        " 3 ",
        "",
        "x",
        '"a,b"',
        '"q""r"',
        "é",
        "#",
        "at",
        "fare",
        "Total",
        '"',
        '"a"b',
        ' "a"',
        "\t",
    ]
)


@settings(max_examples=400)
@given(
    st.sampled_from(["", "A title\n", "\ufeff"]),
    st.lists(st.lists(CELLS, min_size=3, max_size=3) | st.lists(CELLS, max_size=4), max_size=3),
    st.sampled_from(["\n", "\r\n"]),
)
def test_the_bulk_reader_agrees_with_the_row_reader_or_gives_up(title, rows, end):
    lines = ["at,note,fare", "1,a,2", *map(",".join, rows)]
    data, reading = (
        (title + end.join(lines) + end).encode(),
        Reading({"at": ["at"], "fare": ["fare"]}),
    )

    def content(table):
        cells = {key: (c.strings, c.lines.tolist()) for key, c in table.columns.items()}
        return cells, list(map(str, table.misshapen)), dict(table.passed_over)

    if table := read_regular(data, "f", reading):
        assert content(table) == content(read_delimited(decode(data, "f"), "f", reading))
    else:
        assert rows


def test_a_large_file_is_read_in_bulk_with_its_lines():
    rows = [f"{n},{n % 7},some words to fill the line" for n in range(40_000)]
    got = read(gzip.compress("\n".join(["at,fare,note", *rows]).encode()), unit=None)
    assert got.values == [n % 7 for n in range(40_000)]
    rows[30_000] = "30000,-1,"
    assert "line 30002" in refusal(read, "\n".join(["at,fare,note", *rows]), unit=None)


PADDED = TEXT + b"\n" * 200_000


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(PADDED),
        zipped({"a.csv": PADDED}),
        workbook(a=[HEADER, *ROWS * 500]),
        parquet({"at": ["2026-03-02 08:00" + " " * 1000] * 200, "fare": [1] * 200}),
    ],
    ids=["gzip", "zip", "workbook", "Parquet"],
)
def test_the_limit_holds_after_unpacking(content, monkeypatch):
    assert len(content) < 100_000 and read(content).values
    monkeypatch.setenv("MARKET_SIM_MAX_TABLE_BYTES", "100000")
    assert "MARKET_SIM_MAX_TABLE_BYTES" in refusal(read, content)


MANY = b"at,fare\n" + b"1,1\n" * 100


@pytest.mark.parametrize(
    "content",
    [
        MANY,
        MANY.replace(b"\n", b"\r"),
        gzip.compress(MANY),
        bz2.compress(MANY, 3),
        zipped({"a.csv": MANY}),
        parquet({"at": [1] * 100, "fare": [1] * 100}),
        json.dumps([{"at": 1, "fare": 1}] * 100),
    ],
    ids=["text", "returns", "gzip", "bzip2", "zip", "Parquet", "JSON"],
)
def test_the_limit_on_rows(content, monkeypatch):
    monkeypatch.setenv("MARKET_SIM_MAX_TABLE_ROWS", "100")
    assert len(read(content, unit=None).values) == 100
    monkeypatch.setenv("MARKET_SIM_MAX_TABLE_ROWS", "99")
    assert "jobs.csv: 100 rows in a table is over the limit" in refusal(read, content, unit=None)


@pytest.mark.parametrize("rows", [1, 30_000], ids=["small", "large"])
def test_each_page_is_read_under_its_own_header(rows):
    text = "at,fare,note\n" + f"1,5,{'x' * 40}\n" * rows + "Tip,At,Fare\n7,2,9\n"
    assert read(text, unit=None).values == [5] * rows + [9]


def test_a_page_without_a_used_column_is_refused():
    text = "at,note,fare\n1,a,5\nat,note,tip\n2,b,9\n"
    assert "line 3: there is no column 'fare'" in refusal(read, text, on_invalid="skip")


def test_validate_accounts_for_every_line(cli):
    Path("jobs.csv").write_text("Page 1\nat,fare\n1,5\n,\n#2,\nPage 2\nat,fare\n3,6\n99,7\n")
    data = jobs_from(unit=None, keys={"duration": 9, "platform": {"mechanism": "clock-sm"}})
    out = cli("validate", saved(data))[1]
    assert "2 used; dropped: 1 outside the run" in out
    assert (
        "1 above the header, 1 blank, 1 with a comment, 1 with the title again, "
        "1 with the header again"
    ) in out


def test_json_records_may_be_an_array_and_may_be_nested():
    records = [{"at": 1, "fare": 5, "to": {"zones": ["a", "b"]}}, {}, {"fare": 2, "at": None}]
    jobs = {"jobs": {"tasks": {"column": "to.zones"}}, "keys": {"tasks": None}}
    for text in (json.dumps(records), json.dumps(records, indent=1).encode("utf-16")):
        got = read(text, unit=None, on_missing="skip", **jobs)
        assert (got.values, got.group.trace.dropped.missing) == ([5], 2)
        assert got.group.trace.bundles.spelled == [("a", "b")]


@pytest.mark.parametrize(
    ("end", "message"),
    [
        (',\n{"at": 2, "fare": 1}', "line 2: the array is cut short"),
        (',\n{"at": 2, "at": 1}]', "line 2: the key 'at' is repeated"),
        (",\n3]", "line 2: expected a record"),
        (',\n{"at": 2, "fare": true}]', "line 2: fare: expected a number"),
    ],
)
def test_a_bad_record_is_located(end, message):
    assert message in refusal(read, '[{"at": 1, "fare": 5}' + end, unit=None)


def test_a_place_in_one_cell():
    cells = ["48.85,2.35", "(48,85; 2,35)", "48.85 2.35", "2.35", "98.85, 2.35"]
    text = "at,fare,place\n" + "".join(f'1,1,"{cell}"\n' for cell in cells)
    keys = {"tasks": None, "sites": {"grid": 1}}
    options = {"jobs": {"location": {"column": "place"}}, "keys": keys, "unit": None}
    assert "line 5: place: expected a place" in refusal(read, text, **options)
    group = read(text, on_invalid="skip", **options).group
    assert [group.typical(c).tolist() for c in group.location_columns] == [[48.85] * 3, [2.35] * 3]


def test_a_column_may_have_its_own_unit():
    text, prints = "at,fare,wait\n2026-03-02 08:00,1,90\n", set()
    for unit, minutes in (("seconds", 1.5), ("hour", 5400), (None, 90)):
        jobs = {"patience": {"column": "wait", "unit": unit}, "lifetime": {"column": "wait"}}
        group = read(text, jobs=jobs).group
        assert (group.typical("patience")[0], group.typical("lifetime")[0]) == (minutes, 90)
        prints.add(load_plan(jobs_from(jobs=jobs)).fingerprint)
    assert len(prints) == 3
    jobs = {"value": {"column": "fare", "unit": "hours"}}
    assert "value.unit: only a length of time" in refusal(read, text, jobs=jobs)


BAD = {
    name: content[:-30]
    for name, content in FORMS.items()
    if name.endswith(("z", "p", "et", "x", "2", "l"))
}
BAD |= {
    "two.zip": zipped({"a.csv": TEXT, "b.csv": TEXT}),
    "old.xls": b"\xd0\xcf\x11\xe0" + bytes(600),
    "nested.parquet": parquet({"at": [{"a": 1}], "fare": [1]}),
    "word.xlsx": zipped({"[Content_Types].xml": "<a/>"}),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_file_gets_one_message(name, cli):
    Path(name).write_bytes(BAD[name])
    for command in (["validate", saved(jobs_from(name))], ["init", "--from", name]):
        status, out, err = cli(*command)
        if (name, command[0]) != ("nested.parquet", "init"):  # which passes over that column
            assert (status, out, err.count("error:")) == (2, "", 1) and name in err


def test_a_market_is_still_plain_text():
    Path("m.csv").write_bytes(FORMS["jobs.csv.gz"])
    assert "compressed" in refusal(ms.load_market, "m.csv")
