"""One small table, saved in each form that a trace may have."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import datetime, timedelta

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

HEADER = ("at", "fare", "wait", "zone")
ROWS = [
    (datetime(2026, 3, 2, 8, 20), 12.3, timedelta(minutes=12.5), "north"),
    (datetime(2026, 3, 2, 8, 0), 7.0, timedelta(hours=26), "south"),
]
TEXT = (
    b"at,fare,wait,zone\n2026-03-02 08:20,12.3,00:12:30,north\n2026-03-02 08:00,7,26:00:00,south\n"
)


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def parquet(columns=None, **options):
    stream = io.BytesIO()
    pq.write_table(
        pa.table(columns or dict(zip(HEADER, zip(*ROWS, strict=True), strict=True))),
        stream,
        **options,
    )
    return stream.getvalue()


def workbook(change=None, **sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(stream)
    return stream.getvalue()


def json_lines(header, rows):
    return "".join(
        json.dumps(dict(zip(header, row, strict=True)), default=str) + "\n" for row in rows
    )


FORMS = {
    "jobs.csv": TEXT,
    "jobs.csv.gz": gzip.compress(TEXT, mtime=0),
    "jobs.csv.xz": lzma.compress(TEXT),
    "jobs.csv.bz2": bz2.compress(TEXT, 1),
    "jobs.jsonl": json_lines(HEADER, ROWS).encode(),
    "jobs.zip": zipped({"data/jobs.csv": TEXT, "README.txt": "hello", "__MACOSX/._jobs.csv": "x"}),
    "jobs.parquet": parquet(),
    "jobs.xlsx": workbook(March=[["Our export"], [], HEADER, *ROWS], Notes=[["none"]]),
    "jobs.txt": TEXT.replace(b" ", b"T").replace(b",", b"   "),
}
