"""Workers, clusters, crashes and resuming: the tables never depend on any of them."""

import contextlib
import errno
import gc
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from helpers import COMMAND, assert_same_tables, lively, refusal, run, saved, scenario

import market_sim as ms
from market_sim.experiments import scheduling
from market_sim.storage import folder, writer

# While the file that GATE names exists, the mechanism stalls on the second sweep point.
PLUGIN = """
import os, pathlib, time
import market_sim as ms
from neighbour import MECHANISM

@ms.mechanism("gated")
def gated(market):
    gate = pathlib.Path(os.environ.get("GATE", "no gate"))
    while gate.exists():
        gate.with_name(f"stalled-{os.getpid()}").touch()
        time.sleep(0.05)
    return ms.clear(market, MECHANISM)
"""


def until(condition):
    deadline = time.monotonic() + 180
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


@pytest.fixture
def job(monkeypatch):
    """A command with a plug-in, a trace, a learner and deviations, and the tables that it gives."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("market_sim.support.plugins.loading._loaded", {})
    monkeypatch.setattr("market_sim.mechanisms.catalogue.MECHANISMS._added", {})
    Path("code").mkdir()
    Path("code/plugin.py").write_text(PLUGIN)
    Path("code/neighbour.py").write_text("MECHANISM = 'imc-mm'\n")
    Path("jobs.csv").write_text("at\n" + "".join(f"{i / 7}\n" for i in range(70)))
    data = lively(
        policy="bandit",
        duration=10,
        replications=6,
        sweep={"platform.mechanism": ["clock-mm", "gated"]},
    )
    data["requesters"]["clients"]["arrivals"] = {"trace": "jobs.csv", "time": "at"}
    data["deviations"] = [{"group": "clients", "policy": {"scale": 2}, "agents": 12}]
    ms.load_plugin("code/plugin.py")
    expected = run(saved(data), "expected")
    yield [*COMMAND, "run", "scenario.yaml", "--plugin", "code/plugin.py", "--out", "out"], expected
    del sys.modules["neighbour"]


def gated_environment():
    Path("gate").touch()
    return {**os.environ, "GATE": str(Path("gate").absolute())}


def stalled():
    return [int(file.name.partition("-")[2]) for file in Path().glob("stalled-*")]


def parent_of(pid):
    return int(subprocess.check_output(["ps", "-o", "ppid=", "-p", str(pid)]))


def is_alive(pid):
    status = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return bool(status.stdout.strip()) and "Z" not in status.stdout


def test_two_workers_give_the_tables_of_one(job):
    assert_same_tables(run("scenario.yaml", workers=2), job[1])


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
@pytest.mark.slow
def test_a_stopped_run_resumes(job, stop, status, cli):
    command, expected = job
    with subprocess.Popen(
        [*command, "--workers", "2"], env=gated_environment(), stderr=subprocess.PIPE
    ) as first:
        try:
            until(lambda: len(stalled()) == 2)
            second = cli(*command[3:])
        finally:
            first.send_signal(stop)
        assert b"Traceback" not in first.communicate()[1] and first.returncode == status
    assert second.status == 2 and "another run is writing here" in second.err
    until(lambda: not any(map(is_alive, stalled())))
    with pytest.warns(ms.InputWarning, match="incomplete: it has 6 of 12"):
        partial = ms.load_results("out")
    assert set(partial.rounds.point) == {0} and "INCOMPLETE" in str(partial)
    resumed = cli(*command[3:])
    assert resumed.status == 0 and "6 of 12 replications are done" in resumed.err
    assert_same_tables(ms.load_results("out"), expected)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_tables_even_if_it_loses_a_worker(job, tmp_path):
    command, expected = job
    (elsewhere := tmp_path / "elsewhere").mkdir()
    options = {"cwd": elsewhere, "env": gated_environment(), "stderr": subprocess.DEVNULL}
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with contextlib.ExitStack() as stack:

        def start(*arguments, **options):
            process = stack.enter_context(subprocess.Popen(arguments, **options))
            stack.callback(process.kill)
            return process

        dask = [sys.executable, "-m", "dask"]
        start(*dask, "scheduler", "--port", "0", "--scheduler-file", "address", *shared, **options)
        text = until(
            lambda: (elsewhere / "address").exists() and (elsewhere / "address").read_text()
        )
        address = json.loads(text)["address"]
        for _ in range(2):
            start(*dask, "worker", address, "--nthreads", "1", "--no-nanny", *shared, **options)
        client = start(*command, "--scheduler", address)
        os.kill(parent_of(until(stalled)[0]), signal.SIGKILL)  # plug-ins run in a worker's child
        Path("gate").unlink()
        assert client.wait(180) == 0
        assert_same_tables(ms.load_results("out"), expected)

        # The steps of a search are runs too.
        game = {"equilibrium": {"workers": ["truthful", {"scale": 1.3}], "agents": 20}}
        data = scenario("pay-as-bid-mm", duration=2) | game
        here = ms.equilibrium(data, workers=1, progress=False)
        there = ms.equilibrium(data, scheduler=address, progress=False)
        assert there.regret.equals(here.regret) and there.outcomes.equals(here.outcomes)


def test_a_failed_unit_keeps_the_others_and_replays(cli):
    data = scenario("clock-mm", replications=5)
    expected = run(data).rounds
    unlucky = run(data).market(4, replication=2)
    Path("plugin.py").write_text(
        "import market_sim as ms, os\n"
        "@ms.mechanism('fragile')\n"
        "def fragile(market):\n"
        f"    assert os.path.exists('mended') or market.to_dict() != {unlucky.to_dict()}\n"
        "    return ms.clear(market, 'clock-mm')\n"
    )
    command = (
        "run",
        saved(data),
        "--set",
        "platform.mechanism=fragile",
        "--plugin",
        "plugin.py",
        "--out",
        "out",
    )
    status, out, err = cli(*command)
    assert (
        status == 3
        and "4 of 5" in out
        and "replication 2: mechanism 'fragile' raised AssertionError" in err
    )
    assert set(pd.read_parquet("out/rounds.parquet").replication) == {0, 1, 3, 4}
    assert ms.load_market("out/failures/point-0-replication-2.yaml") == unlucky
    replay = cli(*err.partition("Replay it with: market-sim ")[2].splitlines()[0].split())
    assert replay.status == 3 and 'plugin.py", line 4' in replay.err
    Path("mended").touch()
    assert cli(*command).status == 0
    pd.testing.assert_frame_equal(ms.load_results("out").rounds, expected)


@pytest.mark.slow
def test_a_unit_that_kills_its_process_is_singled_out():
    ms.mechanism("fatal")(lambda market: os._exit(1))
    data = scenario(sweep={"platform.mechanism": ["imc-mm", "fatal", "clock-mm"]})
    with pytest.raises(ms.RunError, match="Point 1, replication 0: its process died") as caught:
        run(data, workers=2)
    assert set(caught.value.results.rounds.point) == {0, 2}


@pytest.mark.parametrize("writes", [0, 7, 14])
def test_a_full_disk_leaves_a_folder_that_resumes(writes, monkeypatch):
    data, flush, left = scenario(replications=3), writer.TableWriter._flush, iter(range(writes))

    def until_full(writer):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        flush(writer)

    with monkeypatch.context() as patch, pytest.raises(ms.RunError, match="No space left"):
        patch.setattr(scheduling.Schedule, "_seconds", lambda self: 0)
        patch.setattr(writer.TableWriter, "_flush", until_full)
        run(data, "out")
    assert_same_tables(run(data, "out"), run(data))


def test_a_tiny_run_starts_no_pool_and_many_units_leave_few_files(monkeypatch):
    monkeypatch.setattr("market_sim.experiments.runner.BatchPool", None)
    ms.run(scenario(replications=2, duration=2))
    monkeypatch.setattr(scheduling.Schedule, "_seconds", lambda self: 0)
    run(scenario(replications=40, duration=1), "out")
    assert len(list(Path("out").rglob("*"))) <= 10


def test_a_large_table_is_a_folder_that_pandas_reads_alike(monkeypatch):
    data = scenario(replications=2, sweep={"platform.mechanism": ["clock-mm", "imc-mm"]})
    expected = run(data)
    monkeypatch.setattr(scheduling.Schedule, "_seconds", lambda self: 0)
    monkeypatch.setattr(folder, "_ONE_FILE_BYTES", 0)
    monkeypatch.setattr(folder, "_LARGE_PART_BYTES", 0)
    assert_same_tables(run(data, "out"), expected)
    assert len(list(Path("out/bids.parquet").iterdir())) == 4
    pd.testing.assert_frame_equal(pd.read_parquet("out/rounds.parquet"), expected.rounds)


def test_an_edited_import_of_a_plugin_is_noticed(job):
    Path("code/neighbour.py").write_text("MECHANISM = 'clock-mm'\n")
    assert "plug-in's code has changed" in refusal(run, "scenario.yaml", "expected")


def test_a_changed_constant_of_a_plugin_is_noticed():
    def register(factor):
        ms.policy("closed")(lambda view: [price * factor for price in view.prices])

    register(1)
    run(data := scenario(workers={"policy": "closed"}), "out")
    register(2)
    assert "plug-in's code has changed" in refusal(run, data, "out")


def test_temporary_results_last_once_they_are_exported_or_pickled():
    files, copy = ms.export(run(scenario())), pickle.loads(pickle.dumps(run(scenario())))
    gc.collect()
    assert len(pd.read_csv(files[0])) == len(copy.rounds) == 15
    for kept in (files[0].parents[1], copy.folder):
        shutil.rmtree(kept)


def test_nothing_is_overwritten(cli):
    run(scenario(), "out")
    before = {file: file.stat().st_mtime_ns for file in Path("out").iterdir()}
    assert "different scenario" in refusal(run, scenario(seed=4), "out")
    run(scenario(), "out")
    assert before == {file: file.stat().st_mtime_ns for file in Path("out").iterdir()}
    Path("thesis").mkdir()
    Path("thesis/draft.txt").touch()
    assert "not empty" in refusal(run, scenario(), "thesis") and os.listdir("thesis") == [
        "draft.txt"
    ]
    for seed in (1, 2, 1):
        assert cli("run", saved(scenario()), "--seed", seed).status == 0
    assert sorted(os.listdir("results")) == ["scenario", "scenario-2"]
