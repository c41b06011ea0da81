"""One sweep point, checked and ready to be played."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from market_sim.inputs.group_checks import TraceCache, read_groups
from market_sim.inputs.group_keys import PolicyChoice, is_only_at_start
from market_sim.inputs.groups import SAMPLE, Group
from market_sim.inputs.mechanism_choices import parse_valuation
from market_sim.inputs.schema import Scenario
from market_sim.inputs.sites import EACH, EARTH, Sites
from market_sim.inputs.task_types import sites_of, task_names
from market_sim.market.valuations import DELIVERED, Valuation
from market_sim.mechanisms.catalogue import find_mechanism
from market_sim.mechanisms.mechanism import Mechanism
from market_sim.simulation.arrivals import busiest_round
from market_sim.simulation.calendar import Calendar
from market_sim.simulation.policies.base import TRUTHFUL, Policy
from market_sim.simulation.policies.catalogue import make_policy
from market_sim.simulation.population import Population
from market_sim.simulation.random_streams import RandomStreams
from market_sim.simulation.trace_spans import (
    check_trace_span,
    warn_of_empty_rounds,
    warn_of_stray_times,
)
from market_sim.simulation.world import World
from market_sim.support import limits
from market_sim.support.arrays import Floats
from market_sim.support.errors import DoesNotApplyError, InputError, warn, within
from market_sim.support.text import number, shown, suggestion

_TASKS_A_BLOCK = 100_000


@dataclass(frozen=True, eq=False)
class PreparedScenario:
    """One sweep point's scenario, with its traces read and its mechanism and policies made."""

    scenario: Scenario
    calendar: Calendar
    overtime: Calendar
    """How far a sampled agent is followed. It is `calendar` itself if play cannot go on."""
    mechanism: Mechanism
    valuation: Valuation | None
    task_names: tuple[str, ...]
    sites: Sites | None
    groups: list[Group]
    policies: list[Policy]
    tasks_a_round: float
    """About how many tasks the first arrivals of a busy round bring."""
    first_world: int = 0
    """The world of replication 0. A search plays in other worlds than the run that judges it."""

    @cached_property
    def group_names(self) -> list[str]:
        return [group.name for group in self.groups]

    @cached_property
    def lying(self) -> list[tuple[int, Policy]]:
        """The number and the policy of each group whose policy is not the truthful one."""
        return [each for each in enumerate(self.policies) if each[1] is not TRUTHFUL]

    @cached_property
    def has_policies(self) -> bool:
        """Whether any agent may follow another policy than the truthful one."""
        return bool(self.lying or self.scenario.deviations or self.scenario.equilibrium)

    @cached_property
    def has_work(self) -> bool:
        return self.scenario.has_work

    @cached_property
    def has_only_service(self) -> bool:
        """Whether providers are kept busy, though by nothing else than their `service_time`."""
        return not self.has_work and any("service_time" in each.quantities for each in self.groups)

    def world(self, replication: int) -> World:
        """The random draws of one replication."""
        replication += self.first_world
        seed, names, calendar = self.scenario.seed, self.task_names, self.calendar
        streams = partial(RandomStreams, seed, replication)
        populations = [
            Population(g, group, names, self.sites, calendar, streams(group.name))
            for g, group in enumerate(self.groups)
        ]
        block = int(_TASKS_A_BLOCK / (self.tasks_a_round + 25)) + 1
        return World(populations, self.sites, calendar, block, seed, replication, self.valuation)


def prepare(scenario: Scenario, folder: Path, traces: TraceCache) -> PreparedScenario:
    """Check everything that can be checked before the run. Traces' paths count from `folder`."""
    with within("platform", "mechanism"):
        mechanism = find_mechanism(scenario.platform.mechanism)
    with within("platform"):
        mechanism = mechanism.with_time_limit(scenario.platform.time_limit)
    with within("platform", "valuation"):
        named = scenario.platform.valuation
        valuation = None if named is None else parse_valuation(named)
    groups = read_groups(scenario, folder, traces)
    sites = sites_of(scenario, groups, partial(_site_draws, scenario.seed))
    names = task_names(scenario, groups, sites)
    strays = [warn_of_stray_times(g, scenario.platform.interval, scenario.duration) for g in groups]
    calendar = _calendar(scenario, groups)
    # The world really ends with a trace, and for a mechanism that is told its last round.
    ends = mechanism.has_context or any(group.trace for group in groups)
    plays_on = (scenario.deviations or scenario.equilibrium) and not ends
    overtime = calendar.doubled() if plays_on else calendar
    policies, agents, tasks, steady_tasks = [], 0.0, 0.0, 0.0
    for group in groups:
        with within(*group.field):
            with within("policy"):
                policies.append(policy_for(group, group.spec.policy, mechanism))
            _check_bids(group, mechanism)
            _check_quality(group, valuation)
            check_trace_span(group, calendar)
            arriving = busiest_round(group, len(names), calendar.interval, overtime.duration)
            each = _tasks_of_one(group, sites)
            agents, tasks = agents + arriving, tasks + arriving * each
            limits.ROUND_AGENTS.check(agents, ("arrivals",))
            limits.ROUND_TASKS.check(tasks, ("reach" if group.offers else "size",))
            steady_tasks += 0 if is_only_at_start(group.spec.arrivals) else arriving * each
    if not any(strays):
        warn_of_empty_rounds(groups, calendar)
    return PreparedScenario(
        scenario,
        calendar,
        overtime,
        mechanism,
        valuation,
        names,
        sites,
        groups,
        policies,
        steady_tasks,
    )


