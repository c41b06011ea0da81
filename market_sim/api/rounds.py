"""Clearing and auditing one round."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

from market_sim.api.explaining import explanation
from market_sim.api.mechanisms import NamedMechanism, saving_failures, using
from market_sim.incentives.audit import audit_market
from market_sim.incentives.bidder import Bidder, find_reporter, strategic_agents
from market_sim.incentives.findings import Findings
from market_sim.incentives.lies import DEFAULT_LIES, parse_kinds
from market_sim.incentives.noise import DRAWS
from market_sim.incentives.price_search import curve_columns
from market_sim.inputs.market_files import load_market
from market_sim.inputs.mechanism_choices import parse_mechanism
from market_sim.market.allocation import shares_of
from market_sim.market.market import Market, with_seed
from market_sim.market.outcome import Outcome
from market_sim.market.shares import check_every_quality, check_valuation
from market_sim.market.timeline import truthful
from market_sim.mechanisms.catalogue import find_mechanism
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.support.checks import as_name, as_whole, user_path
from market_sim.support.errors import InputError, warn
from market_sim.support.progress import Progress
from market_sim.support.text import printable, shown

if TYPE_CHECKING:
    import pandas as pd

    from market_sim.analysis.results import Results


def _checked(market: object) -> Market:
    if not isinstance(market, Market):
        remedy = "Make one with ms.load_market(path) or ms.Market.from_dict(data)"
        raise InputError(f"expected a Market, got {shown(market)}. {remedy}.")
    check_every_quality(market)
    return market


def _to_clear(market: Market, mechanism: Mechanism, seed: int | None) -> Market:
    if problem := _lacks_its_past(_checked(market), mechanism):
        warn(f"{problem}, and starts afresh here. Clear `results.timeline()` for the whole run.")
    return market if seed is None else with_seed(market, as_whole(seed, ("seed",)))


def _to_audit(market: Market, mechanism: Mechanism, seed: int = 0) -> Market:
    if problem := _lacks_its_past(_checked(market), mechanism):
        remedy = "Audit the results, which replays the rounds before it, or `results.timeline()`"
        raise InputError(f"{problem}, so it cannot be audited alone. {remedy}.")
    return with_seed(truthful(market), market.round_context.seed + DRAWS * seed)


def _lacks_its_past(market: Market, mechanism: Mechanism) -> str | None:
    if mechanism.has_memory and (round := market.round_context.round or 1) > 1:
        return f"this is round {round} of a run, but {mechanism.name} remembers the earlier rounds"
    return None


def clear(
    market: Market,
    mechanism: NamedMechanism,
    *,
    reference: bool = False,
    time_limit: float | None = None,
    seed: int | None = None,
) -> Outcome:
    """Clear one round, or play a timeline round by round.

    Args:
        market: The jobs and the bids, as they are reported.
        mechanism: A name such as "clock-mm", or one with arguments: {"vcg-mm": {"time_limit": 9}}.
        reference: Whether to use the slow, plain version of IMC, the clock or the standing auction.
        time_limit: The seconds that a VCG mechanism may take. Other mechanisms ignore it.
        seed: The seed of a mechanism's luck. The default is the market's own, or else 0.

    Returns:
        Who wins, and what each pays or is paid.

    Raises:
        MechanismError: If a plug-in fails or the solver runs out of time.

    Examples:
        >>> outcome = ms.clear(ms.load_market("walk-through.yaml"), "imc-ss")
        >>> outcome.providers["P1"].payment, outcome.platform_utility
        (8.0, 10.0)
    """
    with using(mechanism, time_limit) as rule:
        market = _to_clear(market, rule, seed)
        allocation = (rule.by_reference() if reference else rule).allocate(market)
        if market.valuation:  # so that a fault in it shows now, and its market is saved
            check_valuation(market)
            shares_of(market, allocation)
        return rule.outcome(market, allocation)


def explain(
    market: Market,
    mechanism: NamedMechanism,
    *,
    time_limit: float | None = None,
    seed: int | None = None,
) -> str:
    """Tell how a round, or each round of a timeline, is cleared.

    Args:
        market: The jobs and the bids, as they are reported.
        mechanism: A name such as "clock-mm", or one with arguments: {"vcg-mm": {"time_limit": 9}}.
        time_limit: The seconds that a VCG mechanism may take.
        seed: The seed of a mechanism's luck. The default is the market's own, or else 0.

    Returns:
        For IMC, the clock and the standing auction, the reasons in words. For other mechanisms,
        who wins and who does not.

    Examples:
        >>> print(ms.explain(ms.load_market("budget-check.yaml"), "clock-sm"))
        Bundles, chosen without reading any ask
        ...
    """
    with using(mechanism, time_limit) as rule:
        return printable("\n".join(explanation(_to_clear(market, rule, seed), rule)))


def audit(
    market: Market | Results | str | os.PathLike[str],
    mechanism: NamedMechanism | None = None,
    *,
    lies: Iterable[str] = DEFAULT_LIES,
    agents: Iterable[str] | None = None,
    trials: int | None = None,
    withhold: bool = False,
    rounds: int = 20,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool = True,
) -> Findings:
    """Check a round's properties, and search for each agent's best lie.

    Args:
        market: A market or its file, whose numbers are taken as true. Or results, or their folder.
        mechanism: A name such as "clock-mm", or one with arguments: {"vcg-mm": {"time_limit": 9}}.
            For results, the default is each point's own.
        lies: The kinds to try, out of "price", "time", "bundle", "split", "pair", "attribute" and
            "padding", or "all". The default is prices, and any attributes that are `reported`.
        agents: The ids of the agents to search for. The default is all of them.
        trials: The most lies of each kind to try for each agent.
        withhold: Whether providers may also hold some of their bids back.
        rounds: For results, how many logged rounds to sample for each mechanism.
        seed: The seed of that sample, and of a mechanism's luck.
        time_limit: The seconds that a VCG mechanism may take on one clearing.
        progress: Whether a long audit shows its progress on standard error.

    Returns:
        The findings. Each lie in them is certain, but finding none is only evidence.

    Examples:
        >>> (lie,) = ms.audit("budget-check.yaml", "imc-ss").deviations
        >>> lie.agent, lie.gain
        ('P3', 7.0)
    """
    kinds = parse_kinds(lies)
    budget = None if trials is None else as_whole(trials, ("trials",), least=1)
    if isinstance(market, str | os.PathLike) and not user_path(market).is_dir():
        market = load_market(market)
    if not isinstance(market, Market):
        from market_sim.analysis.logged_audit import audit_results
        from market_sim.analysis.results import Results, load_results, run_of

        results = load_results(market) if isinstance(market, str | os.PathLike) else market
        if not isinstance(results, Results):
            _checked(market)
        if agents is not None:
            raise InputError(
                "agents are sampled from results. To name some, audit one round's market."
            )
        count, seed = as_whole(rounds, ("rounds",), least=1), as_whole(seed, ("seed",))
        with saving_failures():
            rule = (
                None
                if mechanism is None
                else find_mechanism(parse_mechanism(mechanism), time_limit)
            )
            return audit_results(
                run_of(results), rule, count, kinds, budget, withhold, seed, time_limit, progress
            )
    if mechanism is None:
        raise InputError("a market needs a mechanism. Name one, such as imc-sm.")
    with using(mechanism, time_limit) as rule:
        market = _to_audit(market, rule, as_whole(seed, ("seed",)))
        chosen = list(strategic_agents(market, rule))
        if agents is not None:
            if not isinstance(agents, Iterable):
                raise InputError(f"expected agents' ids, such as ['P1'], got {shown(agents)}.")
            ids = [agents] if isinstance(agents, str) else dict.fromkeys(map(as_name, agents))
            chosen = [find_reporter(market, rule, id) for id in ids]
        with Progress("Auditing", 1, progress) as bar:

            def show(done: int, total: int) -> None:
                bar.update(done / total)

            return audit_market(market, rule, chosen, budget, kinds, withhold, show)


def utility_curve(
    market: Market, mechanism: NamedMechanism, agent: str, *, bid: int = 0
) -> pd.DataFrame:
    """Trace one agent's utility against its report, with everyone else truthful.

    Args:
        market: The market, whose numbers are taken as true.
        mechanism: A name such as "clock-mm", or one with arguments: {"vcg-mm": {"time_limit": 9}}.
        agent: The agent's id.
        bid: Which of a provider's asks moves, counted from 0. Its others stay true.

    Returns:
        A row for each report tried, with `report`, `utility`, `won` and `truthful`.

    Examples:
        >>> curve = ms.utility_curve(ms.load_market("budget-check.yaml"), "imc-ss", "P3")
        >>> float(curve.utility.max()), curve.utility[curve.truthful].item()
        (7.0, 0.0)
    """
    import pandas as pd

    with using(mechanism) as rule:
        bidder = Bidder(_to_audit(market, rule), rule, find_reporter(market, rule, agent))
        columns = curve_columns(bidder, as_whole(bid, ("bid",)))
    return pd.DataFrame({"mechanism": rule.label, "agent": agent, **columns})


def welfare_bound(market: Market) -> float:
    """Find a welfare that no allocation exceeds: the optimum when jobs and bids can be split.

    Args:
        market: The market, whose numbers are taken as true.

    Returns:
        The value of that linear programme. For a timeline, it is the bound with hindsight. Under
            a valuation, it is the optimum itself if every set of hires can be tried.

    Raises:
        InputError: Under your own valuation, there are too many sets of hires, and so no bound.

    Examples:
        >>> round(ms.welfare_bound(ms.load_market("budget-check.yaml")), 6)
        9.0
    """
    from market_sim.mechanisms.optimum import bound

    with saving_failures():
        return bound.welfare_bound(_checked(market))
