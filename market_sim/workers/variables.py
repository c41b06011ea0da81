"""A module's variables, carried to a worker that has run its file again.

Running a file again does not repeat what a script did to the module afterwards, and what the file
reads, such as the environment, may differ there. So the values of the run's own process count.
"""

from __future__ import annotations

import inspect
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from market_sim.workers.pickling import dumps_if_possible, loads

Variables = dict[tuple[str, str], bytes]
"""Pickled values, by the name of their class ("" for the module itself) and their own name."""


def _owners(module: ModuleType) -> Iterator[tuple[str, Any]]:
    """The module and the classes that it defines, each of which may hold variables."""
    yield "", module
    for name, value in list(vars(module).items()):
        if inspect.isclass(value) and value.__module__ == module.__name__:
            yield name, value


def _belongs_to_a_library(value: object, module: ModuleType) -> bool:
    """Whether `value` is a library's own object, like `os.environ`. A copy would be useless."""
    home = type(value).__module__
    if home in ("builtins", "__main__", module.__name__):
        return False
    libraries = filter(None, map(sys.modules.get, (home, home.partition(".")[0])))
    return any(value is own for library in libraries for own in vars(library).values())


def variables_of(module: ModuleType) -> Variables:
    """Pickle a module's variables. One that cannot be pickled, such as a lock, is left out."""
    variables = {}
    for owner_name, owner in _owners(module):
        for name, value in list(vars(owner).items()):
            is_method = owner_name and hasattr(type(value), "__get__")
            if name.startswith("__") or is_method or isinstance(value, ModuleType):
                continue
            if not _belongs_to_a_library(value, module) and (data := dumps_if_possible(value)):
                variables[owner_name, name] = data
    return variables


def restore(module: ModuleType, variables: Variables) -> None:
    """Set the variables that differ, in place if possible, since names may share an object."""
    owners = dict(_owners(module))
    for (owner_name, name), data in variables.items():
        owner = owners.get(owner_name)
        if owner is None or (name in vars(owner) and dumps_if_possible(vars(owner)[name]) == data):
            continue
        own, value = vars(owner).get(name), loads(data)
        if own is value and name in vars(owner):
            continue
        if type(own) is type(value) and type(value) in (dict, set):
            own.clear()
            own.update(value)
        elif type(own) is type(value) is list:
            own[:] = value
        else:
            setattr(owner, name, value)
