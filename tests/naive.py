"""A simulator that follows the rules of time and work in docs/scenarios.md, one agent at a time.

It shares only the random draws and the mechanism with the engine. It has no arrays, snapshots or
SimPy, and a counterfactual is simply the whole run played again. Rounds are 1 apart, and sites are
named points on a plane.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import market_sim as ms
from market_sim.experiments.plan import load_plan
from market_sim.market.quantities import independent
from market_sim.simulation.agents import VISIT

POLICIES = {
    "truthful": lambda visit, price, round, _: price,
    "scale": lambda visit, price, round, factor: price * factor,
    "misstate": lambda visit, price, round, _: price,
    "hold_out": lambda visit, price, round, limit: (
        (max if visit.is_provider else min)(price, limit) if visit.deadline >= round + 1 else price
    ),
}
WORK_KEYS = {"work_time", "destination", "speed", "reliability", "delivers"}
FUNCTIONS = {"min": min, "max": max, "abs": abs, "exp": math.exp, "sqrt": math.sqrt}
REMEMBERING = {}
"""Mechanisms with memory, by name. Each run makes its own instance."""


def threshold(tasks, team, attribute=None, needs=1):
    """A team has the tasks and the true facts of each provider who delivered."""
    return all(sum(f.get(attribute, 1) for own, f in team if t in own) >= needs for t in tasks)


def diminishing(tasks, team, attribute=None):
    misses = [math.prod(1 - f.get(attribute, 1) for own, f in team if t in own) for t in tasks]
    return 1 - sum(misses) / len(tasks)


VALUATIONS = {"threshold": threshold, "diminishing": diminishing}


def named(choice):
    """The name and the argument of NAME or {NAME: ARGUMENT}."""
    return (choice, None) if isinstance(choice, str) else next(iter(choice.items()))


@dataclass
class Visit:
    group: str
    agent: int
    number: int
    is_provider: bool
    arrived: float
    first_round: int
    deadline: float
    tie: float
    offers: list
    place: tuple | None
    facts: dict
    status: str = "waiting"
    left: float = math.nan
    rounds: int = 0
    transfer: float = 0.0
    utility: float = 0.0
    quit: bool = False

    def known(self, prefix):
        return {k.removeprefix(prefix): v for k, v in self.facts.items() if k.startswith(prefix)}

    @property
    def id(self):
        return f"{self.group}-{self.agent}"


@dataclass
class Hire:
    visit: Visit
    round: int
    tasks_left: Counter
    stops: dict = field(default_factory=dict)
    """By the id of each of its jobs, the sites that it goes to."""
    time: float = math.nan
    delivered: bool = True
    quality: float | None = None
    ends_at: tuple | None = None

    @property
    def provider(self):
        return self.visit.id

    @property
    def jobs(self):
        return tuple(self.stops)


class Run(NamedTuple):
    visits: list
    hires: list
    rounds: list


class Luck:
    """The engine's draws, by group, agent and visit. Formulas and places are worked out here."""

    def __init__(self, data, replication):
        world = load_plan(data).points[0].prepared.world(replication)
        self.groups = {each.group.name: each for each in world.populations}
        self.keys = data["requesters"] | data["providers"]
        self.sites = data.get("sites", {}).get("points", {})

    def first_visits(self, end):
        for name, group in self.groups.items():
            times = group.arrivals.times(np.arange(group.arrivals.count(end)))
            for agent, time in enumerate(times.tolist()):
                yield self.visit(name, agent, 0, time, 1, self.place(name, "location", agent))

    def uniform(self, name, purpose, agent, number, slot=0):
        who = np.array([agent]), np.array([number]), np.array([slot + 1])
        return self.groups[name].streams.uniform(purpose, *who)[slot:]

    def value(self, name, purpose, given, agent, u, size=None):
        """What the scenario has `given`, at the uniform draw `u`."""
        if not (isinstance(given, dict) and "formula" in given):
            return self.groups[name].group.drawn[purpose].at(u).item()
        code, names = compile(given["formula"], "formula", "eval"), {"size": size, **FUNCTIONS}
        for word in set(code.co_names) - names.keys():
            if word in given:
                inner = f"{purpose}.{word}", given[word], agent, independent(u, word), size
                names[word] = self.value(name, *inner)
            else:
                names[word] = self.fact(name, word, agent)
        return eval(code, names)

    def lasting(self, name, purpose, given, agent):
        return self.value(name, purpose, given, agent, self.uniform(name, purpose, agent, 0))

    def fact(self, name, word, agent):
        keys = self.keys[name]
        if word in keys.get("attributes", ()):
            return self.lasting(name, f"attribute_{word}", keys["attributes"][word], agent)
        given = keys[word] if word == "reliability" else keys["hidden"][word]
        return self.lasting(name, f"hidden_{word}", given, agent)

    def place(self, name, key, agent):
        if not (given := self.keys[name].get(key)):
            return None
        prefix = "attribute_" if key == "location" else "attribute_destination_"
        return tuple(self.lasting(name, prefix + axis, given[axis], agent) for axis in "xy")

    def draw(self, name, key, agent, number, slot=0, size=None):
        if (given := self.keys[name].get(key)) is None:
            return None
        return self.value(
            name, key, given, agent, self.uniform(name, key, agent, number, slot), size
        )

    def delivers(self, name, agent, number):
        if "reliability" not in self.keys[name]:
            return True
        luck = self.uniform(name, "delivery", agent, number).item()
        return luck < self.fact(name, "reliability", agent)

    def retires(self, name, agent):
        if (lifetime := self.draw(name, "lifetime", agent, 0)) is None:
            return math.inf
        return self.groups[name].arrivals.times(np.array([agent]))[0] + lifetime

    def offers(self, name, agent, number, place):
        keys, is_provider = self.keys[name], self.groups[name].group.is_provider
        if place is None:
            row = np.zeros(1, VISIT)
            row["agent"], row["visit"] = agent, number
            bundles = self.groups[name].draw_visits(row).bundles.spelled
        else:
            away = {site: math.dist(place, at) for site, at in self.sites.items()}
            near = sorted((s for s in away if away[s] <= keys.get("reach", math.inf)), key=away.get)
            if not is_provider:
                bundles = [near[:1] * round(self.draw(name, "size", agent, number) or 1)]
            elif keys.get("offers") == "all":
                bundles = [near] if near else []
            else:
                bundles = [[site] for site in near]
        for slot, tasks in enumerate(bundles):
            key = "cost" if is_provider else "value"
            price = self.draw(name, key, agent, number, slot, len(tasks))
            if rate := self.draw(name, "cost_per_distance", agent, number):
                price += rate * sum(away[site] for site in tasks)
            yield tasks, price

    def visit(self, name, agent, number, arrived, earliest_round, place):
        first = max(math.ceil(arrived), earliest_round)
        patience = self.draw(name, "patience", agent, number)
        deadline = first if patience is None else arrived + patience
        deadline = min(deadline, self.retires(name, agent))
        offers = list(self.offers(name, agent, number, place))
        side, tie = self.groups[name].group.is_provider, self.uniform(name, "tie", agent, number)
        hidden = [*self.keys[name].get("hidden", ()), *self.keys[name].keys() & {"reliability"}]
        facts = {f"hidden_{word}": self.fact(name, word, agent) for word in hidden}
        for word in self.keys[name].get("attributes", ()):
            facts[f"attribute_{word}"] = self.fact(name, word, agent)
        if capacity := self.keys[name].get("capacity"):
            facts["capacity"] = self.lasting(name, "capacity", capacity, agent)
        stay = arrived, first, deadline if offers else arrived, tie.item()
        return Visit(name, agent, number, side, *stay, offers, place, facts)


