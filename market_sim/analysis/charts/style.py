"""The style of every figure: its colours and markers, its size, its text and its legend.

Our choices apply only where the user has left matplotlib's defaults. Users' text is never read as
mathematics or as LaTeX.
"""

from __future__ import annotations

import itertools
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, cast

from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import PercentFormatter, ScalarFormatter

from market_sim.analysis.charts.fonts import choose_fonts
from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.points import name_in
from market_sim.support.errors import InputError
from market_sim.support.text import printable, shown

SIDES = ("requester", "provider", "platform")
_MARKERS = "osD^vP<X>*ph"
# Paul Tol's muted scheme, which begins with the colours of `SIDES`.
_OURS = (
    "#332288", "#44aa99", "#ddcc77", "#882255", "#999933", "#117733", "#cc6677", "#88ccee",
    "#aa4499",
)  # fmt: skip


class Look(NamedTuple):
    """How something is drawn. The marker tells things apart in greyscale."""

    color: str
    marker: Any = "o"


# Mostly seaborn's colour-blind palette. These mechanisms then look the same in every run.
_USUAL = {
    "clock-sm": Look("#0173b2", "o"), "clock-mm": Look("#029e73", "D"),
    "imc-ss": Look("#de8f05", "s"), "imc-sm": Look("#d55e00", "^"), "imc-mm": Look("#cc78bc", "v"),
    "pay-as-bid-sm": Look("#ca9161", "P"), "pay-as-bid-mm": Look("#8c510a", "<"),
    "vcg-mm": Look("#949494", "X"), "vcg-sm": Look("#56b4e9", "*"),
    "standing-sm": Look("#666666", "p"), "standing-mm": Look("#000000", "h"),
}  # fmt: skip


def is_default(*prefixes: str) -> bool:
    """Whether the user has left alone all of matplotlib's settings whose names begin so."""
    keys = (key for key in dict.keys(rcParamsDefault) if key.startswith(prefixes))
    return all(rcParams[key] == rcParamsDefault[key] for key in keys)


def ink() -> Any:
    return rcParams["text.color"]


def _users_palette() -> list[str]:
    if is_default("axes.prop_cycle"):
        return []
    return [to_hex(each) for each in rcParams["axes.prop_cycle"].by_key().get("color", [ink()])]


def colours(count: int) -> list[str]:
    """Colours for what is neither a mechanism nor a group."""
    return list(itertools.islice(itertools.cycle(_users_palette() or _OURS), count))


def side_colour(side: str) -> str:
    return colours(len(SIDES))[SIDES.index(side)]


def mechanism_looks(run: LoggedRun | None, *others: str) -> dict[str, Look]:
    """The look of each mechanism by its label, whichever points a figure shows."""
    labels = dict.fromkeys([*(p["mechanism"] for p in (run.points if run else ())), *others])
    firsts = {name_in(label): label for label in reversed(labels)}
    looks: dict[str, Look] = {}
    for label in sorted(labels, key=lambda label: label not in firsts.values()):
        looks[label] = _unused(looks.values(), _USUAL.get(name_in(label)))
    return looks


def point_looks(run: LoggedRun, points: Iterable[int]) -> list[Look]:
    """The look of the mechanism at each of these sweep points."""
    looks = mechanism_looks(run)
    return [looks[run.points[point]["mechanism"]] for point in points]


def group_looks(run: LoggedRun) -> dict[str, Look]:
    """The look of each group. In our palette, the first of each side has that side's colour."""
    sides = dict(zip(run.totals.groups["group"], run.totals.groups["side"], strict=True))
    mechanisms, looks = mechanism_looks(run).values(), dict[str, Look]()
    for name in dict.fromkeys(group["name"] for point in run.points for group in point["groups"]):
        side = sides.get(name, "provider")
        usual = Look(side_colour(side), _MARKERS[SIDES.index(side)])
        looks[name] = _unused([*mechanisms, *looks.values()], usual)
    return looks


def _unused(taken: Iterable[Look], usual: Look | None) -> Look:
    """The usual look if its colour is free, or else the least used colour with a new marker."""
    taken, palette = list(taken), _users_palette()
    used = [look.color for look in taken]
    if usual and not palette and usual.color not in used:
        return usual
    colour = min(palette or _OURS[len(SIDES) :], key=used.count)
    markers = [*_MARKERS, *((5 + corners, 1, 0) for corners in range(1, len(taken) + 1))]
    free = [marker for marker in markers if Look(colour, marker) not in taken]
    return Look(colour, min(free, key=[look.marker for look in taken].count))


WIDE_ONLY = "wide-only"
"""The gid of text that is hidden when a figure is laid out for a phone."""


def ours(setting: str, value: Any) -> Any:
    """Return `value`, unless the user has changed this one of matplotlib's settings."""
    return value if is_default(setting) else cast(Any, rcParams)[setting]


