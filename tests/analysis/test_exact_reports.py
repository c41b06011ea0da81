"""A report's answer, headings and tables, from results that were written by hand."""

from functools import cache

import pytest
from handmade import results_of, rows
from helpers import SCENARIOS

import market_sim as ms
from market_sim.analysis import cautions
from market_sim.analysis.answer import NO_LIE_TRIED
from market_sim.analysis.report_contents import captioned_tables, findings
from market_sim.analysis.report_sections import report_sections
from market_sim.analysis.results import run_of
from market_sim.analysis.summary import Summary

ONE_ROUND = rows("round welfare jobs jobs_done", (1, 4, 1, 1))
VISITS = rows("side group status left rounds", ("requester", "G", "served", 2, 1))
LIMITS = "What limits these findings"


def summary_of(points, **tables):
    return Summary(run_of(results_of(points, **tables)))


def lies(*verdicts):
    return [
        {"verdict": each, "policy": f"lie {i}", "group": "G"} for i, each in enumerate(verdicts)
    ]


def shown(summary):
    return {
        name: (caption, [list(row) for row in table.rows])
        for name, (caption, table) in captioned_tables(summary).items()
    }


@cache
def adapted():
    """From the truth, everyone comes to lie."""
    return summary_of(
        [{}],
        rounds=ONE_ROUND,
        shares=rows("policy share", ("truthful", 0), ("up", 1), group="G"),
        regret=rows("group gain ci_low ci_high", ("G", -1, -2, -0.5)),
        outcomes=rows(
            "converged welfare welfare_ci_low welfare_ci_high", (True, 3, 2, 4), equilibrium=0
        ),
        deviations=lies("profitable"),
    )


def test_findings_stand_under_their_headings():
    deviations = lies("profitable", "unprofitable", "inconclusive")
    summary = summary_of([{}], rounds=ONE_ROUND, visits=VISITS, deviations=deviations)
    found = findings(summary)
    pays, loses, unsettled = "Lies that pay", "Lies that do not pay", "Still unsettled"
    assert list(found) == [pays, loses, unsettled, LIMITS, "The run"]
    for i, heading in enumerate((pays, loses, unsettled)):
        assert [f"lie {j}" in " ".join(found[heading]) for j in range(3)] == [
            i == j for j in range(3)
        ]
    tables = shown(summary)
    assert [(name, caption) for name, (caption, _) in tables.items()] == [
        ("deviations", "What one agent gains by deviating alone."),
        ("welfare", "Outcomes. Money is per round, and ± is a 95% interval."),
        (
            "service",
            "Measures: fill_rate (share of ended job visits); wait_p50 (units of time); wait_p90 "
            "(units of time). ± is a 95% interval.",
        ),
        ("groups", "How each group fares."),
    ]
    assert tables["welfare"][1][-1] == ["welfare", "4"]


def test_an_equilibrium_comes_before_the_deviations():
    said = "Once agents adapt, some lie under first. Lying pays under first: lie 0."
    assert adapted().answer() == adapted().blocks()[0] == said
    assert adapted().equilibria.mixes() in adapted().blocks()
    found = findings(adapted())
    assert list(found) == ["Where the market settles", "Lies that pay", LIMITS, "The run"]
    (settles,), (_,) = found["Where the market settles"], found["The run"]
    assert settles.startswith("Starting from the truth, the market settles at up for G. On fresh")
    assert found[LIMITS][-1].startswith("Only the listed policies were tried")
    tables = shown(adapted())
    assert tables["equilibria"][1] == [["0", "G", "up", "-1", "-2 to -0.5"]]
    assert tables["outcomes"][1] == [["0", "yes", "3.0 ± 1.0", "0", "0", "0"]]
    assert "on the same fresh worlds" in tables["outcomes"][0]
    assert "on its own replications" in tables["welfare"][0]


