"""A plug-in does on workers just what it does in the process that loaded it."""

import contextlib
import decimal
import functools
import hashlib
import importlib
import json
import multiprocessing
import os
import pickle
import shutil
import string
import subprocess
import sys
import sysconfig
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import pytest
from helpers import COMMAND, assert_same_tables, refusal, run, saved, scenario

import market_sim as ms
from market_sim.experiments import cluster, runner, scheduling
from market_sim.experiments.plan import load_plan
from market_sim.mechanisms.catalogue import MECHANISMS
from market_sim.support.plugins import loading
from market_sim.workers import pickling
from market_sim.workers.serialization import pack

pytestmark = pytest.mark.slow

HELPERS = """
import functools

@functools.lru_cache
def factorial(n):
    return n * factorial(n - 1) if n else 1

@functools.singledispatch
def number(value):
    return value

@number.register
def _(value: str):
    return int(value)

class Box:
    @functools.cached_property
    def one(self):
        return 1
"""
FIRST = """
import market_sim as ms
print("first is loading")

@ms.mechanism("first")
def first(market):
    return ms.clear(market, "pay-as-bid-mm")
"""
# Its details show what it found wherever it ran. `string` stands for any library with settings.
SECOND = f"""
import decimal, string, threading
from random import random
import market_sim as ms
{HELPERS}
decimal.getcontext().rounding = decimal.ROUND_UP
string.setting = 7
LOCK, NOTHING = threading.Lock(), object()

@ms.mechanism("second")
def second(market, default=NOTHING):
    from later.deep import LATE
    with LOCK:
        random()
        outcome = ms.clear(market, "first")
    details = dict(
        rounded=int(decimal.Decimal("2.1").quantize(1)),
        setting=getattr(string, "setting", 0),
        helped=factorial(3) + number("2") + Box().one + (default is NOTHING),
        late=LATE,
    )
    return ms.Outcome(market, outcome.jobs, outcome.providers, details=details)
"""
LATER = {"later/deep.py": "from .deeper import LATE", "later/deeper.py": "LATE = 5"}
DETAILS = {"rounded": 3, "setting": 7, "helped": 10, "late": 5}


def write(files, folder="."):
    for name, text in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text)


def details(results):
    """Each detail's value, which must be the same in every round."""
    rounds = results.rounds.filter(like="detail_").drop_duplicates()
    assert len(rounds) == 1
    return {name.removeprefix("detail_"): value for name, value in rounds.iloc[0].items()}


def small(mechanism, **keys):
    return scenario(mechanism, **{"duration": 3, "replications": 4, **keys})