def assign(luck, jobs, hires):
    """Jobs in order take their tasks from the hires in order, and from the nearest first."""
    for job in jobs:
        for task in job.offers[0][0]:
            able = [hire for hire in hires if hire.tasks_left[task]]
            if all(hire.visit.place for hire in able):
                here = job.place or luck.sites[task]
                able.sort(key=lambda hire, here=here: math.dist(hire.visit.place, here))
            able[0].tasks_left[task] -= 1
            able[0].stops.setdefault(job.id, []).append(task)


def serve_all(jobs, hires):
    """Under a valuation, a hire serves every job that shares a task with its bundles."""
    for hire in hires:
        for job in jobs:
            if shared := sorted(set(job.offers[0][0]) & set(hire.tasks_left)):
                hire.stops[job.id] = shared


def share_of(valuation, job, team):
    if not valuation:
        return all(hire.delivered for hire in team)
    name, arguments = named(valuation)
    delivered = [
        (
            set(hire.tasks_left),
            hire.visit.known("attribute_")
            | hire.visit.known("hidden_")
            | ({} if hire.quality is None else {"delivered_quality": hire.quality}),
        )
        for hire in team
        if hire.delivered
    ]
    return VALUATIONS[name](set(job.offers[0][0]), delivered, **arguments or {}) if delivered else 0


