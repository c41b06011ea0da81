"""A simulator that follows the rules of time in docs/scenarios.md, one agent at a time.

It shares only the random draws and the mechanism with the engine. It has no arrays, snapshots or
SimPy, and a counterfactual is simply the whole run played again. Rounds are 1 apart.
"""

import math
from dataclasses import dataclass

import numpy as np

import market_sim as ms
from market_sim.experiments.plan import load_plan
from market_sim.simulation.agents import VISIT

POLICIES = {
    "truthful": lambda visit, price, round, _: price,
    "scale": lambda visit, price, round, factor: price * factor,
    "hold_out": lambda visit, price, round, limit: (
        (max if visit.is_provider else min)(price, limit) if visit.deadline >= round + 1 else price
    ),
}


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
    status: str = "waiting"
    left: float = math.nan
    rounds: int = 0
    utility: float = 0.0

    @property
    def id(self):
        return f"{self.group}-{self.agent}"


class Luck:
    """The engine's draws, by group, agent and visit."""

    def __init__(self, data, replication):
        world = load_plan(data).points[0].prepared.world(replication)
        self.groups = {each.group.name: each for each in world.populations}

    def first_visits(self, end):
        for name, group in self.groups.items():
            times = group.arrivals.times(np.arange(group.arrivals.count(end)))
            for agent, time in enumerate(times.tolist()):
                yield self.visit(name, agent, 0, time, 1)

    def draw(self, name, key, agent, number):
        if key in self.groups[name].group.quantities:
            return self.groups[name].draw(key, np.array([agent]), np.array([number]))[0]
        return None

    def retires(self, name, agent):
        if (lifetime := self.draw(name, "lifetime", agent, 0)) is None:
            return math.inf
        return self.groups[name].arrivals.times(np.array([agent]))[0] + lifetime

    def visit(self, name, agent, number, arrived, earliest_round):
        row = np.zeros(1, VISIT)
        row["agent"], row["visit"] = agent, number
        drawn = self.groups[name].draw_visits(row)
        first = max(math.ceil(arrived), earliest_round)
        patience = self.draw(name, "patience", agent, number)
        deadline = first if patience is None else arrived + patience
        deadline = min(deadline, self.retires(name, agent))
        offers = list(zip(drawn.bundles.spelled, drawn.prices.tolist(), strict=True))
        side, tie = self.groups[name].group.is_provider, drawn.visits["tie"][0]
        return Visit(name, agent, number, side, arrived, first, deadline, tie, offers)


def play(data, replication=0, liar=None, lie=None):
    """Every visit of a run. The agent called `liar` uses the policy `lie` after the warm-up."""
    luck, end, warm_up = Luck(data, replication), data["duration"], data.get("warm_up") or -1
    mechanism, groups = data["platform"]["mechanism"], data["requesters"] | data["providers"]
    visits = list(luck.first_visits(end))

    def leave(visit, status, time, next_round):
        visit.status, visit.left = status, time
        who = visit.agent, visit.number
        if (away := luck.draw(visit.group, "return_after", *who)) is not None:
            busy = luck.draw(visit.group, "service_time", *who) if status == "served" else 0
            back = time + (busy or 0) + away
            if back <= end and max(math.ceil(back), next_round) <= luck.retires(
                visit.group, who[0]
            ):
                visits.append(luck.visit(visit.group, who[0], who[1] + 1, back, next_round))

    def reports(visit, round):
        lies = visit.id == liar and visit.arrived > warm_up
        policy = lie if lies else groups[visit.group].get("policy", "truthful")
        ((name, argument),) = ({policy: None} if isinstance(policy, str) else policy).items()
        return [(list(t), POLICIES[name](visit, p, round, argument)) for t, p in visit.offers]

    for round in range(1, math.floor(end) + 2):
        for visit in visits:  # which grows as agents come back
            if visit.status == "waiting" and visit.deadline < round and visit.deadline <= end:
                leave(visit, "expired", visit.deadline, round)
        if round > end:
            return visits
        present = [v for v in visits if v.status == "waiting" and v.first_round <= round]
        present.sort(key=lambda visit: (visit.arrived, visit.tie))
        market = {"jobs": [], "providers": []}
        for visit in present:
            if visit.is_provider:
                bids = [{"tasks": tasks, "ask": ask} for tasks, ask in reports(visit, round)]
                market["providers"].append({"id": visit.id, "bids": bids})
            else:
                ((tasks, value),) = reports(visit, round)
                market["jobs"].append({"id": visit.id, "tasks": tasks, "value": value})
        outcome = ms.clear(ms.Market.from_dict(market), mechanism)
        for visit in present:
            visit.rounds += 1
            if hire := outcome.providers.get(visit.id):
                visit.utility = hire.payment - visit.offers[hire.bid][1]
            elif visit.id not in outcome.jobs:
                continue
            elif mechanism.endswith("-mm"):
                visit.utility = visit.offers[0][1] - outcome.jobs[visit.id]
            leave(visit, "served", round, round + 1)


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
