"""Pickling plug-ins: what cloudpickle does, and the little that it lacks.

It does not handle the decorators of `functools`, the names of code's files, or objects of which
each process has its own, such as the global random generator. Nor does it carry the variables of
a module that the worker imports for itself.
"""

from __future__ import annotations

import contextlib
import decimal
import functools
import inspect
import io
import marshal
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from market_sim.support.plugins.global_draws import global_generators
from market_sim.support.plugins.loading import home_of

_CACHED_FUNCTION = type(functools.cache(len))
_DISPATCHER = functools.singledispatch(len).__code__  # type: ignore[attr-defined]
Variables = dict[tuple[str, str], bytes]
"""Pickled values, by the name of their class ("" for the module itself) and their own name."""


def _singletons() -> dict[str, object]:
    return {**global_generators(), "decimal": decimal.getcontext()}


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler that writes only a label for each object in `known`. The reader has its own."""

    def __init__(self, file: io.BytesIO, known: Mapping[str, object]) -> None:
        super().__init__(file)
        self._labels = {id(value): label for label, value in {**known, **_singletons()}.items()}

    def persistent_id(self, value: object) -> str | None:
        return self._labels.get(id(value))

    def reducer_override(self, value: Any) -> Any:
        if type(value) is CodeType:
            # Version 2 gives equal bytes for equal code.
            return marshal.loads, (marshal.dumps(value, 2),)
        if type(value) is functools.cached_property:
            return _cached_property, (value.func, value.attrname)
        if isinstance(value, _CACHED_FUNCTION) and not _is_importable(value):
            return _cached_function, (value.__wrapped__, value.cache_parameters())
        if inspect.isfunction(value) and value.__code__ is _DISPATCHER:
            dispatcher: Any = value
            if not _is_importable(dispatcher):
                return _dispatcher, (dict(dispatcher.registry),)
        return super().reducer_override(value)


def _is_importable(function: Any) -> bool:
    home = home_of(function)
    if not home or home.__name__ in ("__main__", *cloudpickle.list_registry_pickle_by_value()):
        return False
    return vars(home).get(getattr(function, "__qualname__", "")) is function


def _cached_property(function: Callable[[Any], Any], name: str | None) -> object:
    made = functools.cached_property(function)
    made.attrname = name
    return made


def _cached_function(function: Callable[..., Any], parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)


def _dispatcher(functions: dict[type, Callable[..., Any]]) -> object:
    made = functools.singledispatch(functions[object])
    for kind, function in functions.items():
        made.register(kind, function)
    return made


class _Unpickler(pickle.Unpickler):
    """Puts this process's own object in the place of each label."""

    def __init__(self, data: bytes, known: Mapping[str, object]) -> None:
        super().__init__(io.BytesIO(data))
        self._known = known

    def persistent_load(self, label: str) -> object:
        return self._known[label] if label in self._known else _singletons()[label]


def dumps(value: object, known: Mapping[str, object] | None = None) -> bytes:
    _Pickler(file := io.BytesIO(), known or {}).dump(value)
    return file.getvalue()


def dumps_if_possible(value: object) -> bytes | None:
    try:
        return dumps(value)
    except Exception:
        return None


def loads(data: bytes, known: Mapping[str, object] | None = None) -> Any:
    return _Unpickler(data, known or {}).load()


@contextlib.contextmanager
def by_value(modules: Iterable[ModuleType]) -> Iterator[None]:
    """In the block, the functions and classes of `modules` are copied rather than named."""
    with contextlib.ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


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
    """Pickle a module's variables. One that cannot be pickled, such as a lock, is left out.

    A worker runs the module's file again, but that does not repeat what a script did to the module
    afterwards, and what the file reads, such as the environment, may differ there.
    """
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
