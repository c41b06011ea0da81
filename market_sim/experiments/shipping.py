"""Getting a plan to other processes, with its traces and the code of its plug-ins."""

from __future__ import annotations

import functools
import hashlib
import inspect
import marshal
import os
import sys
import sysconfig
from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from market_sim.experiments.plan import Plan
from market_sim.mechanisms.catalogue import MECHANISMS
from market_sim.simulation.policies.catalogue import POLICIES
from market_sim.support import limits
from market_sim.support.errors import InputError, describe
from market_sim.support.version import __version__


def plugins_of(plan: Plan) -> dict[str, Callable[..., Any]]:
    """The users' code that `plan` runs, by name."""
    code: dict[str, Callable[..., Any]] = {}
    for point in plan.points:
        setting = point.setting
        if setting.mechanism.plugin:
            code[f"mechanism {setting.mechanism.name}"] = setting.mechanism.plugin
        for user in (*(group.spec for group in setting.groups), *setting.scenario.deviations):
            if (entry := POLICIES.find(user.policy.name)).plugin:
                code[f"policy {entry.name}"] = entry.code
    return code


def plugin_file(code: Callable[..., Any]) -> Path | None:
    """The file that --plugin loaded it from, if it came that way."""
    module = sys.modules.get(code.__module__)
    return (
        Path(module.__file__ or "") if module and module.__name__.startswith("_plugin_") else None
    )


def code_checksums(plan: Plan) -> dict[str, str | None]:
    checksums: dict[str, str | None] = {}
    for name, code in plugins_of(plan).items():
        try:
            if file := plugin_file(code):
                imported = [m for m in _neighbours([code]) if not m.__name__.startswith("_plugin_")]
                files = [file, *sorted(Path(module.__file__ or "") for module in imported)]
                source = b"".join(each.read_bytes() for each in files)
            else:
                source = _source(code).encode()
            checksums[name] = hashlib.sha256(source).hexdigest()
        except (OSError, ValueError):
            checksums[name] = None
    return checksums


def _source(code: Callable[..., Any]) -> str:
    """Of code defined in a script or a notebook, with the plain constants that it reads."""
    parts = []
    for function in vars(code).values() if inspect.isclass(code) else [code]:
        if inspect.isfunction(function):
            try:
                parts.append(inspect.getsource(function))
            except OSError:
                parts.append(repr(marshal.dumps(function.__code__, 2)))
            named = inspect.getclosurevars(function)
            values = sorted({**named.globals, **named.nonlocals}.items())
            parts += [repr(item) for item in values if isinstance(item[1], int | float | str)]
            parts += [
                repr(v) for v in function.__defaults__ or () if isinstance(v, int | float | str)
            ]
    return "".join(parts)


def _neighbours(plugins: Iterable[Callable[..., Any]]) -> list[ModuleType]:
    """The plug-ins' modules and their neighbours, which a worker could not import."""
    homes = [sys.modules.get(code.__module__) for code in plugins]
    files = [Path(file) for home in homes if (file := getattr(home, "__file__", None))]
    installed = Path(sysconfig.get_path("purelib"))
    folders = {file.parent for file in files if installed not in file.parents}

    def is_neighbour(name: str, module: ModuleType) -> bool:
        file = vars(module).get("__file__") or ""
        top = name.partition(".")[0]
        return top not in ("__main__", "market_sim") and any(
            Path(file).parent in (folder, folder / top) for folder in folders
        )

    loaded = [(n, m) for n, m in list(sys.modules.items()) if isinstance(m, ModuleType)]
    return [m for n, m in loaded if folders and n == m.__name__ and is_neighbour(n, m)]


def pack(plan: Plan) -> tuple[str, bytes]:
    homes = {code.__module__ for code in plugins_of(plan).values()}
    # One plug-in may call another of its file by name.
    siblings = [m for m in MECHANISMS if m.plugin and m.plugin.__module__ in homes] if homes else []
    raised = {name: value for name, value in os.environ.items() if name.startswith(limits.PREFIX)}
    modules = _neighbours(plugins_of(plan).values())
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return __version__, cloudpickle.dumps((plan, siblings, raised))
    except Exception as error:
        raise InputError(
            f"a plug-in cannot be sent to other processes ({describe(error)}). "
            "Keep open files and locks out of its globals, or use --workers 1."
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@functools.lru_cache(maxsize=1)
def unpack(package: tuple[str, bytes]) -> Plan:
    if package[0] != __version__:
        problem = f"a worker has market-sim {__version__}, not {package[0]}. Install the same one."
        raise InputError(problem)
    plan: Plan
    try:
        plan, siblings, raised = cloudpickle.loads(package[1])
    except ImportError as error:
        raise InputError(f"a worker cannot load a plug-in: {error}. Install it there.") from None
    for mechanism in siblings:
        MECHANISMS.add(mechanism.name, mechanism)
    os.environ.update(raised)
    return plan
