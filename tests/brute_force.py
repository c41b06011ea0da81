"""Every lie of a kind on a tiny market, over a grid of prices, with no code from the search.

Markets are plain data here, and are cleared by `ms.clear`. `make evidence` tries many more.
"""

import copy
import itertools
import random
from collections import Counter

import valued

import market_sim as ms

KINDS = (
    "price", "stay", "time", "bundle", "split", "pair", "pair_with_side_payments",
    "attribute", "padding",
)  # fmt: skip
LEAST = 1e-7
QUALITIES = (1, 2, 3, 4)


def scoring(mechanism):
    """A built-in, run on asks that are weighed by a quality which agents state."""

    def rule(market):
        data = market.to_dict()
        weights = {}
        for agent in data["jobs"] + data["providers"]:
            # The middle qualities are favoured, so that the best lie is not at an end.
            weights[agent["id"]] = weight = (1, 2, 4, 1)[int(agent["attributes"]["quality"]) - 1]
            for offer in offers(agent):
                offer |= {"ask": offer["ask"] / weight} if "ask" in offer else {}
        outcome = ms.clear(ms.Market.from_dict(data), mechanism)
        hires = {id: (bid, paid * weights[id]) for id, (bid, paid) in outcome.providers.items()}
        return ms.Outcome(market, outcome.jobs, hires)

    ms.mechanism(
        f"scoring-{mechanism}",
        single_requester=not mechanism.endswith("mm"),
        attributes={"quality": {"integers": [QUALITIES[0], QUALITIES[-1]]}},
        reported=["quality"],
    )(rule)
    return f"scoring-{mechanism}"


def tiny_market(seed, kind, single_bid=False):
    """Four to six agents, small whole prices, and for some kinds three rounds."""
    rng = random.Random(seed)
    names, jobs = rng.choice(("a", "a", "ab")), rng.randint(1, 2)
    over_time = kind in ("stay", "time")

    def offer(key, most):
        tasks = sorted(rng.choices(names, k=rng.randint(1, 2)))
        return {"tasks": tasks, key: rng.randint(1, most)}

    def facts():
        if kind == "attribute":
            return {"attributes": {"quality": rng.choice(QUALITIES)}}
        arrival = rng.randint(1, 2)
        return (
            {"arrival": arrival, "deadline": rng.choice((3, rng.randint(arrival, 3)))}
            if over_time
            else {}
        )

    most_bids = 2 if kind in ("price", "bundle", "padding") and not single_bid else 1
    return {
        **({"rounds": 3} if over_time else {}),
        "jobs": [{"id": f"J{i}", **offer("value", 12), **facts()} for i in range(jobs)],
        "providers": [
            {"id": f"P{j}", "bids": [offer("ask", 6) for _ in range(rng.randint(1, most_bids))]}
            | facts()
            for j in range(rng.randint(3, 4))
        ],
    }


def in_model(data, seed, valuation=None, capacity=False):
    """A tiny market with qualities and a valuation, or in which some may win two bids."""
    rng = random.Random(seed)
    for provider in data["providers"]:
        provider["attributes"] = {"quality": rng.choice((0.25, 0.5, 0.75, 1))}
    for provider in data["providers"][:2] if capacity else ():
        second = {"tasks": rng.choice(data["jobs"])["tasks"][:1], "ask": rng.randint(1, 3)}
        provider |= {"capacity": 2, "bids": [provider["bids"][0], second]}
    for job in data["jobs"]:
        job["value"] += 6
    return data | ({"valuation": valuation} if valuation else {})


def offers(agent):
    return agent.get("bids", [agent])


def price_of(offer):
    return offer.get("ask", offer.get("value"))


def named(agent, bundles, prices, **changes):
    if "bids" in agent:
        bids = [{"tasks": list(t), "ask": p} for t, p in zip(bundles, prices, strict=True)]
        return agent | {"bids": bids} | changes
    return agent | {"tasks": list(bundles[0]), "value": prices[0]} | changes


def grid(agent, prices):
    """Ties and gaps for one price, and fewer of them for several."""
    top = 12 if "value" in agent else 6
    levels = {
        1: [n / 4 for n in range(4 * 13)] + [20, 60],
        2: [0, *(n + 0.5 for n in range(top)), 2, 4, 11.5, 60],
    }
    return itertools.product(levels.get(prices, [0, 1.5, 3.5, 5.5, 11.5, 60]), repeat=prices)


def contains(whole, part):
    return Counter(part) <= Counter(whole)


def parts(tasks):
    sizes = range(1, len(tasks) + 1)
    return sorted({part for size in sizes for part in itertools.combinations(tasks, size)})