def test_an_equilibriums_report_says_which_worlds_each_figure_is_of():
    small = {"duration": 10, "equilibrium.agents": 100}
    results = ms.equilibrium(SCENARIOS / "first-price.yaml", overrides=small, progress=False)
    own = results.summary("welfare")["mean"].item()
    assert own != results.outcomes["truthful_welfare"][0]
    first, *others = report_sections(results)
    assert "fresh worlds" in first.lead and len(others) > 2
    for section in others:
        assert "on its own replications" in section.lead and NO_LIE_TRIED not in section.lead


def test_the_answer_says_when_the_run_is_incomplete():
    summary = summary_of([{}, {}], rounds=ONE_ROUND, unfinished=1)
    assert summary.answer() == f"{NO_LIE_TRIED} The run is incomplete."
    nothing = summary_of([{}], unfinished=1)
    assert list(findings(nothing)) == ["The run"] and captioned_tables(nothing) == {}


def test_points_of_different_lengths_are_compared_by_their_totals():
    points = [
        {"rounds": rounds, "warm_up_rounds": 1, "swept": {"duration": rounds}} for rounds in (2, 4)
    ]
    each = rows("point round welfare", (0, 2, 5), (1, 2, 2), (1, 3, 2), (1, 4, 2))
    each = [row | {"jobs_done": 1, "payments": 7, "platform_utility": -1} for row in each]
    summary = summary_of(points, rounds=each)
    _, lead, _, said, totals, *_ = summary.blocks()
    assert lead == "Means per round:"
    assert said == "These points differ in their number of rounds. Totals per replication:"
    assert [list(row) for row in (totals.header, *totals.rows)] == [
        ["point", "setting", "rounds", "jobs done", "payments", "platform utility", "welfare"],
        ["0", "duration 2", "1", "1", "7", "-1", "5"],
        ["1", "duration 4", "3", "3", "21", "-3", "6"],
    ]
    assert findings(summary)["The run"][1] == (
        "Welfare per replication is highest at 6 (duration 4) and lowest at 5 (duration 2)."
    )
    assert [row[-1] for row in shown(summary)["welfare"][1]] == ["5", "2"]


def test_a_wait_has_the_unit_of_the_traces():
    summary = summary_of([{"time_unit": "hours"}], rounds=ONE_ROUND, visits=VISITS)
    assert "after a mean wait of 2 hours." in summary.volume(0)


SAME_ROWS = (
    "Every replication replays the same rows for g0, so the intervals speak of those rows, "
    "and not of other days."
)
MADE_UP = (
    "The arrivals of g1 are not from a trace. The findings hold only as far as the scenario "
    "describes those agents well."
)


@pytest.mark.parametrize(
    ("replayed", "said"),
    [([False], []), ([True], [SAME_ROWS]), ([True, False], [SAME_ROWS, MADE_UP])],
)
def test_findings_on_a_trace_reach_only_as_far_as_its_rows(replayed, said):
    groups = [{"name": f"g{i}", "replayed": each} for i, each in enumerate(replayed)]
    assert list(cautions.of_replay([{"groups": groups}])) == said


def test_each_group_gets_its_own_answer_in_the_scenarios_order():
    deviations = rows(
        "point deviation group verdict",
        (0, 0, "workers", "unprofitable"),
        (0, 1, "clients", "profitable"),
        (1, 0, "workers", "unprofitable"),
        (1, 1, "clients", "inconclusive"),
        policy="up",
    )
    points = [{"mechanism": "A"}, {"mechanism": "B"}]
    summary = summary_of(points, rounds=ONE_ROUND, deviations=deviations)
    assert summary.answer() == (
        "Under A and B, none of the lies that workers tried pays on average. "
        "Lying pays for clients under A: up. Under B, the run does not settle it for clients."
    )
    assert [row[1:3] for row in shown(summary)["deviations"][1]] == [
        [name, group] for group in ("workers", "clients") for name in "AB"
    ]