def carry_out(luck, hire, jobs):
    """Follow one provider through its jobs, which are given by id."""
    who = hire.visit.agent, hire.visit.number
    group, here = hire.visit.group, hire.visit.place
    speed = luck.draw(group, "speed", *who) or math.inf
    busy, hire.ends_at = luck.draw(group, "service_time", *who) or 0, here
    for job, sites in ((jobs[id], sites) for id, sites in hire.stops.items()):
        work_time = luck.draw(job.group, "work_time", job.agent, job.number)
        busy += work_time or 0
        if here is None:
            continue
        for site in sites:
            busy, here = busy + math.dist(here, luck.sites[site]) / speed, luck.sites[site]
        if destination := luck.place(job.group, "destination", job.agent):
            busy += math.dist(here, destination) / speed if work_time is None else 0
            here = hire.ends_at = destination
    hire.time, hire.delivered = hire.round + busy, luck.delivers(group, *who)
    hire.quality = luck.draw(group, "delivers", *who) if hire.delivered else None


def simulate(data, replication=0, liar=None, lie=None):
    """Play a run. The agent called `liar` uses the policy `lie` after the warm-up."""
    luck, end, warm_up = Luck(data, replication), data["duration"], data.get("warm_up") or -1
    mechanism, groups, pay = data["platform"]["mechanism"], luck.keys, data["platform"].get("pay")
    has_work = bool(pay) or any(keys.keys() & WORK_KEYS for keys in groups.values())
    remembering = REMEMBERING[mechanism]() if mechanism in REMEMBERING else None
    valuation = data["platform"].get("valuation")
    visits, untold, run = list(luck.first_visits(end)), [], Run([], [], [])

    def leave(visit, status, time, next_round, free=None, place=None):
        visit.status, visit.left = status, time
        who = visit.agent, visit.number
        if rule := groups[visit.group].get("quit"):
            last = [each.utility for each in visits if each.id == visit.id][-rule["after"] :]
            visit.quit = len(last) == rule["after"] and sum(last) / len(last) < rule["below"]
        away = luck.draw(visit.group, "return_after", *who)
        if away is None or visit.quit or not visit.offers:
            return
        back = (free or time) + away
        if back <= end and max(math.ceil(back), next_round) <= luck.retires(visit.group, who[0]):
            place = place or visit.place
            visits.append(luck.visit(visit.group, who[0], who[1] + 1, back, next_round, place))

    def policy_of(visit):
        lies = visit.id == liar and visit.arrived > warm_up
        return named(lie if lies else groups[visit.group].get("policy", "truthful"))

    def facts(visit):
        name, argument = policy_of(visit)
        factors = argument if name == "misstate" else {}
        stated = {k: v * factors.get(k, 1) for k, v in visit.known("attribute_").items()}
        capacity = int(visit.facts.get("capacity", 1))
        return {"attributes": stated, "hidden": visit.known("hidden_"), "capacity": capacity}

    def reports(visit, round):
        name, argument = policy_of(visit)
        return [(list(t), POLICIES[name](visit, p, round, argument)) for t, p in visit.offers]

    def clear(present, round):
        market = {"jobs": [], "providers": []} | ({"valuation": valuation} if valuation else {})
        for visit in present:
            if visit.is_provider:
                bids = [{"tasks": tasks, "ask": ask} for tasks, ask in reports(visit, round)]
                market["providers"].append({"id": visit.id, "bids": bids, **facts(visit)})
            else:
                ((tasks, value),) = reports(visit, round)
                market["jobs"].append({"id": visit.id, "tasks": tasks, "value": value})
        market = ms.Market.from_dict(market)
        return remembering.clear(market) if remembering else ms.clear(market, mechanism)

    def settle(present, outcome, round):
        jobs = {visit.id: visit for visit in present if visit.id in outcome.jobs}
        won = {
            visit.id: [visit.offers[bid] for bid in outcome.providers[visit.id].bids]
            for visit in present
            if visit.id in outcome.providers
        }
        hires = [
            Hire(visit, round, Counter(task for tasks, _ in won[visit.id] for task in tasks))
            for visit in present
            if visit.id in won
        ]
        if valuation:
            serve_all(jobs.values(), hires)
        else:
            assign(luck, jobs.values(), hires)
        totals = dict.fromkeys(("income", "payments", "welfare", "jobs_failed"), 0)
        for hire in hires:
            carry_out(luck, hire, jobs)
            visit, payment = hire.visit, outcome.providers[hire.provider].payment
            cost = sum(price for _, price in won[visit.id])
            visit.transfer = payment if hire.delivered or pay != "on_delivery" else 0
            visit.utility = visit.transfer - cost
            totals["payments"] += visit.transfer
            totals["welfare"] -= cost
            leave(visit, "served", round, round + 1, hire.time, hire.ends_at)
        for job in jobs.values():
            team = [hire for hire in hires if job.id in hire.stops]
            share = share_of(valuation, job, team)
            is_done, income = share > 0 or not has_work, job.offers[0][1] * share
            value = income
            if mechanism.endswith("-mm"):
                income = outcome.jobs[job.id] if is_done or pay != "on_delivery" else 0
                job.transfer, job.utility = -income, value - income
            totals["income"] += income
            totals["welfare"] += value
            totals["jobs_failed"] += not is_done
            free = max((hire.time for hire in team), default=round) if has_work else round
            leave(job, "served" if is_done else "failed", round, round + 1, free)
        run.rounds.append(totals | {"jobs_done": len(jobs), "providers_hired": len(hires)})
        return hires if has_work else []

    for round in range(1, math.floor(end) + 2):
        for visit in visits:  # which grows as agents come back
            is_over = visit.deadline < round or (not visit.offers and visit.first_round <= round)
            if visit.status == "waiting" and is_over and visit.deadline <= end:
                leave(visit, "expired", visit.deadline, round)
        if round > end:
            return run._replace(visits=visits)
        if remembering and (news := [hire for hire in untold if hire.time <= round]):
            remembering.observe(sorted(news, key=lambda hire: hire.time))
        present = [v for v in visits if v.status == "waiting" and v.first_round <= round]
        present.sort(key=lambda visit: (visit.arrived, visit.tie))
        for visit in present:
            visit.rounds += 1
        hires = settle(present, clear(present, round), round)
        untold = [hire for hire in untold if hire.time > round] + hires
        run.hires.extend(hires)


def play(data, replication=0, liar=None, lie=None):
    """Every visit of a run."""
    return simulate(data, replication, liar, lie).visits


def earnings(data, replication, agent, lie=None, plays_on=True):
    """An agent's utility on the visits that begin in the run, and whether one is cut short."""
    rounds, warm_up = math.floor(data["duration"]), data.get("warm_up") or -1
    longer = data | {"duration": 2 * rounds if plays_on else data["duration"]}
    own = [
        visit
        for visit in play(longer, replication, lie and agent, lie)
        if visit.id == agent and visit.arrived > warm_up and visit.first_round <= rounds
    ]
    next_round = math.floor(longer["duration"]) + 1
    cut = any(visit.status == "waiting" and visit.deadline >= next_round for visit in own)
    return sum(visit.utility for visit in own), cut