def policy_for(group: Group, choice: PolicyChoice, mechanism: Mechanism) -> Policy:
    """The policy that `choice` names, if it suits this group under this mechanism."""
    policy = make_policy(choice, group.is_provider)
    if policy is not TRUTHFUL and mechanism.single_requester and not group.is_provider:
        raise DoesNotApplyError(
            f"requesters cannot use {policy.label} under {mechanism.name}: it has a single "
            "requester, whose values are the platform's own and not reports. Remove the policy, "
            "or use a mechanism for many requesters, such as imc-mm."
        ).because("a single requester's values are the platform's own, and not reports")
    for part in policy.parts:
        for name in part.misstates:
            if name not in group.public_names or group.is_a_name(group.names[name]):
                numeric = [n for n in group.public_names if not group.is_a_name(group.names[n])]
                remedy = suggestion(name, numeric) if numeric else "Add it under `attributes`."
                problem = f"{shown(name)} is not a number among the group's attributes. {remedy}"
                raise InputError(problem, (part.name, name))
        if part.needs and part.needs.key not in group.quantities:
            key, verb = part.needs
            warn(f"{part.name} cannot {verb} in the group '{group.name}', which has no {key}.")
    return policy


def _calendar(scenario: Scenario, groups: list[Group]) -> Calendar:
    interval, duration = scenario.platform.interval, scenario.duration
    remedy = "Lengthen platform.interval or shorten duration"
    if duration is None:
        ends = [group.trace_times()[-1] for group in groups if group.trace]
        if not ends:
            raise InputError("'duration' is missing. Add it, such as `duration: 100`.")
        limits.ROUNDS.check(max(ends) / interval, ("platform", "interval"), remedy)
        grid = Calendar(interval, interval)
        duration = grid.time(int(grid.first_round(np.array([max(ends)]))[0]))
    limits.ROUNDS.check(duration / interval, ("platform", "interval"), remedy)
    calendar = Calendar(interval, duration, scenario.warm_up)
    if not calendar.rounds:
        problem = f"{number(duration)} ends before the first round, at {number(interval)}."
        raise InputError(f"{problem} Lengthen it, or shorten platform.interval.", ("duration",))
    if calendar.warm_up_rounds >= calendar.rounds:
        problem = f"{number(scenario.warm_up)} leaves no round to measure. Keep it below duration."
        raise InputError(problem, ("warm_up",))
    return calendar


def _check_bids(group: Group, mechanism: Mechanism) -> None:
    if mechanism.single_bid and group.most_bids() > 1:
        raise InputError(
            f"{mechanism.name} takes one bid from each provider, and these may have several. "
            "Set `bids: 1`, or use a mechanism for several bids, such as imc-sm.",
            ("bids",),
        )


def _check_quality(group: Group, valuation: Valuation | None) -> None:
    """A built-in valuation needs a number for its attribute from every provider."""
    if not (group.is_provider and valuation and valuation.attribute) or valuation.plugin:
        return
    if (name := valuation.attribute) == DELIVERED and "delivers" in group.quantities:
        return
    if name not in group.names or group.is_a_name(group.names[name]):
        remedy = "Add `delivers`" if name == DELIVERED else "Give it under `attributes` or `hidden`"
        raise InputError(
            f"the valuation reads {shown(name)}, which is not a number here. {remedy}."
        )


def _tasks_of_one(group: Group, sites: Sites | None) -> float:
    if group.trace and group.trace.bundles:
        return float(group.trace.bundles.sizes.mean())
    if sites and group.offers:
        return _sites_in_reach(group, sites)
    sizes, bids = (np.maximum(group.typical(key), 1) for key in ("size", "bids"))
    limits.BUNDLE_SIZE.check(sizes.max(), ("size",), "Count tasks in a larger unit")
    limits.ROUND_TASKS.check(sizes.mean() * bids.mean(), ("bids",))
    return float(sizes.mean() * bids.mean())


def _sites_in_reach(group: Group, sites: Sites) -> float:
    """How many one provider bids for, judged by a sample."""

    def sample(key: str, stride: int) -> Floats:
        values = group.typical(key)
        # A trace's columns stay together by row. Drawn values are mixed, each by another stride.
        places = np.arange(SAMPLE) * (1 if key in group.uses else stride) % SAMPLE
        return values[places * len(values) // SAMPLE]

    first, second = group.location_columns
    reach = sample("reach", 53) if "reach" in group.quantities else np.full(SAMPLE, np.inf)
    counts = sites.count_near(np.stack([sample(first, 1), sample(second, 77)], axis=1), reach)
    if not counts.any():
        unit = ", which is in km" if sites.axes == EARTH else ""
        warn(
            f"in a sample of the group {shown(group.name)}, no provider has a site in reach. "
            f"Check its `location` and `reach`{unit}."
        )
    return float(np.minimum(counts, group.most_bids() if group.offers == EACH else np.inf).mean())


def _site_draws(seed: int, count: int) -> Floats:
    """The sites are the same in every replication."""
    zero = np.zeros(1, np.int64)
    return RandomStreams(seed, 0, "").uniform("sites", zero, zero, np.array([count]))
