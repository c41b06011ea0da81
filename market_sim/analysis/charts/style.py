"""One look for every figure. Users' text is never read as mathematics or as LaTeX."""

from __future__ import annotations

import colorsys
import textwrap
import unicodedata
import zlib
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import PercentFormatter, ScalarFormatter

from market_sim.analysis.charts.fonts import choose_fonts
from market_sim.analysis.points import name_in
from market_sim.support.errors import InputError
from market_sim.support.text import printable, shown

SIZE = (7.0, 3.6)
MARKERS = "osD^vP<X>*"
# The colour-blind palette of seaborn.
_COLOURBLIND = (
    "#0173b2", "#de8f05", "#029e73", "#d55e00", "#cc78bc",
    "#ca9161", "#fbafe4", "#949494", "#ece133", "#56b4e9",
)  # fmt: skip
_MECHANISMS = {
    "clock-sm": 0, "imc-ss": 1, "clock-mm": 2, "imc-sm": 3, "imc-mm": 4,
    "pay-as-bid-sm": 5, "pay-as-bid-mm": 6, "vcg-mm": 7, "vcg-sm": 9,
}  # fmt: skip
_LITERATURE = ("omz", "proportional-share", "msensing", "sbba")
_STANDING = {
    "standing-sm": {"color": "#666666", "marker": "p"},
    "standing-mm": {"color": "#000000", "marker": "h"},
}
# Paul Tol's muted scheme, so that nothing else takes one of those mechanisms' colours.
OTHERS = ("#332288", "#44AA99", "#882255", "#999933", "#117733", "#CC6677", "#88CCEE", "#AA4499")
REQUESTERS, PROVIDERS, PLATFORM = OTHERS[0], OTHERS[1], "#DDCC77"
INK = "#333333"


