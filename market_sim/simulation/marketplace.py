"""The marketplace: requesters, providers and the platform in one SimPy environment."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import cast

import simpy

from market_sim.simulation.platform import PlatformAgent
from market_sim.simulation.prepared import PreparedScenario
from market_sim.simulation.providers import ProviderAgents
from market_sim.simulation.requesters import RequesterAgents
from market_sim.simulation.state import Cleared, Deviant, Observer, State, opening_state
from market_sim.simulation.world import World
from market_sim.support.arrays import Floats


class Marketplace:
    """Plays rounds in one world, one `step` at a time, and tells its observers what happens.

    The processes keep nothing of their own between steps, so a new Marketplace can take up from a
    snapshot of the `state`. That is how a counterfactual is played: over the same world, with one
    `deviant` on another policy.
    """

    def __init__(
        self,
        prepared: PreparedScenario,
        world: World,
        observers: Sequence[Observer],
        deviant: Deviant | None = None,
        snapshot: State | None = None,
    ) -> None:
        self.state = snapshot or opening_state(prepared)
        self._observers, self._last_round = observers, world.calendar.rounds
        self._env = env = simpy.Environment(self.state.round - 1)
        self._platform = platform = PlatformAgent(
            env, prepared, world, self.state, observers, deviant
        )
        # Processes that wait for the same event wake in this order, so the platform acts last.
        env.process(RequesterAgents(platform).live())
        env.process(ProviderAgents(platform).live())
        env.process(platform.operate())

    def run(self, until: Callable[[State], bool] | None = None) -> None:
        """Play to the end, or stop after the first round at which `until` holds."""
        while self.open():
            self.step()
            if until and until(self.state):
                return

    def open(self) -> bool:
        """Let in those who come for the next round, and return whether there is such a round."""
        if not self._platform.is_open:
            self._run_through(self._platform.opening)
        return self.state.round <= self._last_round

    def step(self, given: Mapping[int, Floats] | None = None) -> Cleared:
        """Play the next round. `given` has reports, by row, that replace those agents' own."""
        if not self.open():
            raise RuntimeError("the last round has been played")
        for observer in self._observers:
            observer.before_round(self.state)
        self._platform.given = given or {}
        self._run_through(result := self._platform.result)
        return cast(Cleared, result.value)

    def _run_through(self, event: simpy.Event) -> None:
        """Run until every process has answered `event`, and nothing else is due at that time."""
        step, next_due = self._env.step, self._env.peek
        try:
            while event.callbacks is not None:  # it has yet to be processed
                step()
            while next_due() == self._env.now:  # such as the failure of a process
                step()
        except Exception as copy:
            # SimPy raises a copy, made from the arguments alone, and chains the original to it.
            original = copy.__cause__ or copy
            raise original from original.__cause__
