"""A resume plays again whatever is damaged, and a folder that takes no writing is refused."""

import errno
import json
import os
import shutil
import tempfile
import warnings
from pathlib import Path

import pytest
from helpers import assert_same_tables, run, saved, scenario

import market_sim as ms
from market_sim.experiments import scheduling
from market_sim.storage.folder import ResultsFolder

LIE = {"group": "workers", "policy": {"scale": 2}, "agents": 12}
DATA = scenario("pay-as-bid-mm", duration=2, replications=3, deviations=[LIE])
GAME = scenario("pay-as-bid-mm", duration=2, replications=2) | {
    "equilibrium": {"workers": ["truthful", {"scale": 1.3}], "agents": 10}
}
PART = Path("out/parts/0000001-0000002")


def stopped(function, data, out, after=0):
    """Leave a folder with a part for each unit, just before a run or a step would finish."""
    finish, left = ResultsFolder.finish, iter(range(after))

    def stop(folder, *arguments):
        if next(left, None) is None and (not after or folder.path == Path(out)):
            raise KeyboardInterrupt
        finish(folder, *arguments)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(scheduling.Schedule, "_seconds", lambda self: 0)
        patch.setattr(ResultsFolder, "finish", stop)
        function(data, out, workers=1, progress=False)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    home = tmp_path_factory.mktemp("stopped")
    stopped(ms.run, DATA, home / "run")
    stopped(ms.run, DATA | {"seed": 4}, home / "other")
    stopped(ms.equilibrium, GAME, home / "first step")
    stopped(ms.equilibrium, GAME, home / "search", after=1)
    return home


@pytest.fixture(scope="module")
def expected():
    return run(DATA)


@pytest.fixture(scope="module")
def equilibrium():
    return ms.equilibrium(GAME, workers=1, progress=False)


def flip(file, at=40):
    content = bytearray(file.read_bytes())
    content[at] ^= 1
    file.write_bytes(content)


def to_file(folder):
    shutil.rmtree(folder)
    folder.write_text("notes")


def to_folder(file):
    file.unlink()
    file.mkdir()


DAMAGE = {
    "a flipped bit": lambda: flip(PART / "bids-0000.parquet"),
    "a missing file": (PART / "gains-0000.parquet").unlink,
    "a short file": lambda: os.truncate(PART / "visits-0000.parquet", 100),
    "a folder for a file": lambda: to_folder(PART / "bids-0000.parquet"),
    "another unit's file": lambda: shutil.copy("out/parts/0000000-0000001/bids-0000.parquet", PART),
    "a file for a part": lambda: to_file(PART),
    "a file for all parts": lambda: to_file(PART.parent),
    "a part that overlaps": lambda: shutil.copytree(PART, "out/parts/1-2"),
    "a part of no units": lambda: shutil.copytree(PART, "out/parts/7-9"),
    "an empty part": Path("out/parts/0-3").mkdir,
}


@pytest.mark.parametrize("has_checksums", [True, False], ids=["today's", "an earlier release's"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_part_is_played_again(damage, has_checksums, folders, expected):
    shutil.copytree(folders / "run", "out")
    for file in [] if has_checksums else Path("out").glob("parts/*/checksum"):
        file.unlink()
    DAMAGE[damage]()
    with pytest.warns(ms.InputWarning, match="is damaged, so any work") as caught:
        assert_same_tables(run(DATA, "out"), expected)
    assert sum("damaged" in str(each.message) for each in caught) == 1


@pytest.mark.parametrize("files", ["bids*", "checksum", "*"])
def test_another_runs_files_are_noticed(files, folders, expected, cli):
    shutil.copytree(folders / "run", "out")
    for file in (folders / "other/parts" / PART.name).glob(files):
        shutil.copy(file, PART)
    status, _, err = cli("run", saved(DATA), "--out", "out", "--workers", 1)
    assert status == 0 and f"{PART} is damaged" in err and "2 of 3 replications are done" in err
    assert_same_tables(ms.load_results("out"), expected)


def test_stray_files_and_a_missing_checksum_cost_nothing(folders, expected, monkeypatch):
    shutil.copytree(folders / "run", "out")
    (PART / "checksum").unlink()
    for folder in (*PART.parent.iterdir(), PART.parent):
        (folder / ".DS_Store").touch()
        (folder / "notes").mkdir()
    monkeypatch.setattr(scheduling, "play_batch", None)
    assert_same_tables(run(DATA, "out"), expected)


def with_other_welfare(file):
    kept = json.loads(file.read_text())
    kept["results"][0]["welfare"][0] += 1
    file.write_text(json.dumps(kept))


@pytest.mark.parametrize(
    ("folder", "pattern", "damage"),
    [
        ("search", "trials/*.json", None),
        ("search", "trials/*.json", with_other_welfare),
        ("search", "trials/*.json", lambda file: file.write_text("[]")),
        ("search", "trials/*.json", to_folder),
        ("search", "trials", to_file),
        ("first step", "trials/*", to_file),
        ("first step", "trials/*/manifest.json", lambda file: os.truncate(file, 9)),
        ("first step", "trials/*/parts/*/rounds*", flip),
    ],
)
def test_a_damaged_step_of_a_search_is_played_again(folder, pattern, damage, folders, equilibrium):
    shutil.copytree(folders / folder, "out")
    if damage:
        damage(min(Path("out").glob(pattern)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        resumed = ms.equilibrium(GAME, "out", workers=1, progress=False)
    assert sum("is damaged" in str(each.message) for each in caught) == bool(damage)
    assert resumed.regret.equals(equilibrium.regret)
    assert resumed.outcomes.equals(equilibrium.outcomes)


@pytest.mark.parametrize("code", [errno.EACCES, errno.EROFS])
@pytest.mark.parametrize("out", ["new", "empty", "unfinished"])
def test_a_read_only_folder_is_refused(out, code, folders, cli, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(code, os.strerror(code))

    shutil.copytree(folders / "run", "unfinished")
    Path("empty").mkdir()
    saved(DATA)
    before = set(Path().rglob("*"))
    # Permissions do not bind root, who may be running the tests.
    monkeypatch.setattr(*((os, "mkdir") if out == "new" else (tempfile, "TemporaryFile")), refuse)
    status, _, err = cli("run", "scenario.yaml", "--out", out)
    assert status == 2 and f"{out}: cannot write here: {os.strerror(code)}." in err
    assert err.count("\n") == 1 and set(Path().rglob("*")) == before
