"""Reading a file within the limits on its size, whichever way it was compressed or encoded."""

from __future__ import annotations

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from market_sim.support import limits
from market_sim.support.errors import InputError, MissingFileError, warn
from market_sim.support.limits import Limit
from market_sim.support.text import listed, nearest, shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_RARE = "[^\x00-\x7fÀ-ÿŒœŠšŽžŸ€£¥°µ²³½§©®«»¿¡ºª·±–—‘’“”„…•™\xa0´\xad]"
_FOREIGN = "[^\x00-\x7f–—‘’“”×°¼½¾\xa0]"
_NOT_WESTERN = re.compile(
    f"[À-ÿ]{{4}}|\ufffd|{_RARE}{_FOREIGN}|{_FOREIGN}{_RARE}|[A-Za-z]{_RARE}[A-Za-z]"
)
"""A rare sign may stand alone, as in `pipe ¾`. Within a word, it is a letter of another script."""
_FENCED = re.compile(r"\s*```\w*(\n.*\n)```\s*", re.S)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet table",
}


def read_bytes(path: Path, limit: Limit) -> bytearray:
    try:
        with path.open("rb") as file:
            limit.check(os.fstat(file.fileno()).st_size, remedy="Use a smaller file")
            data = bytearray()
            while chunk := file.read(1 << 20):  # a pipe has no size to check first
                data += chunk
                limit.check(len(data), remedy="Use a smaller file")
            return data
    except InputError as error:
        error.file = str(path)
        raise
    except FileNotFoundError:
        match = nearest(path.name, (other.name for other in path.parent.glob("*")), 0.8)
        problem = "no such file. " + (f"Did you mean '{match}'?" if match else "Check the path.")
        raise MissingFileError(problem, file=str(path)) from None
    except IsADirectoryError:
        inside = f", such as {path / 'scenario.yaml'}" if (path / "scenario.yaml").exists() else ""
        problem = f"this is a folder. Name a file{inside}."
    except (OSError, ValueError) as error:
        problem = f"cannot read it: {getattr(error, 'strerror', error)}. Check the path."
    raise InputError(problem, file=str(path))


def decode(data: bytes | bytearray, file: str, encoding: str | None = None) -> str:
    """Decode a file's bytes to text with plain newlines and no byte-order mark."""
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"this file is {kind}, not text. Save it as plain text.", file=file)
    known = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    head = data[:400]
    if not known and head.count(0) > len(head) // 4:
        known = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(known or "utf-8")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        text = _as_code_page(data, file, line, known)
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {shown(known)}. Try utf-8 or cp1252.") from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError("this is not a text file. Save it as UTF-8 text.", (), file, line)
    fenced = _FENCED.fullmatch(text)  # as pasted from Markdown
    return fenced[1] if fenced else text


def _as_code_page(data: bytes | bytearray, file: str, line: int, known: str | None) -> str:
    """Read text that is not UTF-8 as Windows-1252, or refuse it if that would be a guess."""
    remedy = "save it as UTF-8 (or, for a trace, set `encoding`)."
    text = data.decode("cp1252", "replace")
    # Read wrongly, one name could become two, so only text that looks Western is guessed at.
    partly_utf8 = not data.decode("utf-8", "ignore").isascii()
    if known or partly_utf8 or _NOT_WESTERN.search(text):
        problem = f"this is not {known or 'UTF-8'} text, and its encoding is unclear: {remedy}"
        raise InputError(problem, (), file, line)
    warn(f"{file} is not UTF-8, so it is read as Windows-1252. If names look wrong, {remedy}")
    return text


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
    """Whether this is a workbook. It is a zip archive, so its unpacked size is checked too."""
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