def _scale() -> float:
    """The user's font size, as a multiple of matplotlib's default. It is at least 1."""
    sizes = [rcParams["xtick.labelsize"], rcParams["ytick.labelsize"], rcParams["axes.labelsize"]]
    return max(10, *(FontProperties(size=s).get_size_in_points() for s in [*sizes, "medium"])) / 10


def _line_length(usual: int) -> int:
    """The length of a line beside the plot, which is less if the user's figures are small."""
    width = ours("figure.figsize", [7 * _scale()])[0] / _scale()
    return round(usual * min(max(width / 7, 0.5), 1))


def panels(count: int, height: float, least: float = 0) -> list[Axes]:
    """Make a figure of stacked axes. Even at the user's size, it is `least` inches high."""
    import matplotlib.pyplot as plt

    width, height = ours("figure.figsize", (7 * _scale(), height * _scale()))
    figure = plt.figure(figsize=(width, max(height, least * _scale())), layout="constrained")
    return list(figure.subplots(count, squeeze=False)[:, 0])


def canvas(ax: Axes | None, rows: Sequence[str] = (), height: float = 3.6) -> Axes:
    """Return `ax`, or else the axes of a new figure that is tall enough for the labels `rows`."""
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        remedy = "Pass one from plt.subplots(), or leave ax out"
        raise InputError(f"expected one matplotlib Axes, got {shown(ax)}. {remedy}.", ("ax",))
    needed = _height([_row_label(label) for label in rows]) if rows else 0
    return panels(1, 1.1 + needed if rows else height, least=needed)[0]


def _height(rows: Sequence[str]) -> float:
    return max(len(rows), 3) * (0.12 + 0.16 * max(row.count("\n") + 1 for row in rows))


def _row_label(label: str) -> str:
    return "\n".join(fitted(part, _line_length(38), 5) for part in label.split("\n", 1))


def fitted(text: str, width: int, lines: int = 2) -> str:
    """Wrap `text` to `lines` lines of `width` letters, and cut off what does not fit."""
    if wide := sum(unicodedata.east_asian_width(character) in "WF" for character in text):
        width = width * len(text) // (len(text) + wide)  # each takes the room of two letters
    if lines == 1:
        return printable(text if len(text) <= width else f"{text[: width - 1]}…")
    # A line breaks at a comma if it can, so that a setting stays with its value.
    parts = printable(text).split(", ")
    glued = ", ".join(part.replace(" ", "\0") if len(part) < width else part for part in parts)
    if len(wrapped := textwrap.wrap(glued, width, break_on_hyphens=False)) <= lines:
        return "\n".join(wrapped).replace("\0", " ")
    return textwrap.fill(
        printable(text), width, max_lines=lines, placeholder="…", break_on_hyphens=False
    )


def finish(ax: Axes, title: str, x: str, y: str = "") -> Axes:
    """Give a figure its title, its axis labels and its grid."""
    ax.set_xlabel(fitted(x, 60), parse_math=False)
    ax.set_ylabel(fitted(y, 36), parse_math=False)
    if is_default("axes.grid", "grid.", "axes.facecolor", "axes.axisbelow"):
        ax.grid(axis="y" if y else "x", color="#E6E6E6")
        ax.set_axisbelow(True)
    if is_default("axes.spines", "axes.edgecolor", "axes.linewidth"):
        ax.spines[["top", "right"]].set_visible(False)
    _set_title(ax, title)
    _make_room_for_legend(set_fonts(ax))
    return ax


def nothing(ax: Axes, title: str, why: str) -> Axes:
    """Show the sentence `why` in place of a figure that has no data."""
    _set_title(ax, title)
    ax.text(0.5, 0.5, why, ha="center", transform=ax.transAxes, parse_math=False)
    ax.set_axis_off()
    return set_fonts(ax)


def _set_title(ax: Axes, title: str) -> None:
    ax.set_title(
        fitted(title, 44, 3),
        loc=ours("axes.titlelocation", "left"),
        fontsize=ours("axes.titlesize", 1.1 * rcParams["font.size"]),
        fontweight=ours("axes.titleweight", "bold"),
        parse_math=False,
    )


def set_fonts(ax: Axes) -> Axes:
    """Choose fonts for our text, and turn LaTeX off for it.

    LaTeX may not be installed, and it would read a % or _ in a name as a command.
    """
    # Our own text has `parse_math` off. Text that the user has put on `ax` stays as it is.
    texts = [text for text in ax.findobj(Text) if not text.get_parse_math()]
    for axis in (ax.xaxis, ax.yaxis):
        texts.append(axis.get_offset_text())
        for tick in (*axis.majorTicks, *axis.minorTicks):  # later ticks copy the first
            texts += [tick.label1, tick.label2]
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_usetex(False)
    for text in texts:
        text.set_usetex(False)
    choose_fonts(texts)
    return ax