def disguises(data, kind, agent):
    """Each way for one agent to appear: a list of names."""
    own, second = [offer["tasks"] for offer in offers(agent)], {"id": agent["id"] + "-2"}
    if kind == "price":
        yield from ([named(agent, own, prices)] for prices in grid(agent, len(own)))
    elif kind == "stay":
        rounds = range(agent["arrival"], agent["deadline"] + 1)
        for prices in grid(agent, len(rounds)):
            yield [agent | {"reports": {r: [p] for r, p in zip(rounds, prices, strict=True)}}]
    elif kind == "time":
        rounds = range(agent["arrival"], agent["deadline"] + 1)
        for first, last in itertools.combinations_with_replacement(rounds, 2):
            for prices in grid(agent, 1) if last - first + 1 < len(rounds) else ():
                yield [named(agent, own, prices, arrival=first, deadline=last)]
    elif kind == "attribute":
        for quality in set(QUALITIES) - {agent["attributes"]["quality"]}:
            for prices in grid(agent, 1):
                yield [named(agent, own, prices, attributes={"quality": quality})]
    elif kind == "padding":
        extras = [list(extra) for extra in parts(sorted("abz" * 2)) if len(extra) < 3]
        for k, extra in itertools.product(range(len(own)), extras) if "bids" in agent else ():
            bundles = [*own[:k], own[k] + extra, *own[k + 1 :]]
            yield from ([named(agent, bundles, p)] for p in grid(agent, len(own)))
    elif kind == "bundle":
        if "bids" in agent:
            choices = itertools.product(*([None, *parts(tasks)] for tasks in own))
            lies = [[list(part) for part in each if part] for each in choices]
        else:
            offered = {
                task for p in data["providers"] for bid in p["bids"] for task in bid["tasks"]
            }
            lies = [
                [own[0] + list(extra)] for extra in parts(sorted(offered) * 2) if len(extra) < 3
            ]
        for bundles in (each for each in lies if each and each != own):
            yield from ([named(agent, bundles, p)] for p in grid(agent, len(bundles)))
        for capacity in range(1, agent.get("capacity", 1)):
            yield from ([named(agent, own, p, capacity=capacity)] for p in grid(agent, len(own)))
    else:
        for mine, its in grid(agent, 2):
            for one, other in {two for tasks in own for two in itertools.permutations(tasks, 2)}:
                yield [named(agent, [[one]], [mine]), named(agent, [[other]], [its], **second)]
            if "capacity" in agent:
                alone = agent | {"capacity": 1}
                yield [named(alone, own[:1], [mine]), named(alone, own[1:], [its], **second)]
            for tasks in ("a", "b", "aa", "ab", "bb"):
                first = named(agent, own, [mine] * len(own))
                yield [first, named(agent, [tasks], [its], **second)]


def lied_market(data, names_by_id):
    sides = {
        side: [name for agent in data[side] for name in names_by_id.get(agent["id"], [agent])]
        for side in ("jobs", "providers")
    }
    return data | sides


def share_for(data, lied, job, done, outcome):
    """What a true job gets when these of its names are done. Other tasks are not done for it."""
    missing = set(job["tasks"]) - {task for name in done for task in name["tasks"]}
    round = outcome["jobs"][done[0]["id"]].get("round")
    hires = [
        (provider, [kept for tasks in bundles if (kept := set(tasks) - missing)])
        for provider, bundles in valued.hires_in(lied, outcome, round)
    ]
    return valued.share(data["valuation"], job, hires)


def earnings_of_several(agent, won):
    """Where a provider wins with several bids, each comes out of a true bid of its own."""
    lots = [name["bids"][k]["tasks"] for name, trade in won for k in valued.bids_of(trade)]
    fitting = [
        bids
        for bids in itertools.permutations(agent["bids"], len(lots))
        if all(contains(bid["tasks"], lot) for bid, lot in zip(bids, lots, strict=True))
    ]
    whole = [bid for bid in agent["bids"] if contains(bid["tasks"], itertools.chain(*lots))]
    costs = [sum(bid["ask"] for bid in bids) for bids in fitting]
    costs += [bid["ask"] for bid in whole] if len(won) > 1 else []
    return (sum(trade["payment"] for _, trade in won) - min(costs),) * 2


def earnings(data, lied, agent, names, outcome):
    """Its true utility, counted both ways. None if the lie is discarded."""
    trades = [(outcome["jobs"] | outcome["providers"]).get(name["id"]) for name in names]
    won = [(name, trade) for name, trade in zip(names, trades, strict=True) if trade]
    own = [sorted(offer["tasks"]) for offer in offers(agent)]
    has_shill = len(names) == 2 and [sorted(o["tasks"]) for o in offers(names[0])] == own
    if (has_shill and trades[1]) or len({trade.get("round") for _, trade in won}) > 1:
        return None
    if not won:
        return 0, 0
    if "bids" not in agent:
        share = len(won) == len(names) - has_shill
        if "valuation" in data:
            share = share_for(data, lied, agent, [name for name, _ in won], outcome)
        return (agent["value"] * share - sum(trade["fee"] for _, trade in won),) * 2
    if "capacity" in agent and sum(len(valued.bids_of(trade)) for _, trade in won) > 1:
        return earnings_of_several(agent, won)
    hired = [task for name, trade in won for task in name["bids"][trade["bid"]]["tasks"]]
    payment = sum(trade["payment"] for _, trade in won)
    costs = [bid["ask"] for bid in agent["bids"] if contains(bid["tasks"], hired)]
    name, trade = won[0]
    if len(name["bids"]) == len(agent["bids"]):
        return payment - agent["bids"][trade["bid"]]["ask"], payment - min(costs)
    return payment - min(costs), payment - min(costs)  # a lone bid comes out of the cheapest


