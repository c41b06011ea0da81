"""Intervals, verdicts and their cautions, on samples small enough to work by hand."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from market_sim.analysis import cautions
from market_sim.experiments.intervals import ratio_interval, share_ceiling, share_interval
from market_sim.experiments.verdicts import Judgement, Sample, Stakes, judge

NAN = math.nan


def same(expected):
    return approx(expected, nan_ok=True)


def judged(gains, stakes=(10, 10), *, weights=None, cluster=None, cut=0, tests=1, own=False):
    places = np.arange(len(gains))
    weights = np.ones(len(gains)) if weights is None else np.array(weights, float)
    cluster = places if cluster is None else np.array(cluster)
    sample = Sample(np.array(gains, float), weights, cluster, places < cut)
    return judge(sample, Stakes(*stakes), tests, own)


@pytest.mark.parametrize("values", [[1.0, 4.0], [1.0, 4.0, 0.0, 9.0]])
def test_equal_clusters_have_students_interval(values):
    totals, counts, test = np.array(values), np.ones(len(values)), stats.ttest_1samp(values, 0)
    assert ratio_interval(totals, counts) == approx((totals.mean(), *test.confidence_interval()))
    assert ratio_interval(totals, counts, 5)[1:] == approx(test.confidence_interval(0.99))


def test_a_ratio_drops_empty_clusters_but_keeps_a_total_without_a_count():
    # The mean is 12 / 4, and the residuals are 2, -3 and 1.
    half = stats.t.ppf(0.975, 2) * math.sqrt(14 * 3 / 2) / 4
    totals, counts = np.array([5, 6, 1, 0, NAN]), np.array([1, 3, 0, 0, 0])
    assert ratio_interval(totals, counts) == approx((3, 3 - half, 3 + half))
    assert ratio_interval(totals[:1], counts[:1]) == same((5, NAN, NAN))
    assert ratio_interval(totals[2:], counts[2:]) == same((NAN, NAN, NAN))


@pytest.mark.parametrize("successes", [0, 1, 7, 10])
def test_the_ceiling_of_a_share_is_clopper_and_pearsons(successes):
    exact = stats.binomtest(successes, 10, alternative="less").proportion_ci(0.9).high
    assert share_ceiling(successes / 10, 10, 0.1) == approx(exact)


@pytest.mark.parametrize(
    ("successes", "counts", "worth"),
    [
        ([0, 0, 0], [4, 4, 0], 2),
        ([4, 4], [4, 4], 2),
        ([1], [4], 1),
        ([1, 1], [4, 4], 8),
        ([10, 10, 10, 10, 10, 11], [20, 20, 20, 20, 20, 21], 121),
        # The share is 1/2 and its standard error 1/12, which 36 independent draws would give.
        ([1, 3] * 5, [4] * 10, 36 * (stats.norm.ppf(0.975) / stats.t.ppf(0.975, 9)) ** 2),
    ],
    ids=["none", "all", "one cluster", "no spread", "little spread", "much spread"],
)
def test_how_many_independent_draws_a_share_is_worth(successes, counts, worth):
    share = sum(successes) / sum(counts)
    hits, misses = share * worth, (1 - share) * worth
    low = stats.beta.ppf(0.025, hits, misses + 1) if hits else 0
    high = stats.beta.ppf(0.975, hits + 1, misses) if misses else 1
    interval = share_interval(np.array(successes), np.array(counts), sum(counts))
    assert interval == approx((share, low, high))


def test_a_share_of_nobody_is_unknown():
    assert share_interval(np.zeros(2), np.zeros(2), 0) == same((NAN, NAN, NAN))


def test_every_figure_of_a_weighted_and_clustered_sample():
    gains, weights = [4, 0, -2, 0.5, 0, 3], [1, 1, 2, 2, 1, 1]
    row = judged(gains, (6, 9), weights=weights, cluster=[7, 7, 2, 30, 4, 5], cut=2, tests=2)
    # The clusters' totals are 4, -4, 1, 0 and 3, and their weights 2, 2, 2, 1 and 1.
    student = stats.t.ppf(1 - 0.025 / 2, 4) * math.hypot(3, -5, 0, -0.5, 2.5) * (5 / 4) ** 0.5 / 8
    size = 8**2 / 12
    missed = 1 - 0.025 ** (1 / size)
    assert row._asdict() == approx(
        {"agents": 6, "affected": 4, "clusters": 5, "mean_gain": 0.5, "max_gain": 4}
        | {"ci_low": 0.5 - math.hypot(student, 9 * missed), "unseen_loss": 9}
        | {"ci_high": 0.5 + math.hypot(student, 6 * missed), "unseen_gain": 6}
        | {"share_gaining": 0.5, "share_gaining_high": stats.beta.ppf(0.95, size / 2 + 1, size / 2)}
        | {"verdict": "inconclusive", "cut": 2, "cut_matters": False}
        | {"agents_needed": row.agents_needed}
    )

    def reach(agents):
        return math.hypot(student * (6 / agents) ** 0.5, 9 * missed * 6 / agents)

    assert reach(row.agents_needed) <= 0.7 * 0.5 < reach(row.agents_needed - 1)


@pytest.mark.parametrize(("gain", "stake"), [(0.5, 90), (-0.5, 40)])
def test_the_agents_needed_depend_on_the_stake_that_could_reverse_the_mean(gain, stake):
    unseen = stake * (1 - 0.05 ** (1 / 10))
    assert judged([gain] * 10, (40, 90)).agents_needed == math.ceil(10 * unseen / (0.7 * 0.5))


@pytest.mark.parametrize(
    ("gains", "stakes", "own", "verdict", "needed"),
    [
        ([], (1, 1), True, "inconclusive", NAN),
        ([1], (1, 1), False, "inconclusive", NAN),
        ([1] * 4, (0, 0), False, "inconclusive", 5),
        ([0.5] * 5, (0, 0), False, "profitable", NAN),
        ([-0.5] * 5, (0, 0), False, "unprofitable", NAN),
        ([0] * 5, (0, 0), False, "inconclusive", NAN),
        ([0] * 5, (0, 1), False, "unprofitable", NAN),
        ([0] * 5, (1, 0), False, "inconclusive", NAN),
        ([0], (1, 1), True, "unprofitable", NAN),
        ([1] * 5, (1, 1), True, "profitable", NAN),
    ],
)
def test_verdicts_at_their_boundaries(gains, stakes, own, verdict, needed):
    row = judged(gains, stakes, own=own)
    assert (row.verdict, row.agents_needed) == same((verdict, needed))


def test_the_share_gaining_is_weighted():
    assert judged([1, 0], weights=[3, 1]).share_gaining == 0.75


def test_the_stakes_are_at_least_what_was_seen_and_nothing_for_the_own_policy():
    row = judged([7, -8], (1, 1))
    assert (row.unseen_gain, row.unseen_loss) == (7, 8)
    row = judged([0] * 9, own=True)
    assert (row.ci_low, row.ci_high, row.share_gaining_high, row.unseen_gain) == (0, 0, 0, 0)


@pytest.mark.parametrize(("gain", "stakes"), [(-1, (10, 99)), (1, (99, 10))])
def test_cut_stays_matter_once_their_stakes_could_undo_the_verdict(gain, stakes):
    # The interval ends 0.97 from 0, and each cut stay of the 1,000 could move it by 0.01.
    assert [judged([gain] * 1000, stakes, cut=n).cut_matters for n in (97, 98)] == [False, True]
    heavy = [2] * 60 + [1] * 940
    assert judged([gain] * 1000, stakes, cut=60, weights=heavy).cut_matters
    assert not judged([gain] * 1000, stakes, cut=99, cluster=[0, 1] * 500).cut_matters


def said(*rows, version=2):
    usual = Judgement(agents=200, affected=9, clusters=5, share_gaining=0, share_gaining_high=0.015)
    named = {"point": 3, "group": "G", "policy": "lie", **usual._asdict()}
    frame = pd.DataFrame([named | row for row in rows])
    given = frame, " at {}".format, version
    sentences = [*cautions.of_unsettled(*given), *cautions.of_verdicts(*given)]
    if all(row.get("verdict") == "profitable" for row in rows):
        assert cautions.CAVEAT not in sentences
    else:
        assert sentences.pop() == cautions.CAVEAT
    return sentences


@pytest.mark.parametrize(
    ("share", "ceiling", "words"),
    [
        (0, 0.01487, "none of 200 gained, so at most 1.5% do."),
        (0.001, 0.0949, "about 1 of 200 gained, so at most 9.5% do."),
        (0.049, 0.101, "about 10 of 200 gained, so at most 11% do."),
        (1, 1, "100% of 200 gained, so at most 100% do."),
    ],
)
def test_what_is_known_without_a_verdict(share, ceiling, words):
    assert said({"share_gaining": share, "share_gaining_high": ceiling}) == [
        f"No clear answer for lie in the group G at 3: {words} Try 2,000 agents."
    ]


@pytest.mark.parametrize(
    ("row", "ending"),
    [
        ({"agents": 0}, ": no agent of the group took part after the warm-up. Check its arrivals."),
        (
            {"affected": 0},
            "do. No sample can show that nobody gains, but 2,000 agents would settle it for gains "
            "that are ten times as rare.",
        ),
        (
            {"agents_needed": 12_678.0},
            "do. About 13,000 agents would settle it, if the mean stays as it is.",
        ),
        (
            {"agents_needed": 47.0},
            "do. About 47 agents would settle it, if the mean stays as it is.",
        ),
        (
            {"clusters": 4},
            "do. A verdict needs 5 independent samples, and this has 4: use 5 replications or "
            "more. Try 2,000 agents.",
        ),
    ],
)
def test_what_would_settle_a_verdict(row, ending):
    (sentence,) = said(row)
    assert sentence.endswith(ending)


def test_only_sixty_open_verdicts_are_spelled_out():
    assert len(said(*[{}] * 60)) == 60
    assert said(*[{}] * 62)[60:] == [
        "The deviations table has share_gaining_high and agents_needed for the others."
    ]
    assert len(said(*[{"verdict": "profitable", "cut_matters": True}] * 62)) == 60


def test_cut_stays_and_assumptions_are_stated():
    clear = {"verdict": "unprofitable", "unseen_gain": 0, "unseen_loss": 1}
    assert said(clear) == [] and said(clear, version=1) == [cautions.OLD_RULE]
    assert said(
        clear | {"cut": 7, "cut_matters": True, "unseen_gain": 0.12345},
        clear | {"cut": 2, "unseen_loss": 45.678},
        clear | {"cut": 3},
    ) == [
        "Warning: the simulation ended during the stays of 7 of the 200 agents sampled for lie in "
        "the group G at 3. The rest of those stays could change the verdict. Use a longer run or "
        "trace, or a shorter patience.",
        "The simulation ended during 5 other sampled stays, but no verdict depends on that.",
        "The intervals allow for rare agents whom the sample missed. They assume that none of "
        "those gains more than 0.123 or loses more than 45.7, the largest amounts in this market.",
    ]


@pytest.mark.parametrize(
    ("others", "also"),
    [([0.019], ""), ([0.02] * 5, " The same goes for a, b, c, d and 1 more.")],
)
def test_two_percent_still_waiting_are_warned_of(others, also):
    groups = pd.DataFrame(
        {"group": [*"abcde"[: len(others)], "G"], "share_waiting": [*others, 0.3]}
    )
    groups = groups.assign(point=3, share_served=0.5)
    assert list(cautions.of_waiting(groups, " at {}".format)) == [
        "30% of the visits of G at 3 were still waiting when the run ended. Followed to their end, "
        "between 50% and 80% would be served, and their wait and utility would differ too."
        f"{also} A longer run narrows this, unless the queue keeps growing."
    ]
    assert not list(cautions.of_waiting(groups.assign(share_waiting=0.019), str))
