"""A cell whose file says what it is keeps that type, and is never guessed at."""

from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from helpers import assert_same_tables, refusal, run
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from table_files import HEADER, ROWS, json_lines, parquet, workbook
from traces import jobs_from, read

import market_sim as ms

AT = datetime(2026, 3, 2, 8)
WAIT = {"patience": {"column": "wait"}}
THOUSANDTHS = st.integers(0, 99_999).map(lambda n: n / 1000)
ROW = st.tuples(
    st.integers(0, 7200).map(lambda seconds: AT + timedelta(seconds=seconds)),
    THOUSANDTHS,
    THOUSANDTHS,
    st.sampled_from(["north", "007", "1.250"]),
)


@settings(max_examples=4)
@given(st.lists(ROW, min_size=1, max_size=5), st.sampled_from(["float64", "float32"]))
def test_every_form_gives_the_same_run_under_each_decimal_mark(rows, precision):
    columns = dict(zip(HEADER, zip(*rows, strict=True), strict=True))
    columns["fare"] = [Decimal(str(fare)) for fare in columns["fare"]]
    columns["wait"] = pa.array(columns["wait"], precision)
    jobs = WAIT | {"tasks": {"column": "zone"}}
    keys = {"tasks": None, "platform": {"mechanism": "clock-sm", "interval": 60}}
    runs = []
    for decimal, mark in (("point", "."), ("comma", ",")):
        written = [
            [str(at), *(str(number).replace(".", mark) for number in numbers), zone]
            for at, *numbers, zone in rows
        ]
        forms = (
            "\n".join(map(";".join, [HEADER, *written])).encode(),
            workbook(a=[HEADER, *rows[::2], *written[1::2]]),
            parquet(columns),
            json_lines(HEADER, rows).encode(),
        )
        for content in forms:
            Path("jobs").write_bytes(content)
            runs.append(run(jobs_from("jobs", jobs, keys, decimal=decimal)))
    for other in runs[1:]:
        assert_same_tables(runs[0], other)
    assert sorted(read(content, decimal=decimal).values) == sorted(row[1] for row in rows)


@pytest.mark.parametrize("kind", [np.float16, np.float32])
def test_a_short_float_has_no_decimal_mark(kind):
    content = parquet({"at": [AT], "fare": np.array([2.125], kind), "wait": ["7,5"]})
    assert read(content, jobs=WAIT).values == read(content, decimal="comma").values == [2.125]


def test_a_typed_number_does_not_settle_the_mark_of_text():
    book = workbook(a=[("at", "fare"), (AT, 2.5), (AT, "1,250")])
    assert "line 3: fare: '1,250' is ambiguous" in refusal(read, book)


def test_a_duration_is_no_price():
    content = parquet({"at": [AT], "fare": [timedelta(seconds=5)]})
    assert "expected a number, got '0:00:05" in refusal(read, content)


def test_a_long_integer_is_a_name():
    content = parquet({"at": [1, 2, 3], "fare": [1] * 3, "who": [2**60, 2**60 + 1, None]})
    trace = read(content, jobs={"attributes": {"who": {"column": "who"}}}).group.trace
    assert trace.facts["who"].tolist() == [str(2**60), str(2**60 + 1), None]


@pytest.mark.parametrize(
    ("other", "pattern"), [("02/03/2026 09.00", "%d/%m/%Y %H.%M"), (46083.375, "spreadsheet")]
)
def test_a_format_is_only_for_the_cells_that_are_not_times(other, pattern):
    book = workbook(a=[("at", "fare"), (AT, 1), (other, 2)])
    assert read(book, time_format=pattern).times == [0, 60]


@pytest.mark.parametrize(("cells", "pattern"), [((130, 1205), "%H%M"), ((1.3, 12.05), "%H.%M")])
def test_a_number_gets_its_zeros_back_under_a_pattern(cells, pattern):
    assert read(parquet({"at": cells, "fare": [1, 2]}), time_format=pattern).times == [0, 635]


def test_a_fraction_beside_a_date_is_not_taken_for_hours_and_minutes():
    book = workbook(a=[("day", "at", "fare"), (AT.date(), 0.25, 1)])
    assert "0.25 may be a part of a day" in refusal(read, book, time=["day", "at"])


def test_a_workbook_may_count_from_1904():
    rows = [("at", "fare"), (44621.5, 1)]
    book = workbook(lambda book: setattr(book, "epoch", CALENDAR_MAC_1904), a=rows)
    for start, minutes in (("2026-03-02 08:00", 240), ("44621", 720)):
        assert read(book, time_format="spreadsheet", keys={"start": start}).times == [minutes]


def test_int96_times_do_not_overflow():
    columns = {"at": [datetime(2300, 1, 1, 1)], "fare": [1]}
    content = parquet(columns, use_deprecated_int96_timestamps=True)
    assert read(content, keys={"start": "2300-01-01 00:00"}).times == [60]


def test_a_time_that_may_be_an_end_is_never_a_length_in_silence():
    def table(wait):
        return parquet({"at": [AT], "fare": [1], "wait": [wait]})

    assert "{until: wait}" in refusal(read, table(time(8, 30)), jobs=WAIT)
    for wait, minutes in ((time(0, 12), 12), ("08:30:00", 510)):
        got = read(table(wait), jobs=WAIT)
        assert got.group.typical("patience") == [minutes] and "{until: wait}" in got.warnings


@pytest.mark.parametrize(
    ("cells", "value"),
    [
        ([date(2026, 3, 2), date(2026, 3, 3)], "2026-03-02"),
        ([AT, AT + timedelta(1)], "2026-03-02"),
        ([AT, AT + timedelta(seconds=1)], "2026-03-02T08:00"),
        ([time(8), time(9)], "8:00"),
        ([1e-7, 1.0], "0.0000001"),
    ],
)
def test_where_compares_values(cells, value):
    columns = {"at": [AT, AT], "fare": [9, 8], "key": cells}
    book = workbook(a=[list(columns), *zip(*columns.values(), strict=True)])
    for content in (book, parquet(columns)):
        assert read(content, where={"key": value}).values == [9]


def test_the_sheet_that_was_taken_is_named():
    book = workbook(March=[HEADER, *ROWS], April=[HEADER, ROWS[0]])
    assert "only the sheet 'March' is read" in read(book).warnings
    assert "name it with `sheet`" in refusal(read, book, time="placed")


def test_an_order_that_is_merged_over_its_items_is_one_job():
    def merge(book):
        book["a"].merge_cells("A2:A3")
        book["a"].merge_cells("B2:B3")

    book = workbook(merge, a=[("at", "fare", "item"), (AT, 9, "tea"), (None, None, "jam")])
    got = read(book)
    assert (got.values, got.group.trace.passed_over) == ([9], {"merged with the row above": 1})
    got = read(book, jobs={"tasks": {"column": "item"}}, keys={"tasks": None})
    assert got.values == [9, 9] and "line 3: the number 9 is merged" in got.warnings


def test_a_formula_without_a_result_matters_only_where_it_is_used():
    book = workbook(a=[("at", "fare", "wait"), (AT, 9, "=B2*2")])
    assert read(book).values == [9]
    assert "never been calculated" in refusal(read, book, jobs=WAIT, on_missing="skip")


def test_a_market_may_be_a_workbook():
    rows = [("side", "id", "tasks", "price"), ("job", 1, "a", 2.125), ("job", 2, "a", "7,5")]
    Path("m.xlsx").write_bytes(workbook(a=rows))
    assert [job.value for job in ms.load_market("m.xlsx").jobs] == [2.125, 7.5]
