"""Loading the files that --plugin names, and the checksums that show whether they were edited."""

from __future__ import annotations

import contextlib
import hashlib
import importlib
import inspect
import marshal
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from market_sim.support.checks import as_path
from market_sim.support.errors import InputError, describe
from market_sim.support.plugins.sources import (
    PLUGIN_PREFIX,
    Neighbourhood,
    Source,
    file_of,
    remember,
    remember_around,
    source_of,
)

_loaded: dict[str, ModuleType] = {}
_sent: set[str] = set()
"""In a worker, the plug-ins that are imported from the sources that it was sent."""


def load_plugin(path: str | Path) -> None:
    """Run a Python file, so that its mechanisms and policies register.

    Args:
        path: The file. As a script can, it may import the modules that lie beside it.

    Raises:
        InputError: The file cannot be read, or raises an exception when it runs.

    Examples:
        >>> from pathlib import Path
        >>> code = "import market_sim as ms; ms.policy('as-is')(lambda view: view.prices)"
        >>> _ = Path("as_is.py").write_text(code)
        >>> ms.load_plugin("as_is.py")  # a scenario can now say `policy: as-is`
    """
    file = as_path(path, ("path",)).resolve()
    name = PLUGIN_PREFIX + hashlib.sha256(bytes(file)).hexdigest()[:12]
    if name in _sent:
        importlib.import_module(name)
        return
    try:
        text = file.read_bytes()
    except OSError as error:
        problem = f"cannot read this plug-in: {error.strerror}. Check the path."
        raise InputError(problem, file=str(path)) from None
    module = ModuleType(name)
    module.__file__ = str(file)
    remember(module, source := Source(name, str(file), text))
    sys.modules[name] = module
    _loaded.pop(name, None)
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))  # like a script, it may import its neighbours
    try:
        execute(source, module)
    except (Exception, SystemExit) as error:
        if isinstance(error, SyntaxError) and error.filename == source.file:
            raise InputError(f"{error.msg}.", file=str(path), line=error.lineno) from error
        problem = f"the plug-in raised {describe(error, str(file))}. Fix it and run again."
        raise InputError(problem, file=str(path)) from error
    _loaded[name] = module
    remember_around(module)


def execute(source: Source, module: ModuleType) -> None:
    """Run a user's source in `module`, whatever has become of its file."""
    if "numba" in sys.modules or re.search(rb"numba|cache", source.text):  # it is slow to import
        from market_sim.support.plugins.numba_cache import locate_caches

        locate_caches(source)
    exec(source.compiled(), vars(module))


def reuse_plugins(names: Iterable[str]) -> None:
    """In a worker, make `load_plugin` import these from the sent sources, and not from disk."""
    _sent.update(names)


def loaded_plugins() -> list[ModuleType]:
    """The modules that `load_plugin` has made, in the order in which they were last loaded."""
    return list(_loaded.values())


def home_of(code: Callable[..., Any]) -> ModuleType | None:
    """The module that defined `code`."""
    return sys.modules.get(getattr(code, "__module__", ""))


def plugin_file(code: Callable[..., Any]) -> Path | None:
    """The file from which `load_plugin` loaded `code`, or None if it came another way."""
    home = home_of(code)
    return Path(file_of(home)) if home and home.__name__.startswith(PLUGIN_PREFIX) else None


def checksum(code: Callable[..., Any]) -> str | None:
    """A checksum of a plug-in's source, or None if the source cannot be read."""
    try:
        home = home_of(code)
        text = _files(home) if home and plugin_file(code) else _source(code).encode()
    except (OSError, ValueError):
        return None
    return hashlib.sha256(text).hexdigest()


def _files(home: ModuleType) -> bytes:
    """The text of a plug-in's file, followed by that of the neighbours that it imports."""
    neighbours = sorted(Neighbourhood(home).sources().values(), key=lambda each: Path(each.file))
    return b"".join(_text(source) for source in (source_of(home), *neighbours) if source)


def _text(source: Source) -> bytes:
    """The text as it was loaded, joined to the text on disk if the file was edited since.

    The checksum then matches neither of the two versions.
    """
    with contextlib.suppress(OSError):
        if (edited := Path(source.file).read_bytes()) != source.text:
            return source.text + b"\0" + edited
    return source.text


def _source(code: Callable[..., Any]) -> str:
    """The source of code from a script or a notebook, with the plain constants that it reads."""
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
