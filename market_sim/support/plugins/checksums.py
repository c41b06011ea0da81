"""Checksums of plug-ins, by which a results folder notices that one was edited."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import marshal
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from market_sim.support.plugins.loading import home_of, plugin_file
from market_sim.support.plugins.sources import Neighbourhood, Source, source_of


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
