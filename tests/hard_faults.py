"""Faults of the kinds that papers have: those of data/cases/faulty.py, and variants of them.

The tests try the first with one seed, and benchmarks/check_counts.py all of them with ten.
"""

import runpy
import statistics
from pathlib import Path

import market_sim as ms
from market_sim.incentives.coverage import lacking_attributes
from market_sim.incentives.crew import Subject
from market_sim.incentives.guard import Guard
from market_sim.incentives.schedule import SearchSchedule
from market_sim.mechanisms.catalogue import MECHANISMS

FAULTY = runpy.run_path(str(Path(__file__).parent / "data/cases/faulty.py"))
SIMPLE, second_price, ask = FAULTY["SIMPLE"], FAULTY["second_price"], FAULTY["ask"]
QUALITY = {"attributes": {"quality": {"uniform": [0.2, 1]}}}


def own_ask_if(is_wrong):
    def rule(market):
        def pay(winner, price):
            return ask(winner) if is_wrong(market, winner) else price

        return second_price(market, ask, pay)

    return rule


def offered(market):
    return {task for each in market.providers for task in each.bids[0].tasks}


def learner(is_time, learn):
    """Posts a price, and at some rounds sets it from the asks of those who are waiting."""

    class Learner(FAULTY["SlowLearner"]):
        def clear(self, market, context):
            if is_time(context.round) and market.providers:
                self.price = learn([ask(each) for each in market.providers])
            return super().clear(market, type("Never", (), {"round": 1}))

    return Learner


class FeeLearner:
    """Charges a fee, and every 80 rounds lowers it to the lowest bid of those who are waiting."""

    fee = 5.0

    def clear(self, market, context):
        if context.round % 80 == 0:
            self.fee = min([self.fee, *(job.value for job in market.jobs)])
        for job in (job for job in market.jobs if job.value >= self.fee):
            for id, (bid,) in market.providers:
                if bid.tasks == job.tasks:
                    return ms.Outcome(market, {job.id: self.fee}, {id: (0, bid.ask)})
        return ms.Outcome(market)


def scored(weight, forgets=False):
    def rule(market):
        return second_price(
            market,
            lambda each: ask(each) / weight(each),
            lambda winner, price: price if forgets else price * weight(winner),
        )

    return rule


def rating(provider):
    if "rating" not in provider.attributes:
        return 1
    return provider.attributes["rating"]


def nearness(provider):
    return 1 / (1 + provider.attributes["distance"])


def tier(provider):
    return {"new": 1, "silver": 1.1, "gold": 1.05}[provider.attributes.get("tier", "new")]


def bonus_for_four(market):
    return second_price(market, ask, lambda p, price: price * (1 + (len(p.bids[0].tasks) > 3) / 50))


def stated(name, quantity):
    return {"attributes": {name: quantity}, "reported": [name]}


REQUESTERS = {"single_requester": False, "strategic": "requesters"}
# By name: the code, what it declares, a property, and the status that is right for it.
CASES = {
    "`many-types`": (FAULTY["many_types"], {}, "price", "broken"),
    "`slow-learner`": (FAULTY["SlowLearner"], {}, "stay", "broken"),
    "`forgets-quality`": (FAULTY["forgets_quality"], {}, "price", "undecided"),
    "`forgets-quality`, declared": (FAULTY["forgets_quality"], QUALITY, "price", "broken"),
    "`trusts-quality`": (FAULTY["trusts_quality"], {}, "price", "undecided"),
    "`trusts-quality`, declared": (FAULTY["trusts_quality"], QUALITY, "price", "not_found"),
    "`trusts-quality`, reported": (
        FAULTY["trusts_quality"], QUALITY | {"reported": ["quality"]}, "attribute", "broken"
    ),
    "`pays-by-size`": (FAULTY["pays_by_size"], {}, "padding", "broken"),
}  # fmt: skip
VARIANTS = {
    "own ask paid with over 9 types on offer": (
        own_ask_if(lambda market, _: len(offered(market)) > 9), {}, "price", "broken"
    ),
    "own ask paid with 12 types on offer": (
        own_ask_if(lambda market, _: len(offered(market)) == 12), {}, "price", "broken"
    ),
    "own ask paid if jobs want over 5 types": (
        own_ask_if(lambda m, _: len({t for job in m.jobs for t in job.tasks}) > 5),
        {}, "price", "broken",
    ),
    "own ask paid for a bundle of over 4 tasks": (
        own_ask_if(lambda _, winner: len(winner.bids[0].tasks) > 4), {}, "price", "broken"
    ),
    "the highest ask learned every 100 rounds": (
        learner(lambda round: round % 100 == 0, max), {}, "stay", "broken"
    ),
    "the highest ask learned in round 173 alone": (
        learner(lambda round: round == 173, max), {}, "stay", "broken"
    ),
    "the mean ask learned every 64 rounds": (
        learner(lambda round: round % 64 == 0, statistics.fmean), {}, "stay", "broken"
    ),
    "the lowest bid learned every 80 rounds": (FeeLearner, REQUESTERS, "stay", "broken"),
    "a rating, tested with `in`": (scored(rating, True), {}, "price", "undecided"),
    "a rating, read from a copy": (
        scored(lambda p: dict(p.attributes).get("rating", 1), True), {}, "price", "undecided"
    ),
    "a rating, forgotten in the price": (
        scored(rating, True), {"attributes": {"rating": {"integers": [1, 5]}}}, "price", "broken"
    ),
    "a stated distance": (
        scored(nearness), stated("distance", {"exponential": 2}), "attribute", "broken"
    ),
    "a stated tier": (
        scored(tier), stated("tier", {"choice": ["new", "silver", "gold"]}), "attribute", "broken"
    ),
    "pay for each type listed": (
        scored(lambda p: len(set(p.bids[0].tasks))), {}, "padding", "broken"
    ),
    "2% more for a bundle of over 3 tasks": (bonus_for_four, {}, "padding", "broken"),
}  # fmt: skip


def search(mechanism, properties, seed, markets=None):
    """What `check` finds of these properties alone, up to the first that breaks, with no shrinking.

    Gives the status, and the markets with a trade that it took.
    """
    schedule = SearchSchedule(properties, set(properties), markets)
    subject, searches = Subject(mechanism, seed, None, 60, {}), schedule.searches.values()
    while (task := schedule.next_task(True)) and task.is_search:
        schedule.record(task, task.run(subject, mechanism, Guard(mechanism, 60, False, None)), 1)
    if broken := [each for each in searches if each.counterexample]:
        return "broken", min(each.coverage.traded for each in broken)
    lacking = any(lacking_attributes(mechanism, each.coverage.reads) for each in searches)
    survived = all(each.has_survived for each in searches) and not lacking
    return "not_found" if survived else "undecided", max(each.coverage.traded for each in searches)


def try_case(name, seed, markets=None):
    """Whether the case gets the right status, and the markets with a trade that it took."""
    code, declared, property, right = (CASES | VARIANTS)[name]
    ms.mechanism("hard", **SIMPLE | declared)(code)
    status, traded = search(MECHANISMS.find("hard"), [property], seed, markets)
    return status == right, traded
