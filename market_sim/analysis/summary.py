"""The summary that `run` prints."""

from __future__ import annotations

from market_sim.analysis import summary_sentences as sentences
from market_sim.analysis import summary_tables as tables
from market_sim.analysis.logged_run import LoggedRun
from market_sim.analysis.tally import MOST_POINTS, Tally
from market_sim.support.display import Block


def summary_blocks(run: LoggedRun) -> list[Block]:
    """The summary's paragraphs and tables. If lies were tried, the answer comes first."""
    tally = Tally(run)
    blocks: list[Block] = [sentences.headline(tally)]
    if tally.rounds.empty:
        return blocks
    blocks += tally.equilibria.blocks() if tally.equilibria else _market(tally)
    if len(tally.deviations):
        blocks += [
            "What one agent gains by deviating alone:",
            tables.deviations(tally).head(60),
            *sentences.unsettled(tally),
            *sentences.limits(tally),
        ]
    if len(tally.deviations) or tally.equilibria:
        blocks.insert(0, sentences.answer(tally))
    return blocks


def _market(tally: Tally) -> list[Block]:
    blocks: list[Block] = []
    if tally.is_sweep:
        blocks += ["Means per round:", tables.by_point(tally).head(30), *tables.by_run(tally)]
    else:
        blocks += [sentences.volume(tally, 0), tables.surplus(tally)]
    # A sweep's deviations make a long table already, and the report has this one.
    most = 1 if any(point["deviations"] for point in tally.run.points) else MOST_POINTS
    if len(tally.rounds) <= most and len(tally.totals.groups):
        blocks.append(tables.by_group(tally))
    return [
        *blocks,
        *sentences.waiting(tally),
        *sentences.comparisons(tally),
        *sentences.diagnostics(tally),
    ]
