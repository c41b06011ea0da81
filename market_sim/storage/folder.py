"""Writing a results folder, so that at every instant it can be resumed.

Batches are written under staging/ and renamed into parts/. At the end the parts are merged into
the tables, the manifest is marked complete, and only then are the parts removed.
"""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import pyarrow as pa
import pyarrow.parquet as pq

from market_sim.storage.columns import LOGGED, OPTIONAL, SCHEMAS
from market_sim.storage.manifest import MANIFEST, read_manifest, write_manifest
from market_sim.storage.reader import PARTS, ResultsReader, finished_parts
from market_sim.storage.writer import TableWriter, conformed
from market_sim.support.errors import InputError, warn
from market_sim.support.text import shown

FAILURES, TRIALS = "failures", "trials"
_STAGING, _LOCK = "staging", ".lock"
_SAME_RUNS = ("0.1.0",)
"""Earlier releases that give the same tables for a seed, as tests/test_release.py checks."""
_ONE_FILE_BYTES = 16_000_000
"""A larger table may be a folder of files: merging them again would hold up many workers."""
_LARGE_PART_BYTES = 2_000_000
_CHECKSUM = "checksum"


class RunDescription(NamedTuple):
    """What a folder records of a run before any of it is played."""

    manifest: dict[str, Any]
    tables: dict[str, Any]
    """`points`, and any of the optional tables."""
    scenario_text: Callable[[Path], str]
    """The scenario as it runs from inside a given folder."""


def default_folder(manifest: dict[str, Any]) -> Path:
    """results/NAME, or the next of NAME-2, NAME-3 and so on that is free or is this run's."""
    name = re.sub(r"[^\w-]+", "-", manifest["name"]).strip("-")[:50] or "scenario"
    path, number = Path("results", name), 1
    while os.path.exists(path):
        with contextlib.suppress(InputError):
            holds_complete(path, manifest)
            break
        number += 1
        path = Path("results", f"{name}-{number}")
    return path


def holds_complete(path: Path, manifest: dict[str, Any]) -> bool:
    """Whether `path` already holds this run's complete results.

    A folder that holds anything but this run, finished or not, is refused.
    """

    def refuse(problem: str) -> InputError:
        return InputError(
            f"{problem} Choose another folder with --out, or delete this one.", file=str(path)
        )

    try:
        if path.exists() and not path.is_dir():
            raise InputError("this is a file. Name a folder for the results.", file=str(path))
        has_manifest = (path / MANIFEST).exists()
    except OSError as error:
        raise _cannot_write(path, error) from None
    if not has_manifest:
        if {entry.name for entry in path.glob("*")} - {_LOCK, f".{MANIFEST}", ".DS_Store"}:
            problem = "this folder is not empty, and holds no results. Choose a new one with --out."
            raise InputError(problem, file=str(path))
        return False
    old = read_manifest(path)
    if old["fingerprint"] != manifest["fingerprint"]:
        raise refuse(
            f"it holds the results of a different scenario or seed ({shown(old['name'])})."
        )
    for was, now in zip(old["traces"], manifest["traces"], strict=False):
        if was["sha256"] != now["sha256"]:
            raise refuse(f"the trace {now['file']} has changed since this run began.")
        if was.get("rows", now["rows"]) != now["rows"]:
            raise refuse(f"an earlier release read other rows from the trace {now['file']}.")
    if old["complete"] and old["plugins"] != manifest["plugins"]:
        raise refuse("a plug-in's code has changed since these results were made.")
    version = old["versions"].get("market-sim")
    if version not in (manifest["versions"]["market-sim"], *_SAME_RUNS):
        raise refuse(f"market-sim {version} wrote here, and this one's results may differ.")
    if old["format_version"] == 1 and any(point["deviations"] for point in old["points"]):
        raise refuse("an earlier release wrote here, and this one judges deviations differently.")
    return bool(old["complete"])


def _cannot_write(path: Path, error: OSError) -> InputError:
    problem = f"cannot write here: {error.strerror}. Choose another folder with --out."
    return InputError(problem, file=str(path))


