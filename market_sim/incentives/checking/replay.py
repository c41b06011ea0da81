"""The commands that replay a counterexample."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from market_sim.incentives.checking.scorecard import Exhibit
from market_sim.inputs.documents import to_yaml
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.plugins.loading import plugin_file


def mechanism_flags(
    name: str, arguments: Mapping[str, Any], plugins: Iterable[object]
) -> list[str]:
    """The words that name a mechanism to a command. Its label would lose the quotes of a text."""
    words = ["--mechanism", name]
    for key, value in arguments.items():
        words += ["--param", f"{key}={to_yaml(value, one_line=True)}"]
    for plugin in plugins:
        words += ["--plugin", str(plugin)]
    return words


def replay_commands(name: str, exhibit: Exhibit, mechanism: Mechanism) -> dict[Path, str]:
    """For each of the exhibit's files, the command that replays it from the folder it is in."""
    plugin = plugin_file(mechanism.plugin) if mechanism.plugin else None
    folder = exhibit.file.parent.resolve()  # ".." leads out of the real folder, not out of a link
    plugins = [os.path.relpath(plugin, folder)] if plugin else []
    flags = mechanism_flags(mechanism.name, mechanism.deciding_arguments, plugins)

    def replay(command: str, file: Path, *more: str) -> str:
        return shlex.join(["market-sim", command, file.name, *flags, *more])

    if not exhibit.lie:
        return {exhibit.file: replay("clear" if name == "failure" else "audit", exhibit.file)}
    return {
        exhibit.file: replay("audit", exhibit.file, "--lies", name),
        exhibit.lied_file: replay("clear", exhibit.lied_file),
    }