def earnings_if_not_found_out(data, lied, agent, outcome):
    """A padder's true utility. None if the true bundles of the hired do not cover the done jobs."""
    if not (hire := outcome["providers"].get(agent["id"])):
        return 0, 0
    true, promised = valued.hires_in(data, outcome), valued.hires_in(lied, outcome)
    supply = [task for _, bundles in true for tasks in bundles for task in tasks]
    demand = [task for job in data["jobs"] if job["id"] in outcome["jobs"] for task in job["tasks"]]
    utility = hire["payment"] - sum(agent["bids"][k]["ask"] for k in valued.bids_of(hire))
    if rule := data.get("valuation"):
        done = (job for job in data["jobs"] if job["id"] in outcome["jobs"])
        is_short = any(valued.share(rule, j, true) < valued.share(rule, j, promised) for j in done)
        return None if is_short else (utility, utility)
    return (utility, utility) if contains(supply, demand) else None


def gains_of(data, lied, kind, ids, mechanism, honest=None):
    """What each liar gains in a market as lied, or None if the lie is discarded."""
    honest = honest or ms.clear(ms.Market.from_dict(data), mechanism).to_dict()
    outcome, gains = ms.clear(ms.Market.from_dict(lied), mechanism).to_dict(), []
    for agent in (each for each in data["jobs"] + data["providers"] if each["id"] in ids):
        everyone = lied["jobs"] + lied["providers"]
        names = [name for name in everyone if name["id"].partition("-")[0] == agent["id"]]
        if kind == "padding":
            after = earnings_if_not_found_out(data, lied, agent, outcome)
        else:
            after = earnings(data, lied, agent, names, outcome)
        if after is None:
            return None
        before = earnings(data, data, agent, [agent], honest)
        both = [a - b for a, b in zip(after, before, strict=True)]
        gains.append(min(both) if kind in ("bundle", "split") else both[0])
    return gains


def pays(kind, gains):
    return bool(gains) and (sum if kind == "pair_with_side_payments" else min)(gains) > LEAST


def gainers(data, kind, mechanism, single_requester):
    """The agents, or the pairs, for whom some lie on the grid pays."""
    agents = data["providers"] if single_requester else data["jobs"] + data["providers"]
    honest, found = ms.clear(ms.Market.from_dict(data), mechanism).to_dict(), set()
    for liars in itertools.combinations(agents, 1 + kind.startswith("pair")):
        ids = tuple(agent["id"] for agent in liars)
        if len(liars) == 1:
            lies = ([names] for names in disguises(data, kind, liars[0]))
        else:
            lies = itertools.product(*(_coarsely_priced(agent) for agent in liars))
        for lie in lies:
            lied = lied_market(data, dict(zip(ids, lie, strict=True)))
            if pays(kind, gains_of(data, lied, kind, ids, mechanism, honest)):
                found.add(ids)
                break
    return found


def _coarsely_priced(agent):
    own = [offer["tasks"] for offer in offers(agent)]
    prices = {price_of(offers(agent)[0]), *(first for first, _ in grid(agent, 2))}
    return [[named(agent, own, [price] * len(own))] for price in sorted(prices)]


def compare(kind, mechanism, seed, **model):
    """Count the gains on the grid, those that the audit finds too, its others, and false ones."""
    data = tiny_market(seed, kind, mechanism == "imc-ss")
    data = in_model(data, seed, **model) if model else data
    mechanism = scoring(mechanism) if kind == "attribute" else mechanism
    on_grid = gainers(copy.deepcopy(data), kind, mechanism, not mechanism.endswith("mm"))
    lies = ms.audit(ms.Market.from_dict(data), mechanism, lies=[kind], progress=False).lies
    lies = [lie for lie in lies if not (kind == "pair" and lie.needs_side_payments)]
    found, false = {lie.agents for lie in lies}, 0
    for lie in lies:
        gains = gains_of(data, lie.market.to_dict(full=True), kind, lie.agents, mechanism)
        false += not (gains and sum(gains) >= lie.gain - 1e-9 and lie.gain > 0)
        false += bool(gains and kind == "pair" and min(gains) <= 0)
    counts = {"gains on the grid": len(on_grid), "found": len(on_grid & found)}
    return Counter(counts | {"missed by the grid": len(found - on_grid), "false": false})