def look_of(mechanism: str) -> dict[str, Any]:
    """Return a mechanism's colour and marker, which are the same in every figure.

    The marker tells mechanisms apart in greyscale.
    """
    mechanism = name_in(mechanism)
    if mechanism in _MECHANISMS:
        place = _MECHANISMS[mechanism]
        return {"color": _COLOURBLIND[place], "marker": MARKERS[place]}
    if mechanism in _STANDING:
        return dict(_STANDING[mechanism])
    if mechanism in _LITERATURE:
        place = _LITERATURE.index(mechanism)
        return {"color": OTHERS[2 * place], "marker": MARKERS[-1 - place]}
    digest = zlib.crc32(mechanism.encode())
    return {"color": OTHERS[digest % len(OTHERS)], "marker": MARKERS[digest // 8 % len(MARKERS)]}


def canvas(ax: Axes | None, rows: int = 0) -> Axes:
    """Return `ax`, or else the axes of a new figure that is tall enough for `rows` rows."""
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        remedy = "Pass one from plt.subplots(), or leave ax out"
        raise InputError(f"expected one matplotlib Axes, got {shown(ax)}. {remedy}.", ("ax",))
    height = 1.3 + 0.38 * max(rows, 2) if rows else SIZE[1]
    return plt.subplots(figsize=(SIZE[0], height), layout="constrained")[1]


def with_lightness(colour: str, lightness: float) -> tuple[float, float, float]:
    hue, _, saturation = colorsys.rgb_to_hls(*to_rgb(colour))
    return colorsys.hls_to_rgb(hue, lightness, saturation)


def fitted(text: str, width: int, lines: int = 2) -> str:
    """Wrap `text` to `lines` lines of `width` letters, and cut off what does not fit."""
    if lines == 2 and text.count("\n") == 1:
        return "\n".join(fitted(part, width, 1) for part in text.split("\n"))
    if wide := sum(unicodedata.east_asian_width(character) in "WF" for character in text):
        width = width * len(text) // (len(text) + wide)  # each takes the room of two letters
    if lines == 1:
        return printable(text if len(text) <= width else f"{text[: width - 1]}…")
    return textwrap.fill(
        printable(text), width, max_lines=lines, placeholder="…", break_on_hyphens=False
    )


def finish(ax: Axes, title: str, x: str, y: str = "") -> Axes:
    """Give a figure its title, its axis labels and its grid."""
    ax.set_title(fitted(title, 44), loc="left", fontsize=11, fontweight="bold", parse_math=False)
    ax.set_xlabel(fitted(x, 60), parse_math=False)
    ax.set_ylabel(fitted(y, 36), parse_math=False)
    ax.grid(axis="y" if y else "x", color="#E6E6E6")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return _lettered(ax)


def _lettered(ax: Axes) -> Axes:
    """Choose fonts for our text, and turn LaTeX off for it.

    LaTeX may not be installed, and it would read a % or _ in a name as a command.
    """
    # Ours is the text that is not parsed. What the user has put on `ax` stays as it is.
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


def label_colour_bar(bar: Colorbar, label: str) -> None:
    bar.set_label(label, parse_math=False)
    _lettered(bar.ax)


def percentages() -> PercentFormatter:
    return PercentFormatter(1, is_latex=True)  # so that it never escapes the sign for LaTeX


def legend(ax: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """Put a legend beside the plot, where it covers no data."""
    if len(entries) > 12:
        entries = [*entries[:11], (Line2D([], [], linestyle=""), f"and {len(entries) - 11} more")]
    box = ax.legend(
        [handle for handle, _ in entries],
        ["label"] * len(entries),  # matplotlib drops a label that starts with an underscore
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize=9,
    )
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=fitted(label, 28, 2 if len(entries) > 6 else 3), parse_math=False)


def label_rows(ax: Axes, labels: Sequence[str]) -> None:
    ax.set_yticks(
        range(len(labels)), [fitted(label, 38) for label in labels], parse_math=False, fontsize=9
    )
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.yaxis.set_gid("rows")


def dots(ax: Axes, labels: Sequence[str], estimates: Any, looks: Sequence[dict[str, Any]]) -> None:
    """A row for each estimate: its mean, and a line over its interval."""
    for row, ((mean, low, high), look) in enumerate(
        zip(np.asarray(estimates, float), looks, strict=True)
    ):
        ax.plot([low, high], [row, row], color=look["color"], linewidth=2)
        ax.plot([mean], [row], markersize=6, **look)
    ax.axvline(0, color=INK, linewidth=0.8, zorder=1)
    label_rows(ax, labels)


def line(ax: Axes, x: Any, y: Any, **look: Any) -> Line2D:
    """Draw a line, with markers if it has few points or if a gap could hide one."""
    sparse = len(x) <= 20 or np.isnan(np.asarray(y, float)).any()
    return ax.plot(
        x, y, **{"marker": "o" if sparse else "", "markersize": 3.5, "linewidth": 1.6, **look}
    )[0]


def nothing(ax: Axes, title: str, why: str) -> Axes:
    """Show the sentence `why` in place of a figure that has no data."""
    ax.set_title(fitted(title, 60), loc="left", fontsize=11, fontweight="bold", parse_math=False)
    ax.text(0.5, 0.5, why, ha="center", transform=ax.transAxes, parse_math=False)
    ax.set_axis_off()
    return _lettered(ax)


def _scale() -> float:
    """How much larger than matplotlib's default the user's lettering is."""
    keys = ("font.size", "axes.labelsize", "xtick.labelsize", "ytick.labelsize")
    return max(10, *(FontProperties(size=plt.rcParams[k]).get_size_in_points() for k in keys)) / 10


def _rewrapped(text: str, width: int, lines: int) -> str:
    return fitted(text.replace("\n", " "), width, lines)


def narrow(figure: Figure) -> None:
    """Lay a drawn figure out again for a phone: 3.6 inches wide, or more for larger lettering."""
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    entries, height = {}, 0.6
    for ax in panels:
        if box := ax.get_legend():
            for handle, text in zip(box.legend_handles, box.get_texts(), strict=True):
                entries[_rewrapped(text.get_text(), 40, 3)] = handle, text
            box.remove()
        if has_rows := ax.yaxis.get_gid() == "rows":
            labels = [_rewrapped(text.get_text(), 18, 9) for text in ax.get_yticklabels()]
            ax.set_yticks(ax.get_yticks(), labels)
            pitch = 0.14 + 0.15 * max(len(label.splitlines()) for label in labels)
            height += 0.7 + pitch * abs(np.diff(ax.get_ylim()).item())
        else:
            ax.locator_params(axis="x", nbins=5)
            height += 2.6 if len(panels) == 1 else 1.8
        ax.xaxis.label.set_text(_rewrapped(ax.get_xlabel(), 24 if has_rows else 34, 3))
        for text in ax.texts:
            text.set_text(_rewrapped(text.get_text(), 28, 2))
        for side in ("left", "center", "right"):
            if words := ax.get_title(side):
                title = next(t for t in ax.findobj(Text) if t.get_text() == words)
                title.set_text(_rewrapped(words, 30, 5) if len(panels) > 1 else "")
                if len(panels) == 1:  # above the row labels too, where there is more room
                    figure.suptitle(_rewrapped(words, 34, 5), x=0.02, ha="left").set(**_like(title))
    if entries:
        columns = 2 if max(map(len, entries)) <= 16 else 1
        handles = [handle for handle, _ in entries.values()]
        box = figure.legend(
            handles,
            ["label"] * len(handles),
            loc="outside lower left",
            ncols=columns,
            frameon=False,
        )
        for text, (label, (_, old)) in zip(box.get_texts(), entries.items(), strict=True):
            text.set(text=label, **_like(old))
        height += 0.2 * sum(len(label.splitlines()) for label in entries) / columns
    figure.set_size_inches(3.6 * _scale(), height * _scale())
    figure.set_layout_engine("constrained")


def _like(text: Text) -> dict[str, Any]:
    font, colour = text.get_fontproperties(), text.get_color()
    return {"fontproperties": font, "color": colour, "parse_math": False, "usetex": False}