class ResultsFolder:
    """A results folder that one run is writing."""

    def __init__(self, path: Path, run: RunDescription) -> None:
        self.path, self._run, self._manifest = path, run, run.manifest.copy()

    def is_complete(self) -> bool:
        return holds_complete(self.path, self._manifest)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out of the folder for the length of the block."""
        is_new = not self.path.exists()
        lock = filelock.FileLock(self.path / _LOCK)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            # Left to itself, filelock may take a folder that it cannot write in for a busy one.
            for folder in filter(Path.is_dir, (self.path, self.path / PARTS, self.path / TRIALS)):
                tempfile.TemporaryFile(dir=folder).close()
            with contextlib.suppress(FileNotFoundError):
                (self.path / _LOCK).open("r+b").close()
            lock.acquire(blocking=False)
        except filelock.Timeout:
            problem = (
                "another run is writing here. Wait for it, or choose another folder with --out."
            )
            raise InputError(problem, file=str(self.path)) from None
        except OSError as error:
            raise _cannot_write(self.path, error) from None
        try:
            yield
        except InputError:
            # Nothing is lost, and the corrected scenario can then use the same folder.
            if is_new and not finished_parts(self.path) and not self._manifest["complete"]:
                shutil.rmtree(self.path, ignore_errors=True)
            raise
        finally:
            shutil.rmtree(self.path / _STAGING, ignore_errors=True)
            lock.release()

    def begin(self) -> list[range]:
        """Make the folder ready, and return the units that are still to be played."""
        if (self.path / MANIFEST).exists() and self._has_work():
            old = read_manifest(self.path)
            changed = old["plugins"] != self._manifest["plugins"]
            if changed:
                warn("a plug-in's code has changed: finished replications are from the old code.")
            if changed or old.get("plugins_changed"):
                self._manifest["plugins_changed"] = True
        write_manifest(self.path, self._manifest)
        for leftover in (_STAGING, FAILURES, *(f"{table}.parquet" for table in SCHEMAS)):
            remove(self.path / leftover)
        for path in (self.path / PARTS, self.path / TRIALS):
            if os.path.lexists(path) and not path.is_dir():
                discard(path)
        for name in (_STAGING, PARTS):
            (self.path / name).mkdir(exist_ok=True)
        (self.path / "scenario.yaml").write_text(self._run.scenario_text(self.path), "utf-8")
        for table, rows in self._run.tables.items():
            self._put(table, rows)
        missing, done = [], 0
        total = sum(point["replications"] for point in self._manifest["points"])
        for units, part in finished_parts(self.path):
            if done <= units.start < units.stop <= total and _is_intact(
                part, units, self._manifest
            ):
                missing.append(range(done, units.start))
                done = units.stop
            else:
                discard(part)
        return [units for units in (*missing, range(done, total)) if units]

    def _has_work(self) -> bool:
        return bool(finished_parts(self.path)) or (self.path / TRIALS).exists()

    def amend(self, run: RunDescription) -> None:
        """Record what the run's searches have found. Tables are written before the manifest."""
        for table, rows in run.tables.items():
            self._put(table, rows)
        self._run = run
        self._manifest |= {key: run.manifest[key] for key in ("points", "rows")}
        write_manifest(self.path, self._manifest)

    def new_part(self) -> Path:
        """An unused path under staging/, at which a batch can be written."""
        return self.path / _STAGING / uuid.uuid4().hex

    def commit(self, part: Path, units: range) -> None:
        """Move a written part into parts/. From then on, its units count as finished."""
        _seal(part, units, self._manifest)
        part.rename(self.path / PARTS / f"{units.start:07}-{units.stop:07}")

    def finish(self, failures: list[dict[str, Any]], judge: Callable[[ResultsReader], Any]) -> None:
        """Merge the parts into tables, `judge` the deviations, and write the manifest.

        If some units failed, the tables hold the others, and the parts are kept for a resume.
        """
        reader = ResultsReader(self.path)
        logged = [table for table in LOGGED if table in reader.tables]
        for table in logged:
            self._merge(reader, table)
        deviations = judge(reader)
        self._put("deviations", deviations)
        rows = {table: reader.rows(table) for table in (*self._run.tables, *logged)}
        self._manifest |= {"rows": rows | {"deviations": len(deviations)}, "failures": failures}
        self._manifest["complete"] = not failures
        write_manifest(self.path, self._manifest)
        if not failures:
            shutil.rmtree(self.path / PARTS)
            shutil.rmtree(self.path / TRIALS, ignore_errors=True)

    def _put(self, table: str, rows: Any) -> None:
        self._written(table, [rows]).replace(self.path / f"{table}.parquet")

    def _written(self, table: str, chunks: Any) -> Path:
        """Write chunks of rows to one new file under staging/, and return its path."""
        (part := self.new_part()).mkdir()
        writer = TableWriter(part, table)
        try:
            for rows in chunks:
                writer.write(rows)
            writer.close()
        finally:
            with contextlib.suppress(OSError):
                writer.abandon()
        return writer.files[0]

    def _merge(self, reader: ResultsReader, table: str) -> None:
        """Join a table's parts into one file or, if they are large, into a folder of files."""
        files, schema = reader.files(table), reader.schema(table)

        def merged(some: Sequence[Path]) -> Path:
            if len(some) == 1 and pq.read_schema(some[0]) == schema:
                return _linked(some[0], self.new_part())
            chunks = (conformed(rows, schema) for rows in reader.scan(table, files=some))
            return self._written(table, itertools.chain([schema.empty_table()], chunks))

        target = self.path / f"{table}.parquet"
        if len(files) == 1 or sum(file.stat().st_size for file in files) <= _ONE_FILE_BYTES:
            merged(files).replace(target)
            return
        (draft := self.new_part()).mkdir()
        for number, some in enumerate(_runs(files)):
            merged(some).replace(draft / f"{number:06}.parquet")
        draft.rename(target)


def _runs(files: list[Path]) -> Iterator[list[Path]]:
    """Group the files for merging: each large one alone, and the small ones between together."""
    for large, group in itertools.groupby(files, lambda f: f.stat().st_size >= _LARGE_PART_BYTES):
        some = list(group)
        yield from ([file] for file in some) if large else [some]


def _linked(file: Path, copy: Path) -> Path:
    """Make `copy` a hard link to `file`, or a true copy on a disk that has no links."""
    try:
        os.link(file, copy)
    except OSError:
        shutil.copyfile(file, copy)
    return copy


def discard(path: Path) -> None:
    """Remove damaged work from an unfinished folder, and say so."""
    warn(f"{path} is damaged, so any work that it held is played again.")
    remove(path)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _seal(part: Path, units: range, manifest: dict[str, Any]) -> None:
    """Record which files the part has, what is in them, and which units of which run they are."""
    (part / _CHECKSUM).write_bytes(_checksum(part, units, manifest))


def _is_intact(part: Path, units: range, manifest: dict[str, Any]) -> bool:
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
    found: dict[str, set[tuple[int, int]]] = {t: set() for t in LOGGED if t not in OPTIONAL}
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
