"""One-line checks for the test suites of mechanisms and policies."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from market_sim.api.mechanisms import NamedMechanism
from market_sim.api.proofs import proof_of
from market_sim.api.searches import MarketSource, falsify, unless_interrupted
from market_sim.incentives.lies import DEFAULT_LIES
from market_sim.incentives.not_tried import DEFAULT_SECONDS
from market_sim.incentives.proving.proof import refutations_of
from market_sim.inputs.group_keys import parse_policy
from market_sim.simulation.policies.catalogue import POLICIES
from market_sim.support.checks import as_name
from market_sim.support.errors import RunError

__all__ = ["assert_policy_contract", "assert_proved", "assert_truthful", "policies"]


def assert_truthful(
    mechanism: NamedMechanism,
    *,
    lies: Iterable[str] = DEFAULT_LIES,
    source: MarketSource | None = None,
    valuation: NamedMechanism | None = None,
    seed: int = 0,
    markets: int = 200,
) -> None:
    """Fail with a small counterexample if `ms.falsify` finds a lie or a broken property.

    It fails too if the search is undecided, as when hardly any market has a trade.

    Args:
        mechanism: A mechanism's name, or its name with arguments.
        lies: The kinds to try, out of "price", "time", "bundle", "split", "pair", "attribute" and
            "padding", or "all". The default is prices, and any attributes that are `reported`.
        source: Where to draw markets from: a scenario, or a function from a NumPy generator to a
            market. The default is a wide range of small and large ones.
        valuation: How jobs are valued, such as {"diminishing": {"attribute": "quality"}}. The
            default is the source's, or for random markets the mechanism's own.
        seed: The seed of the random markets.
        markets: How many markets to search.

    Raises:
        AssertionError: A violation was found, and the message has the code that builds its
            market. Or the search is undecided, and the message says why.

    Examples:
        >>> ms.testing.assert_truthful("clock-sm", markets=20)
    """
    __tracebackhide__ = True
    found = falsify(
        mechanism,
        lies=lies,
        source=source,
        valuation=valuation,
        seed=seed,
        markets=markets,
        seconds=1e9,
        progress=False,
    )
    if found.market is not None:
        raise AssertionError(f"{found}\n\nms.Market.from_dict({found.market.to_dict(full=True)})")
    if found.shortfall:
        raise AssertionError(str(found))


def assert_proved(
    mechanism: NamedMechanism,
    *,
    jobs: int = 2,
    providers: int = 3,
    tasks: int = 2,
    size: int = 2,
    properties: Iterable[str] | None = None,
    values: Iterable[float] | None = None,
    valuation: NamedMechanism | None = None,
    seconds: float = DEFAULT_SECONDS,
    workers: int | None = None,
) -> None:
    """Fail unless `ms.prove` proves every property. Holding on a grid is not enough.

    Args:
        mechanism: A mechanism's name, or its name with arguments.
        jobs: The most jobs in a market.
        providers: The most providers. Each has one bid.
        tasks: The most task types.
        size: The most tasks in a job or a bundle.
        properties: Those to prove. The default is those that the mechanism claims.
        values: Under a single requester, the only values that a job may have.
        valuation: How jobs are valued, such as {"diminishing": {"attribute": "quality"}}. The
            default is the mechanism's own.
        seconds: The longest to work, not counting start-up.
        workers: How many processes to use. The default is one for each core.

    Raises:
        AssertionError: A property is refuted or not proved. The message says which, and why.

    Examples:
        >>> ms.testing.assert_proved("clock-sm", jobs=1, tasks=1, size=1, workers=1)
    """
    __tracebackhide__ = True
    sizes = jobs, providers, tasks, size
    proof = proof_of(
        mechanism, sizes, properties, values, None, valuation, seconds, None, workers, False
    )
    if len(unless_interrupted(proof).having("proved")) < len(proof.properties):
        found = (each.market.to_dict(full=True) for _, each in refutations_of(proof))
        raise AssertionError(
            "\n\n".join([str(proof), *(f"ms.Market.from_dict({m})" for m in found)])
        )


def policies() -> list[Any]:
    """List every registered policy, for example to parametrise a test.

    Returns:
        Each policy as a scenario would name it: a name, or a dict of a name and an argument.

    Examples:
        >>> "truthful" in ms.testing.policies()
        True
    """
    return [entry.usage for entry in POLICIES]


def assert_policy_contract(policy: Any) -> None:
    """Check that a policy gives valid reports, is fixed by the seed, and can be copied.

    A deviation replays a copy of the world, so a copy of a policy must behave like the original and
    must not affect it.

    Args:
        policy: The policy as a scenario names it, such as "truthful" or {"scale": 1.2}.

    Raises:
        AssertionError: The policy breaks one of these rules. The message says which.

    Examples:
        >>> ms.testing.assert_policy_contract({"scale": 1.2})
    """
    from market_sim.api.runs import run

    __tracebackhide__ = True
    common = {
        "arrivals": {"initial": 4},
        "size": {"integers": [1, 2]},
        "patience": 2,
        "return_after": 0.5,
        "attributes": {"quality": {"uniform": [0, 1]}},
    }
    groups: dict[str, dict[str, Any]] = {
        "requester": {**common, "value": {"uniform": [5, 30]}},
        "provider": {**common, "arrivals": {"initial": 6}, "bids": 2, "cost": {"uniform": [1, 9]}},
    }
    side = POLICIES.find(as_name(parse_policy(policy).name, ("policy",))).side
    users = [side] if side else list(groups)
    for name in users:
        groups[name]["policy"] = policy
    scenario = {
        "duration": 10,
        "warm_up": 4,
        "tasks": 2,
        "platform": {"mechanism": "pay-as-bid-mm"},
        **{f"{name}s": {name: group} for name, group in groups.items()},
        "deviations": [{"group": name, "policy": policy, "agents": 2} for name in users],
    }
    try:
        first, second = (run(scenario, workers=1, progress=False) for _ in range(2))
        alone = run({**scenario, "deviations": []}, workers=1, progress=False)
    except RunError as error:
        raise AssertionError(error.results.manifest["failures"][0]["message"]) from None
    if not first.bids.equals(second.bids):
        raise AssertionError(
            f"{policy} is not reproducible: two runs with one seed differ. "
            "Draw from view.rng only, and keep no state in globals."
        )
    if first.gains["gain"].any() or not first.bids.equals(alone.bids):
        raise AssertionError(
            f"{policy} is not copyable: a copy of it behaves differently, or affects the original. "
            "Keep all of its state in its own instance."
        )
