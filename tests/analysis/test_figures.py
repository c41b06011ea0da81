"""How the figures look: their colours, their layout, and the user's settings."""

import matplotlib.pyplot as plt
import pytest
from helpers import run, scenario

import market_sim as ms
from market_sim.analysis.charts import style
from market_sim.analysis.report_sections import report_sections

pytestmark = pytest.mark.filterwarnings("error")
LIES = [
    {"group": "workers", "policy": {"scale": 2}, "agents": 12},
    {"group": "clients", "policy": {"scale": 0.5}, "agents": 12},
]


@pytest.fixture(autouse=True)
def _closing_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    sweep = {"platform.mechanism": ["imc-mm", "pay-as-bid-mm"], "tasks": [1, 2]}
    data = scenario(workers={"patience": 2}, duration=6, replications=3, sweep=sweep)
    return run(data | {"deviations": LIES}, tmp_path_factory.mktemp("figures") / "out")


@pytest.mark.parametrize("name", ["deviation_gains", "sweep", "surplus"])
def test_a_narrow_figure_keeps_its_words_inside_and_its_legend_below(results, name):
    ax = getattr(ms.figures, name)(results)
    figure = ax.figure
    legend = [text.get_text() for text in ax.get_legend().get_texts()] if ax.get_legend() else []
    figure.set_layout_engine("none")
    style.narrow(figure)
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert figure.get_figwidth() == 3.6 and 0 <= drawn.x0 < drawn.x1 <= 3.6
    assert ax.bbox.width / figure.dpi > 1.2
    assert [text.get_text() for box in figure.legends for text in box.get_texts()] == legend
    assert all(box.get_window_extent().y1 <= ax.get_tightbbox().y0 for box in figure.legends)


def test_each_figure_of_a_report_has_its_own_alternative_text(results):
    texts = [cell.alt for section in report_sections(results) for cell in section.cells]
    assert len(set(texts)) == len(texts) > 10
    assert all(text.endswith(".") and ". " not in text and "{" not in text for text in texts)
