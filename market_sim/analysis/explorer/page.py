"""The page as one file, with its data, style and scripts inside it."""

from __future__ import annotations

import base64
import hashlib
import json
import os
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from market_sim.support.errors import InputError
from market_sim.support.pages import render_page, style_sheet

_MARK = b'<!DOCTYPE html>\n<html lang="en" data-made-by="market-sim explore">'
"""How each page begins. Only a file that begins so is ever replaced."""
_SCRIPTS = ("elements.js", "words.js", "chart.js", "tables.js", "controls.js")


def page_of(contents: Mapping[str, Any]) -> str:
    """Users' names are only in the JSON, from which the script puts them into text nodes."""
    script = '"use strict";\n' + "\n".join(map(_asset, _SCRIPTS))
    style = style_sheet()
    data = json.dumps(contents, separators=(",", ":"), allow_nan=False)
    return render_page(
        "explorer.html",
        policy=f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}",
        data=data.replace("<", "\\u003c"),  # or a name could end the element
        script=script,
    )


def check_replaceable(path: Path) -> None:
    """Refuse a path that holds anything but an earlier page."""
    try:
        is_folder, is_taken = path.is_dir(), os.path.lexists(path) and not _is_ours(path)
    except (OSError, ValueError) as error:
        raise _cannot_write(path, error) from None
    if is_folder:
        raise InputError("this is a folder. Name a file, such as page.html.", file=str(path))
    if is_taken:
        problem = "this exists already, and explore did not write it"
        raise InputError(f"{problem}. Move it, or name another file with --out.", file=str(path))


def save_page(page: str, path: Path) -> None:
    check_replaceable(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(page.encode())
    except (OSError, ValueError) as error:
        raise _cannot_write(path, error) from None


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        # Git may have changed the line ends of a page that was committed.
        return file.read(2 * len(_MARK)).replace(b"\r\n", b"\n").startswith(_MARK)


def _cannot_write(path: Path, error: Exception) -> InputError:
    reason = getattr(error, "strerror", error)
    return InputError(f"cannot write here: {reason}. Name another file with --out.", file=str(path))


def _asset(name: str) -> str:
    return (resources.files("market_sim.analysis.explorer") / "assets" / name).read_text("utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
