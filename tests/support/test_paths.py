import os
import shutil
from pathlib import Path

import pytest
from helpers import SCENARIOS, assert_same_tables, refusal, run, saved, scenario

import market_sim as ms
from market_sim.storage.folder import ResultsFolder
from market_sim.support.checks import user_path

ODD = "at-12:30 #1?a=%20[b]~"
# What the user writes, and where that is from the current folder.
PLACES = {ODD: ODD, "file:x": "file:x", f"~/{ODD}": f"home/{ODD}", "./~": "~", "~$x": "~$x"}


@pytest.fixture(autouse=True)
def _home(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))


@pytest.fixture(params=PLACES)
def place(request):
    """A folder with a scenario, a market and a plug-in. Nothing may appear beside it."""
    real = Path(PLACES[request.param]).absolute()
    real.mkdir()
    saved(scenario(duration=2), real / "scenario.yaml")
    shutil.copy(SCENARIOS / "markets/budget-check.yaml", real / "market.yaml")
    (real / "plugin.py").write_text("")
    before = set(os.listdir())
    yield request.param, real
    assert set(os.listdir()) == before


def test_every_command_finds_the_same_place(place, cli):
    given, real = place
    for status, *arguments in [
        (0, "run", f"{given}/scenario.yaml", f"--out={given}/out", "--workers=1"),
        (0, f"--plugin={given}/plugin.py", "validate", f"{given}/out"),
        (0, "validate", f"{given}/scenario.yaml", f"--plugin={given}/plugin.py"),
        (0, "export", f"{given}/out"),
        (0, "export", f"{given}/out", f"--out={given}/csv"),
        (0, "audit", f"{given}/out", "-m", "clock-mm", "--rounds=1", "--trials=2"),
        (0, "clear", f"{given}/market.yaml", "-m", "imc-sm"),
        (1, "audit", f"{given}/market.yaml", "-m", "imc-sm"),
        (1, "falsify", "-m", "pay-as-bid-sm", f"--out={given}/found.yaml"),
    ]:
        ran = cli(*arguments)
        assert ran.status == status, (arguments, ran.err)
    for file in ("out/rounds.parquet", "out/csv/bids.csv", "csv/bids.csv", "found.yaml"):
        assert (real / file).is_file()


def test_every_function_finds_the_same_place(place):
    given, real = place
    results = run(f"{given}/scenario.yaml", f"{given}/out")
    assert results.folder == ms.Results(f"{given}/out").folder == real / "out"
    assert_same_tables(ms.load_results(f"{given}/out"), run(scenario(duration=2)))
    assert ms.export(f"{given}/out", f"{given}/csv")[0].parent.samefile(real / "csv")
    assert not ms.audit(f"{given}/out", "clock-mm", rounds=1, trials=2).violated
    assert ms.audit(f"{given}/market.yaml", "imc-sm").violated
    assert ms.load_market(f"{given}/market.yaml").job_ids


def test_a_trace_is_found_from_the_scenarios_folder_or_from_home(place):
    given, real = place
    (real / "trace.csv").write_text("at\n0.5\n0.6\n1.5\n")
    data = scenario(duration=2, clients={"arrivals": {"trace": f"{given}/trace.csv", "time": "at"}})
    assert list(run(data, f"{given}/out").rounds["jobs"]) == [2, 1]
    assert list(run(f"{given}/out/scenario.yaml").rounds["jobs"]) == [2, 1]
    data["requesters"]["clients"]["arrivals"]["trace"] = "trace.csv"
    saved(data, real / "traced.yaml")
    assert list(run(f"{given}/traced.yaml").rounds["jobs"]) == [2, 1]


def test_a_stopped_run_keeps_its_parts_in_such_a_folder(monkeypatch, capsys):
    def stop(self, *arguments):
        raise KeyboardInterrupt

    data = scenario(duration=2, replications=2)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ResultsFolder, "finish", stop)
        run(data, ODD)
    assert run(data, ODD, progress=True).complete
    assert f"Resuming {ODD}: 2 of 2" in capsys.readouterr().err


def test_messages_show_a_relative_path_as_it_was_given():
    for function in (ms.load_market, ms.load_results, ms.run):
        assert refusal(function, ODD).startswith(f"{ODD}: no such")


@pytest.mark.parametrize("function", [ms.load_market, ms.load_plugin])
@pytest.mark.parametrize("given", [3, None, b"market.yaml", ["market.yaml"]])
def test_what_is_not_a_path_is_refused(function, given):
    assert refusal(function, given).startswith("path: expected a path, got ")


@pytest.mark.parametrize("given", [*PLACES, "~", "a/~", "", "~\x00"])
def test_a_path_can_be_read_twice(given):
    assert user_path(user_path(given)) == user_path(given)
