"""Telling whether a finished part is still as it was written."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from market_sim.storage.columns import LOGGED

_CHECKSUM = "checksum"


def seal(part: Path, units: range, manifest: dict[str, Any]) -> None:
    """Record which files the part has, what is in them, and which units of which run they are."""
    (part / _CHECKSUM).write_bytes(_checksum(part, units, manifest))


def is_intact(part: Path, units: range, manifest: dict[str, Any]) -> bool:
    try:
        if (part / _CHECKSUM).is_file():
            return (part / _CHECKSUM).read_bytes() == _checksum(part, units, manifest)
        return _reads_whole(part, units, manifest["points"])
    except (OSError, ValueError, LookupError, pa.ArrowException):
        return False


def _checksum(part: Path, units: range, manifest: dict[str, Any]) -> bytes:
    facts = [manifest["fingerprint"], units.start, units.stop]
    for path in sorted(part.glob("*.parquet")):
        with path.open("rb") as file:
            facts += [path.name, hashlib.file_digest(file, "sha256").hexdigest()]
    return hashlib.sha256(ascii(facts).encode()).hexdigest().encode()


def _reads_whole(part: Path, units: range, points: list[dict[str, Any]]) -> bool:
    """For an earlier release's part, which has no checksum: whether it has its units' tables."""
    expected: set[tuple[int, int]] = set()
    first = 0
    for number, point in enumerate(points):
        own = range(max(units.start - first, 0), min(units.stop - first, point["replications"]))
        expected |= {(number, replication) for replication in own}
        first += point["replications"]
    found: dict[str, set[tuple[int, int]]] = {table: set() for table in LOGGED}
    for path in part.absolute().glob("*.parquet"):
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            for rows in file.iter_batches():
                places = zip(rows["point"].tolist(), rows["replication"].tolist(), strict=True)
                found[path.name.partition("-")[0]].update(places)
    if not any(points[number]["deviations"] for number, _ in expected):
        del found["gains"]
    return found["rounds"] == expected and all(
        places and places <= expected for places in found.values()
    )
