"""Unpacking a compressed table, within the limits on its size."""

from __future__ import annotations

import bz2
import contextlib
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from market_sim.support import limits
from market_sim.support.errors import InputError
from market_sim.support.text import listed, shown

Bytes = bytes | bytearray
ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh[1-9](1AY&SY|\x17rE8P)": ("bzip2", bz2.open),
    b"\xfd7zXZ\x00": ("xz", lzma.open),
}
_DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    RuntimeError,
    ValueError,
)
_TABLES = (".csv", ".tsv", ".parquet", ".xlsx")
_JSON = (".json", ".jsonl", ".ndjson")
_CHUNK = 1 << 22
_ON_TRUST = 500_000_000
"""No more is kept of a packed file until all of it is known to be within the limits."""


def unpacked(data: Bytes, file: str) -> tuple[Bytes, str]:
    """The file inside, and how it was packed. Anything else, a workbook too, stays as it is."""
    for magic, (kind, opener) in _STREAMS.items():
        if re.match(magic, data):
            with _unpacking(file):
                return _read(lambda: opener(io.BytesIO(data))), kind  # noqa: B023
    with _unpacking(file):
        if not data.startswith(ZIP):
            if len(data) > limits.TABLE_ROWS.value:
                check_rows(_rows_in(data, data))
        elif not is_workbook(data, file):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                return _read(partial(archive.open, _the_table(archive.namelist()))), "zip"
    return data, ""


def is_workbook(data: Bytes, file: str) -> bool:
    """A workbook is an archive too, and is held to the limit here."""
    if not data.startswith(ZIP):
        return False
    with _unpacking(file), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            return False
        # zipfile never gives more of a member than its declared size.
        check_size(sum(member.file_size for member in archive.infolist()))
        return True


def check_size(unpacked_bytes: float) -> None:
    limits.TABLE_BYTES.check(unpacked_bytes, remedy="Use a smaller file")


def check_rows(rows: int) -> None:
    limits.TABLE_ROWS.check(rows, remedy="There may be more. Use a shorter period")


def _rows_in(part: Bytes, head: Bytes) -> int:
    """The lines below a header, or the records of a JSON array, which may all be on one line."""
    if re.match(rb"\W*\[[\s\x00]*\{", head[:200]):
        return part.count(b"{")
    return max((part.count(b"\n") or part.count(b"\r")) - (part is head), 0)


def _chunks(opened: Callable[[], IO[bytes]]) -> Iterator[bytes]:
    head, size, rows = b"", 0, 0
    with opened() as stream:
        while chunk := stream.read(_CHUNK):
            head = head or chunk
            check_size(size := size + len(chunk))
            check_rows(rows := rows + _rows_in(chunk, head))
            yield chunk


def _read(opened: Callable[[], IO[bytes]]) -> bytearray:
    data = bytearray()
    for chunk in _chunks(opened):
        if len(data) < _ON_TRUST <= len(data) + len(chunk):
            for _ in _chunks(opened):
                pass
        data += chunk
    return data


def _the_table(names: list[str]) -> str:
    paths = (PurePosixPath(name) for name in names if not name.endswith("/"))
    files = [path for path in paths if not any(p.startswith((".", "__MACOSX")) for p in path.parts)]
    known = ([path for path in files if path.suffix.lower() in kind] for kind in (_TABLES, _JSON))
    tables = next(filter(None, known), files)
    if len(tables) != 1:
        held = listed((shown(str(path)) for path in tables), 4) or "no file"
        raise InputError(f"this archive holds {held}. Unpack it, and name the one table.")
    return next(name for name in names if PurePosixPath(name) == tables[0])


@contextlib.contextmanager
def _unpacking(file: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.file = file
        raise
    except _DAMAGE as error:
        problem = f"cannot unpack it: {error}. Download or pack it again, without a password."
        raise InputError(problem, file=file) from None
