"""Reading a table of any kind. The kind is told by the file's content, and not by its name."""

from __future__ import annotations

import hashlib
from pathlib import Path

from market_sim.inputs.files import Bytes, decode, is_workbook, read_bytes, unpacked
from market_sim.inputs.tables.columns import FileTable, Reading
from market_sim.inputs.tables.delimited import read_delimited, read_regular
from market_sim.inputs.tables.parquet import PARQUET, read_parquet
from market_sim.inputs.tables.records import is_json, read_records
from market_sim.inputs.tables.workbooks import read_workbook
from market_sim.support import limits
from market_sim.support.errors import InputError

_BULK_BYTES = 1_000_000
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_table(path: Path, reading: Reading) -> tuple[FileTable, str]:
    """The table, and the SHA-256 of its file."""
    data: Bytes = read_bytes(path, limits.TABLE_BYTES)
    checksum = hashlib.sha256(data).hexdigest()
    data, packing = unpacked(data, str(path))
    table = _table_in(data, str(path), reading)
    return table._replace(form=f"{table.form}, in {packing}") if packing else table, checksum


def _table_in(data: Bytes, file: str, reading: Reading) -> FileTable:
    if data.startswith(_OLD_EXCEL):
        problem = "this workbook is in Excel's old format, or has a password. Save it as .xlsx."
        raise InputError(problem, file=file)
    if is_workbook(data, file):
        return read_workbook(data, file, reading)
    if reading.sheet:
        raise InputError("this is not a workbook. Remove `sheet`.", file=file)
    if data.startswith(PARQUET):
        return read_parquet(data, file, reading)
    if is_json(data):
        return read_records(decode(data, file, reading.encoding), file, reading)
    regular = read_regular(data, file, reading) if len(data) > _BULK_BYTES else None
    return regular or read_delimited(decode(data, file, reading.encoding), file, reading)
