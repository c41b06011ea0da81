"""The shipped scenarios and markets."""

from __future__ import annotations

from pathlib import Path

from market_sim.support.errors import InputError
from market_sim.support.text import shown, suggestion

_BROKEN_BY = {"mm-budget-check": "imc-mm", "mm-queue-jumping": "imc-mm", "waiting-pays": "clock-sm"}


def mechanism_to_audit(example: str) -> str:
    """The mechanism that a shipped market is an example for."""
    return _BROKEN_BY.get(example, "imc-sm")


def examples() -> dict[str, Path]:
    """The file of each example, by name: first the scenarios, then the markets.

    An installed wheel has the files inside the package, and a checkout has them beside it.
    """
    package = Path(__file__).parents[1]
    checkout = package.parent / "scenarios"
    folder = package / "examples" if (package / "examples").is_dir() else checkout
    scenarios = sorted(
        folder.glob("*.yaml"), key=lambda path: (path.stem != "quickstart", path.stem)
    )
    return {path.stem: path for path in [*scenarios, *sorted(folder.glob("markets/*.yaml"))]}


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy an example into `folder`, with any trace or plug-in. A file that differs is kept."""
    known = examples()
    if (stem := Path(name).stem) not in known:
        raise InputError(f"there is no example {shown(name)}. {suggestion(stem, known)}")
    beside = (known[stem].with_suffix(suffix) for suffix in (".csv", ".py"))
    sources = [known[stem], *filter(Path.exists, beside)]
    copies = {folder / source.name: source.read_bytes() for source in sources}
    try:
        for copy, content in copies.items():
            if copy.exists() and (copy.is_dir() or copy.read_bytes() != content):
                raise InputError(
                    "this exists already. Move it, or use another folder.", file=str(copy)
                )
        for copy, content in copies.items():
            copy.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write here: {error.strerror}. Use another folder.") from None
    return list(copies)
