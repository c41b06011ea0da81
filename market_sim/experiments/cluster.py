"""Playing batches on a Dask cluster."""

from __future__ import annotations

import functools
import multiprocessing
import pickle
import pkgutil
import sys
import tempfile
import threading
import uuid
import warnings
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from market_sim.experiments.batches import Played, play_batch
from market_sim.experiments.plan import Plan
from market_sim.experiments.scheduling import BatchPool
from market_sim.support.errors import InputError, describe
from market_sim.support.text import shown
from market_sim.support.version import __version__
from market_sim.workers.serialization import Package, pack, unpack

_CONNECT_SECONDS = 10
_IDLE_SECONDS = 30
_RUNS_KEPT = 3
_OUR_VERSION = "market_sim.support.version:__version__"
_REMEDY = "Install the same versions on every machine, and start the cluster again."
_thread = threading.local()
"""In a thread of a Dask worker, `pools` has the processes of its latest runs."""


class Cluster:
    """A connection to a Dask scheduler, for one run."""

    def __init__(self, plan: Plan, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask. Install market-sim's `dask` extra.") from None
        self.crash: type[Exception] = distributed.KilledWorker
        package = pickle.dumps(pack(plan))
        self._client = _connect(distributed, address)
        self._checked: set[str] = set()
        try:
            self._check_scheduler(address)
            self.capacity()
        except BaseException:
            self.close()
            raise
        self._run = uuid.uuid4().hex
        # A task rather than scattered data, so that it can be made again if a worker is lost.
        self._package = self._client.submit(bytes, package, key=f"plan-{self._run}")
        self._executor = self._client.get_executor(pure=False)
        if not self._checked:
            print("Waiting for a Dask worker. Start one with `dask worker`.", file=sys.stderr)

    def _check_scheduler(self, address: str) -> None:
        who, versions = f"the Dask scheduler at {shown(address)}", self._client.get_versions()
        _compare_libraries(who, versions["scheduler"], versions["client"])
        try:
            theirs = self._client.run_on_scheduler(pkgutil.resolve_name, _OUR_VERSION)
        except ImportError as error:
            theirs = error
        except ValueError:  # it is configured not to run code for clients
            return
        _compare_market_sim(who, theirs)

    def _check_workers(self, addresses: list[str]) -> None:
        versions = self._client.get_versions()
        answering = [address for address in addresses if address in versions["workers"]]
        for address in answering:
            who = f"the Dask worker at {shown(address)}"
            _compare_libraries(who, versions["workers"][address], versions["client"])
            answers = self._client.run(
                pkgutil.resolve_name, _OUR_VERSION, workers=[address], on_error="return"
            )
            # Any other answer is from a worker that is leaving.
            if isinstance(theirs := answers.get(address), str | ImportError):
                _compare_market_sim(who, theirs)

    def capacity(self) -> int:
        """The number of the workers' threads. The versions of any new worker are checked."""
        threads = self._client.nthreads()
        if new := sorted(threads.keys() - self._checked):
            self._check_workers(new)
            self._checked.update(new)
        return max(int(sum(threads.values())), 1)

    def submit(self, units: range, seconds: float, part: Path) -> Future[Played]:
        future: Future[Played] = self._executor.submit(
            _play_remotely, self._run, self._package, units, seconds
        )
        return future

    def close(self) -> None:
        self._client.close()


def _connect(distributed: Any, address: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
            return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        problem = f"cannot reach a Dask scheduler at {shown(address)}: {error}."
        raise InputError(f"{problem} Start one with `dask scheduler`.") from None
    except Exception as error:
        # Dask's handshake changes between versions, so we cannot ask this scheduler for its own.
        raise InputError(
            f"the Dask scheduler at {shown(address)} seems to be of another version than the "
            f"Dask {distributed.__version__} here: it answered {describe(error)}. {_REMEDY}"
        ) from None


def _compare_libraries(who: str, theirs: dict[str, Any], ours: dict[str, Any]) -> None:
    for library in ("python", "dask", "distributed"):
        there, here = (str(each["packages"].get(library)) for each in (theirs, ours))
        if library == "python":  # pickled code holds across its patch releases
            there, here = (".".join(version.split(".")[:2]) for version in (there, here))
        _compare(who, library, there, here)


def _compare_market_sim(who: str, theirs: str | ImportError) -> None:
    if isinstance(theirs, ImportError):
        raise InputError(f"{who} does not have market-sim. {_REMEDY}")
    _compare(who, "market-sim", theirs, __version__)


def _compare(who: str, library: str, there: str, here: str) -> None:
    if there != here:
        raise InputError(f"{who} has {library} {there}, and this machine has {here}. {_REMEDY}")


def _play_remotely(run: str, data: bytes, units: range, seconds: float) -> Played:
    """Play a batch on a Dask worker, and return the part's files with the result."""
    package, plan = _opened(bytes(data))
    with tempfile.TemporaryDirectory(prefix="market-sim-") as scratch:
        part = Path(scratch, "part")
        if plan:
            played = play_batch(plan, units, seconds, part)
        else:
            pool = _pool_for(run, package)
            try:
                played = pool.submit(units, seconds, part).result()
            except pool.crash:
                return Played(units.start, crashed=True)
        return played._replace(files={file.name: file.read_bytes() for file in part.iterdir()})


@functools.lru_cache(maxsize=1)
def _opened(data: bytes) -> tuple[Package, Plan | None]:
    """Unpickle a package, and its plan too if no plug-in needs a process of its own."""
    package: Package = pickle.loads(data)
    return package, None if package.plugins else unpack(package)[0]


def _pool_for(run: str, package: Package) -> BatchPool:
    """A process for this thread and run alone, so that what a plug-in sets reaches no other run."""
    # Dask's workers are daemons, which may not start processes because those could outlive them.
    # Ours exit with their parent, so the rule can be lifted.
    multiprocessing.current_process().daemon = False
    pools: dict[str, BatchPool] = vars(_thread).setdefault("pools", {})
    pools[run] = pools.pop(run) if run in pools else BatchPool(package, 1, _IDLE_SECONDS)
    if len(pools) > _RUNS_KEPT:
        pools.pop(next(iter(pools))).close()
    return pools[run]
