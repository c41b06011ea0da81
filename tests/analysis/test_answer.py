"""The sentences that say whether lying pays, and tables as LaTeX."""

import pandas as pd
import pytest

from market_sim.analysis.answer import NO_LIE_TRIED, on_deviations, on_equilibria
from market_sim.analysis.captions import CAPTIONS
from market_sim.figures import __all__ as figures
from market_sim.support.display import Table
from market_sim.support.latex import latex_table

POINTS = [{"mechanism": name} for name in "aab"]
PAYS, LOSES, OPEN = "profitable", "unprofitable", "inconclusive"
CLEARED = "Under {}, none of the lies tried pays on average.".format
CUT = "but the run ended during some stays that could change that."
UNSETTLED = "Under {}, the run does not settle it.".format


@pytest.mark.parametrize(
    ("verdicts", "cut", "said"),
    [
        ([PAYS, PAYS, LOSES], False, f"Lying pays under a: lie. {CLEARED('b')}"),
        (
            [PAYS, LOSES, OPEN],
            False,
            f"Lying pays under a: lie, at some settings. {UNSETTLED('b')}",
        ),
        ([LOSES, OPEN, LOSES], False, f"{CLEARED('b')} {UNSETTLED('a')}"),
        ([LOSES, LOSES, LOSES], False, CLEARED("a and b")),
        ([LOSES, LOSES, LOSES], True, f"Under a and b, the lies tried lose, {CUT}"),
        (
            [PAYS, PAYS, PAYS],
            [True, False, True],
            "Lying pays under a: lie. Lying pays under b: lie. "
            "Under b, the run ended during some stays that could undo the gain.",
        ),
        ([], False, NO_LIE_TRIED),
    ],
)
def test_a_mechanism_is_cleared_only_if_every_lie_is_shown_to_lose(verdicts, cut, said):
    rows = pd.DataFrame({"point": range(len(verdicts)), "verdict": verdicts})
    assert on_deviations(rows.assign(policy="lie", cut_matters=cut), POINTS) == said


def test_an_unsettled_search_is_not_taken_for_the_truth():
    rows = pd.DataFrame({"point": range(3), "equilibrium": 0, "share": 1.0})
    shares = rows.assign(policy=["truthful", "truthful", "lie"])
    assert on_equilibria(shares, rows.assign(converged=[True, False, True]), POINTS) == (
        "Once agents adapt, some lie under b. Under a, the search does not settle."
    )


def test_a_result_from_another_start_is_told_apart():
    outcomes = pd.DataFrame({"point": 0, "equilibrium": [0, 1], "converged": True})
    shares = pd.DataFrame(
        [(0, "truthful", 1), (0, "lie", 0), (1, "lie", 1)],
        columns=["equilibrium", "policy", "share"],
    )
    said = on_equilibria(shares.assign(point=0), outcomes, POINTS)
    assert said == (
        "Under a, the search stays at the truth. "
        "From another start, it settles where some lie under a."
    )


def paying(names, policies, cut=False):
    rows = [(point, policy) for point in range(len(names)) for policy in policies]
    rows = pd.DataFrame(rows, columns=["point", "policy"]).assign(verdict=PAYS, cut_matters=cut)
    return on_deviations(rows, [{"mechanism": name} for name in names])


def test_a_long_answer_is_cut_and_keeps_the_order_of_the_sweep():
    assert paying("dcba", "x") == " ".join(f"Lying pays under {name}: x." for name in "dcba")
    assert paying("edcba", "x") == "Lying pays under e, d, c, b and a."
    assert paying("a", "wxyz") == "Lying pays under a: w, x, y and 1 more."
    assert "Under b and a, the run ended" in paying("ba", "x", cut=True)


def test_every_figure_has_a_caption():
    assert set(CAPTIONS) == set(figures)


def test_names_stay_text_in_latex():
    table = Table(["name", "gain"], [["[a]_\\input{x}--50%\n&", "-1.5 ± 0.2"]])
    lines = latex_table("A\ncaption", table).splitlines()
    assert lines[0] == "% A caption" and lines[2] == r"\begin{tabular}{lr}"
    assert lines[6] == r"{[}a]\_\textbackslash{}input\{x\}-{}-50\% \& & $-$1.5 $\pm$ 0.2 \\"