def percentages() -> PercentFormatter:
    return PercentFormatter(1, is_latex=True)  # so that it never escapes the sign for LaTeX


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], top: float = 1) -> None:
    """Put a legend beside the plot, where it covers no data."""
    if len(entries) > 12:
        entries = [*entries[:11], (Line2D([], [], linestyle=""), f"and {len(entries) - 11} more")]
    box = ax.legend(
        [handle for handle, _ in entries],
        ["label"] * len(entries),  # matplotlib drops a label that starts with an underscore
        loc="upper left",
        bbox_to_anchor=(1.01, top),
        **_legend_settings(),
    )
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(
            text=_rewrapped(label, _line_length(28), 2 if len(entries) > 8 else 5), parse_math=False
        )


def _legend_settings() -> dict[str, Any]:
    return {
        "frameon": ours("legend.frameon", False),
        "fontsize": ours("legend.fontsize", 0.9 * rcParams["font.size"]),
        "handlelength": ours("legend.handlelength", 3),
    }


def _make_room_for_legend(ax: Axes) -> None:
    """Without a layout engine, the legend would lie on the next axes or off the figure."""
    box, place = ax.get_legend(), ax.get_subplotspec()
    if not (box and place and isinstance(ax.figure, Figure)):
        return
    if not isinstance(ax.figure.get_layout_engine(), ConstrainedLayoutEngine | TightLayoutEngine):
        cell = place.get_position(ax.figure)
        room = min(1.1 * box.get_window_extent().width / ax.figure.bbox.width, 0.7 * cell.width)
        ax.set_position((cell.x0, cell.y0, cell.width - room, cell.height))
        ax.set_in_layout(True)  # so that a later tight_layout still moves it


def label_rows(ax: Axes, labels: Sequence[str], rows: Sequence[float] | None = None) -> None:
    rows = rows or range(len(labels))
    ax.set_yticks(rows, [_row_label(label) for label in labels], parse_math=False)
    ax.set_ylim(max(rows, default=0) + 0.6, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.yaxis.set_gid("rows")


def _rewrapped(text: str, width: int, lines: int) -> str:
    return fitted(text.replace("\n", " "), width, lines)


def narrow(figure: Figure) -> None:
    """Lay a drawn figure out again for a phone: 3.6 inches wide, or more for larger fonts."""
    plots = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    entries, height = {}, 0.6
    for ax in plots:
        if box := ax.get_legend():
            for handle, text in zip(box.legend_handles, box.get_texts(), strict=True):
                entries[_rewrapped(text.get_text(), 40, 3)] = handle, text
            box.remove()
        if has_rows := ax.yaxis.get_gid() == "rows":
            labels = [_rewrapped(text.get_text(), 18, 9) for text in ax.get_yticklabels()]
            ax.set_yticks(ax.get_yticks(), labels)
            height += 0.6 + _height([*labels, *[""] * (round(max(ax.get_ylim())) - len(labels))])
        else:
            ax.locator_params(axis="x", nbins=5)
            height += 2.6 if len(plots) == 1 else 1.8
        ax.xaxis.label.set_text(_rewrapped(ax.get_xlabel(), 24 if has_rows else 40, 3))
        for text in ax.texts:
            text.set(text=_rewrapped(text.get_text(), 28, 2), visible=text.get_gid() != WIDE_ONLY)
        for dots in ax.findobj(PathCollection):
            dots.set_sizes(dots.get_sizes() / 3)
        for side in ("left", "center", "right"):
            if words := ax.get_title(side):
                title = next(t for t in ax.findobj(Text) if t.get_text() == words)
                title.set_text(_rewrapped(words, 30, 5) if len(plots) > 1 else "")
                if len(plots) == 1:  # above the row labels too, where there is more room
                    figure.suptitle(_rewrapped(words, 36, 5), x=0.02, ha="left").set(**_like(title))
    if entries:
        columns = 2 if max(map(len, entries)) <= 16 else 1
        handles = [handle for handle, _ in entries.values() if handle]
        box = figure.legend(
            handles,
            ["label"] * len(handles),
            loc="outside lower left",
            ncols=columns,
            **_legend_settings(),
        )
        for text, (label, (_, old)) in zip(box.get_texts(), entries.items(), strict=True):
            text.set(text=label, **_like(old))
        height += 0.2 * sum(len(label.splitlines()) for label in entries) / columns
    figure.set_size_inches(3.6 * _scale(), height * _scale())
    figure.set_layout_engine("constrained")


def _like(text: Text) -> dict[str, Any]:
    font, colour = text.get_fontproperties(), text.get_color()
    return {"fontproperties": font, "color": colour, "parse_math": False, "usetex": False}