@pytest.fixture(autouse=True)
def _forgetting_plugins(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(loading, "_loaded", {})
    monkeypatch.setattr(MECHANISMS, "_added", {})
    with decimal.localcontext():
        yield
    vars(string).pop("setting", None)
    for name, module in list(sys.modules.items()):
        if name == "later" or str(tmp_path) in str(getattr(module, "__dict__", {}).get("__file__")):
            del sys.modules[name]


def test_plugin_files_on_the_command_line():
    write({"queue.py": FIRST, "random.py": SECOND, **LATER})
    installed = {
        "shop-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: shop\nVersion: 1\n",
        "shop-1.dist-info/entry_points.txt": "[market_sim.plugins]\nshop = shop\n",
        "library-1.dist-info/RECORD": "library.py,,\n",
        "library.py": "import threading\nLOCK = threading.Lock()\ndef twice(x):\n"
        "    with LOCK: return 2 * x",
        "shop.py": "import library, market_sim as ms\n"
        "ms.policy('twice')(lambda view: map(library.twice, view.prices))",
    }
    write(installed, "site")
    environment = {**os.environ}
    environment["PYTHONPATH"] = f"{Path('site').absolute()}:{Path(ms.__file__).parents[1]}"
    saved(small("second", workers={"policy": "twice"}))
    plugins = ["--plugin", "queue.py", "--plugin", "random.py"]
    options = {"env": environment, "capture_output": True, "text": True}
    assert "second" in subprocess.run([*COMMAND, "list", *plugins], **options).stdout
    script = [sys.executable, Path(sysconfig.get_path("scripts"), "market-sim")]
    command = [*script, "run", "scenario.yaml", *plugins, "--workers", "2", "--out", "out"]
    ran = subprocess.run(command, **options)
    assert ran.returncode == 0 and "Traceback" not in ran.stderr, ran.stderr
    assert ran.stderr.count("draws from") == ran.stderr.count("'second' draws from") == 1
    assert (ran.stdout + ran.stderr).count("first is loading") == 1
    results = ms.load_results("out")
    assert details(results) == DETAILS
    assert results.bids.equals(run(small("pay-as-bid-mm", workers={"policy": {"scale": 2}})).bids)


def test_a_script_with_its_own_plugin_and_files_that_changed_after_loading():
    script = f"""
import decimal, pathlib, market_sim as ms
import options, early
pathlib.Path("early.py").write_text("def value(): return -1")
ms.load_plugin("first.py")
{HELPERS}
decimal.getcontext().prec = 2
options.FEE, options.Tier.rate = 2, 3
options.TABLE["key"] = 4

@ms.mechanism("scripted")
def scripted(market):
    ms.clear(market, "first")
    return ms.Outcome(market, details=dict(
        helped=factorial(3) + number("2") + Box().one, third=float(decimal.Decimal(1) / 3),
        changed=options.values(), early=early.value(),
    ))

for name in ("first.py", "options.py"):
    pathlib.Path(name).write_text("raise SystemExit")
ms.run("scenario.yaml", "out", workers=2)
"""
    options = (
        "FEE, TABLE = 0, {}\nclass Tier: rate = 0\n"
        "def values(table=TABLE): return f'{FEE} {Tier.rate} {table}'"
    )
    early = "def value(): return 6"
    write({"script.py": script, "first.py": FIRST, "options.py": options, "early.py": early})
    saved(small("scripted"))
    ran = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert ran.returncode == 0 and "Warning" not in ran.stderr, ran.stderr
    expected = {"helped": 9, "third": 0.33, "changed": "2 3 {'key': 4}", "early": 6}
    assert details(ms.load_results("out")) == expected


def test_a_plugin_that_cannot_be_sent_stays_on_one_core_unless_workers_are_asked_for(monkeypatch):
    lock = threading.Lock()
    ms.mechanism("locked")(lambda market: lock and ms.Outcome(market))
    assert "Put it in a file of its own" in refusal(run, small("locked"), workers=2)
    pretend_that_a_pool_pays(monkeypatch)
    with pytest.warns(ms.InputWarning, match="running on one core"):
        assert len(run(small("locked"), workers=None).rounds) == 12


def pretend_that_a_pool_pays(monkeypatch):
    play_here = scheduling.Schedule.play_here
    monkeypatch.setattr(runner, "cores", lambda: 2)
    monkeypatch.setattr(
        scheduling.Schedule,
        "play_here",
        lambda self, until_pool_pays: until_pool_pays or play_here(self, False),
    )


def rounds_and_warnings(workers):
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = run(small("pay-as-bid-mm"), workers=workers)
    return len(results.rounds), [
        str(w.message)[:19] for w in caught if w.category is ms.InputWarning
    ]


def long_runs():
    with pytest.MonkeyPatch.context() as monkeypatch:
        pretend_that_a_pool_pays(monkeypatch)
        return rounds_and_warnings(None), rounds_and_warnings(2)


def test_a_run_inside_a_multiprocessing_pool_stays_on_one_core():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(long_runs) == ((12, []), (12, ["running on one core"]))


def test_a_recursive_cached_helper_of_a_notebook_is_copied():
    @functools.lru_cache(maxsize=5)
    def fibonacci(n):
        return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

    copy = pickling.loads(pickling.dumps(fibonacci))
    assert copy(30) == 832040 and copy.cache_info().maxsize == 5
    assert fibonacci.cache_info().misses == 0


def test_unchanged_variables_keep_their_identity_on_a_worker():
    write({"kept.py": "from os import environ\nMARK = object()\nMARKS = [MARK]\nFEE = 1"})
    sys.path.append(os.getcwd())
    module = importlib.import_module("kept")
    sent, mark = pickling.variables_of(module), module.MARK
    module.FEE = 2
    pickling.restore(module, sent)
    assert module.FEE == 1 and module.MARK is module.MARKS[0] is mark
    assert module.environ is os.environ


def test_a_checksum_is_of_the_file_and_its_neighbours_even_before_they_are_imported():
    plugin = FIRST + "import zeta, alpha\nif __name__ == '__main__':\n    import unused\n"
    files = {"first.py": plugin, "alpha.py": "A = 1", "zeta.py": "Z = 1"}
    write({**files, "unused.py": "U = 1", "json.py": "J = 1"})
    ms.load_plugin("first.py")
    expected = hashlib.sha256("".join(files.values()).encode()).hexdigest()
    assert run(small("first")).manifest["plugins"] == {"mechanism first": expected}

    write({"second.py": SECOND.replace("random()", "pass"), **LATER})
    ms.load_plugin("second.py")
    for _ in range(2):  # the second time, its neighbours have been imported
        run(small("second"), "out")
    write({"later/deeper.py": "LATE = 66"})
    for name in ("later", "later.deep", "later.deeper"):
        del sys.modules[name]
    assert "plug-in's code has changed" in refusal(run, small("second"), "out")


def test_the_package_that_a_plugin_lies_in_is_its_neighbour():
    write(
        {"first.py": FIRST + "from lab import fees", "__init__.py": "", "fees.py": "F = 1"}, "lab"
    )
    sys.path.append(os.getcwd())
    ms.load_plugin("lab/first.py")
    sources = pack(load_plan(small("first"))).plugins.sources
    assert sources["lab"].is_package and sources["lab.fees"].text == b"F = 1"


def test_a_folder_is_not_credited_to_an_edit_that_was_never_loaded():
    write({"first.py": FIRST})
    ms.load_plugin("first.py")
    write({"first.py": FIRST.replace("pay-as-bid", "imc")})
    run(small("first"), "out")
    ms.load_plugin("first.py")
    assert "plug-in's code has changed" in refusal(run, small("first"), "out")


def test_a_plugin_in_the_home_folder(monkeypatch):
    write({"home/first.py": FIRST})
    monkeypatch.setenv("HOME", str(Path("home").absolute()))
    ms.load_plugin("~/first.py")
    assert MECHANISMS.find("first").plugin


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """A cluster in a folder of its own, whose worker is a daemon with two threads."""
    folder = tmp_path_factory.mktemp("cluster")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with contextlib.ExitStack() as stack:
        for role in (["scheduler", "--port", "0"], ["worker", "--nthreads", "2"]):
            command = [sys.executable, "-m", "dask", *role, "--scheduler-file", "address", *local]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
        deadline, file = time.monotonic() + 180, folder / "address"
        while not (file.exists() and file.read_text()):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(1, 180)
        yield address


def test_a_cluster_keeps_runs_apart_and_needs_none_of_their_files(address):
    write({"first.py": FIRST, "second.py": SECOND, **LATER}, "code")
    with decimal.localcontext():
        ms.load_plugin("code/first.py")
        ms.load_plugin("code/second.py")
        with pytest.warns(ms.InputWarning, match="'second' draws from") as caught:
            assert details(run(small("second"), workers=None, scheduler=address)) == DETAILS
    assert len(caught) == 1

    # The edited file sets nothing. The one that it calls reads a file that the workers lack.
    edited = """
import decimal, string, market_sim as ms

@ms.mechanism("second")
def second(market):
    fee = ms.clear(market, "first").details["fee"]
    rounded, setting = int(decimal.Decimal("2.1").quantize(1)), getattr(string, "setting", 0)
    return ms.Outcome(market, details=dict(rounded=rounded, setting=setting, fee=fee))
"""
    reading = f"""
import pathlib, market_sim as ms
{HELPERS}
FEE = int(pathlib.Path("fee.txt").read_text())

@ms.mechanism("first")
def first(market):
    return ms.Outcome(market, details=dict(fee=factorial(FEE)))
"""
    write({"code/first.py": reading, "code/second.py": edited, "fee.txt": "4"})
    ms.load_plugin("code/first.py")
    ms.load_plugin("code/second.py")
    shutil.rmtree("code")
    with pytest.warns(ms.InputWarning, match="cannot run a plug-in's file: FileNotFoundError"):
        results = run(small("second", replications=1), workers=None, scheduler=address)
    assert details(results) == {"rounded": 2, "setting": 0, "fee": 24}


COMPILED = """
import threading, numba, market_sim as ms
LOCK = threading.Lock()  # so that no copy can stand in for the file

@numba.njit("int64()", cache=True)
def fee():
    return 1

@ms.mechanism("compiled")
def compiled(market, fee=fee):
    with LOCK:
        return ms.Outcome(market, details=dict(fee=fee()))
"""


@pytest.mark.parametrize("on_cluster", [False, True])
def test_numbas_cache_needs_no_file_on_a_worker(on_cluster, request):
    write({"code/compiled.py": COMPILED})
    ms.load_plugin("code/compiled.py")
    shutil.rmtree("code")
    scheduler = request.getfixturevalue("address") if on_cluster else None
    results = run(small("compiled"), workers=None if on_cluster else 2, scheduler=scheduler)
    assert details(results) == {"fee": 1}


def test_numbas_cache_is_of_the_loaded_code_wherever_the_file_goes():
    write({"code/compiled.py": COMPILED})
    ms.load_plugin("code/compiled.py")
    shutil.copytree("code", "copy")
    write({"code/compiled.py": COMPILED.replace("return 1", "return 22")})
    assert details(run(small("compiled"), workers=2)) == {"fee": 1}
    script = "import compiled, market_sim as ms; ms.load_plugin('copy/compiled.py')"
    command = [sys.executable, "-c", f"{script}; print(compiled.fee())"]
    assert subprocess.check_output(command, env={**os.environ, "PYTHONPATH": "code"}) == b"22\n"


def test_numbas_cache_works_in_copied_code():
    cell = """
import numba, market_sim as ms
@ms.mechanism("compiled")
def compiled(market):
    return ms.Outcome(market, details=dict(fee=numba.njit(cache=True)(lambda: 1)()))
"""
    exec(compile(cell, "not-on-the-worker.py", "exec"), {"__name__": "__main__"})
    assert details(run(small("compiled", duration=1, replications=2), workers=2)) == {"fee": 1}


def test_a_worker_names_the_users_lines():
    plugin = "import market_sim as ms, fees\nms.mechanism('first')(lambda market: fees.of(market))"
    write({"first.py": plugin, "fees.py": "import json\ndef of(market):\n    json.loads('')"})
    ms.load_plugin("first.py")
    with pytest.raises(ms.RunError, match=r"\(fees.py, line 3, called from first.py, line 2\)"):
        run(small("first"), workers=2)


def test_a_cluster_plays_built_in_mechanisms(address):
    data = small("pay-as-bid-mm")
    assert_same_tables(run(data, workers=None, scheduler=address), run(data))


def test_a_process_that_dies_on_a_cluster_is_reported():
    ms.mechanism("fatal")(lambda market: os._exit(1))
    data = pickle.dumps(pack(load_plan(small("fatal"))))
    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(cluster._play_remotely, "run", data, range(1), 1).result().crashed


@pytest.mark.parametrize(
    ("node", "library", "message"),
    [
        ("scheduler", "distributed", "has distributed 3.0.1, and this machine has"),
        ("worker", "dask", "has dask 3.0.1, and this machine has"),
        ("worker", "python", "has python 3.0, and this machine has"),
    ],
)
def test_a_cluster_of_another_version_is_refused(node, library, message, address, monkeypatch, cli):
    get_versions = distributed.Client.get_versions

    def with_one_changed(client):
        versions = get_versions(client)
        nodes = {
            "scheduler": versions["scheduler"],
            "worker": next(iter(versions["workers"].values())),
        }
        nodes[node]["packages"][library] = "3.0.1"
        return versions

    monkeypatch.setattr(distributed.Client, "get_versions", with_one_changed)
    status, _, err = cli("run", saved(small("imc-mm")), "--scheduler", address, "--out", "out")
    assert status == 2 and err.count("\n") == 1
    assert f"the Dask {node} at" in err and message in err


def test_another_market_sim_or_a_scheduler_too_old_to_ask_is_refused(address, monkeypatch):
    options = {"workers": None, "scheduler": address}
    monkeypatch.setattr(cluster, "__version__", "99")
    assert f"has market-sim {ms.__version__}, and" in refusal(run, small("imc-mm"), **options)

    async def greet(client, *arguments):
        raise TypeError("Scheduler.identity() got an unexpected keyword argument 'n_workers'")

    monkeypatch.setattr(distributed.Client, "_update_scheduler_info", greet)
    assert "seems to be of another version" in refusal(run, small("imc-mm"), **options)
