"""Figures under the user's matplotlib settings, with any set of installed fonts."""

import io
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from helpers import lively, run, scenario, shipped_market
from matplotlib import font_manager, rc_params_from_file

import market_sim as ms
from market_sim.analysis.charts import fonts, style

# Unicode has not assigned these, so no real font has them.
RARE = "\U00050000\U00050001"
LATEX = r"50% of a_b & \relax"


@pytest.fixture(autouse=True)
def _as_in_a_new_process(monkeypatch):
    monkeypatch.setattr(fonts, "_warned_of", set())
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    fonts._best_family.cache_clear()
    fonts._add_new_fonts.cache_clear()
    yield
    plt.close("all")


def curve_of(agent):
    return ms.utility_curve(shipped_market("budget-check"), "imc-ss", "P1").assign(agent=agent)


def pixels(ax):
    ax.figure.canvas.draw()
    return np.array(ax.figure.canvas.buffer_rgba())


def warnings_of_two_figures(agent):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            ax = ms.figures.utility_curve(curve_of(agent))
            ax.figure.savefig(io.BytesIO(), format="pdf")
            pixels(ax)
    return [str(each.message) for each in caught if issubclass(each.category, UserWarning)]


def install_font(characters, monkeypatch):
    """After matplotlib has listed the fonts, as a user who follows the warning does."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 700))
    pen.lineTo((800, 0))
    pen.closePath()
    font = FontBuilder(1000)
    font.setupGlyphOrder([".notdef", "triangle"])
    font.setupCharacterMap({ord(character): "triangle" for character in characters})
    font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "triangle": pen.glyph()})
    font.setupHorizontalMetrics({".notdef": (800, 0), "triangle": (800, 0)})
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Triangles", "styleName": "Regular", "psName": "Triangles"})
    font.setupOS2()
    font.setupPost()
    font.save("triangles.ttf")
    Path("damaged.ttf").write_text("not a font")
    files = [str(file) for file in Path.cwd().glob("*.ttf")]
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)


def test_a_font_that_has_the_characters_is_found(monkeypatch, caplog):
    install_font(RARE, monkeypatch)
    assert warnings_of_two_figures(RARE) == [] and not caplog.records
    # matplotlib warns of each character that it draws as a box, so its silence is the check.
    plt.figure().text(0, 0, RARE)
    with pytest.warns(UserWarning, match="missing from"):
        plt.gcf().canvas.draw()


def test_characters_that_no_font_has_get_one_warning():
    (message,) = warnings_of_two_figures(RARE)
    assert "no installed font has" in message and "Install a font" in message


def test_japanese_is_drawn_or_gets_one_warning():
    messages = warnings_of_two_figures("配達員さん")
    assert len(messages) <= 1 and all("fonts-noto-cjk" in message for message in messages)


def test_a_long_name_in_wide_characters_is_cut_to_the_same_room():
    assert style.fitted("a" * 40, 20, 1) == "a" * 19 + "…"
    assert style.fitted("あ" * 40, 20, 1) == "あ" * 9 + "…"


def test_a_missing_font_gets_one_warning_and_the_next_is_used(caplog):
    with plt.rc_context({"font.family": ["No Such Font", "DejaVu Serif"]}):
        (message,) = warnings_of_two_figures("P1")
        assert plt.gca().xaxis.label.get_fontname() == "DejaVu Serif"
    assert "'No Such Font'" in message and not caplog.records


@pytest.mark.parametrize("own_axes", [False, True])
def test_usetex_changes_no_pixel(own_axes):
    data = lively(policy="bandit", duration=4)
    data["providers"] = {LATEX: data["providers"]["workers"]}
    data["deviations"] = [{"group": LATEX, "policy": {"scale": 2}, "agents": 2}]
    results = run(data)
    drawings = [(ms.figures.waiting, results), (ms.figures.learning, results)]
    if not own_axes:
        drawings = [
            (ms.figures.deviation_gains, results),
            (ms.figures.utility_curve, curve_of(LATEX)),
            (ms.figures.deviation_gains, run(scenario(duration=1))),
        ]
    for draw, source in drawings:
        images = []
        for usetex in (False, True):
            with plt.rc_context({"text.usetex": usetex}):
                images.append(pixels(draw(source, ax=plt.subplots()[1] if own_axes else None)))
        assert np.array_equal(*images), draw.__name__


def use_settings(text, monkeypatch):
    Path("settings").write_text(text)
    monkeypatch.setenv("MATPLOTLIBRC", str(Path("settings").absolute()))
    # A new process would have read the file. This one loaded matplotlib before it was written.
    for key, value in rc_params_from_file("settings", use_default_template=False).items():
        monkeypatch.setitem(plt.rcParams, key, value)


@pytest.mark.slow
def test_a_report_warns_on_standard_error_and_not_in_the_page(cli, monkeypatch, few_figures):
    use_settings("text.usetex: True\nfont.family: No Such Font\n", monkeypatch)
    data = scenario(duration=2)
    data["providers"] = {RARE[0] + LATEX: data["providers"]["workers"]}
    data["requesters"] = {RARE[1]: data["requesters"]["clients"]}
    run(data, "out")
    status, _, err = cli("report", "out")
    assert status == 0 and err.count("warning: ") == 2
    assert "'No Such Font'" in err and "no installed font has" in err
    page = Path("out/report.html").read_text("utf-8")
    assert page.count("data:image/png") == len(list(Path("out/figures").glob("*.png"))) > 0
    assert not any(text in page for text in ("stderr", "No Such Font", "no installed font"))


@pytest.mark.slow
def test_a_figure_that_cannot_be_drawn_is_not_blamed_on_the_disk(cli, monkeypatch):
    use_settings("savefig.bbox: tight\nsavefig.pad_inches: 1e6\n", monkeypatch)
    run(scenario(providers={}, duration=1), "out")
    status, _, err = cli("report", "out")
    assert status == 2 and "too large" in err and "matplotlibrc" in err and "space" not in err
    assert not Path("out/report.html").exists()
