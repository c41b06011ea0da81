"""OMZ, after Zhao, Li and Ma, "How to Crowdsource Tasks Truthfully without Sacrificing Utility"
(INFOCOM 2014)."""

import market_sim as ms
from market_sim.mechanisms.literature.teams import can_be_valued, greedy, nobody


@ms.mechanism(
    "omz",
    single_requester=True,
    single_bid=True,
    claims=["individually_rational", "budget_feasible", "truthful"],
    example={"budget": 100, "threshold": 1},
    assumes=can_be_valued,
)
class Omz:
    """Posts a price to each arrival, and learns it anew in stages that double in length."""

    def __init__(self, budget: float, threshold: float, delta: float = 1) -> None:
        if not (threshold > 0 and delta > 0):
            raise ms.InputError(f"threshold ({threshold}) and delta ({delta}) must be above 0.")
        self.budget, self.threshold, self.delta = budget, threshold, delta
        self.spent, self.stage = 0.0, 0
        self.jobs_seen: list[ms.Job] = []
        self.providers_seen: list[ms.Provider] = []

    def clear(self, market: ms.Market, context: ms.Context) -> ms.Outcome:
        """Each provider is hired or rejected in the round in which it arrives."""
        share = min(2**self.stage / 2 ** (context.rounds.bit_length() - 1), 1)
        allowance, now = self.budget * share, context.round
        team = nobody(market, market.jobs, market.providers)
        hires, details = {}, {"threshold": self.threshold}
        for i, provider in enumerate(market.providers):
            price = (value := sum(team.gains(i))) / self.threshold
            if value > 0 and provider.bids[0].ask <= price <= allowance - self.spent:
                hires[provider.id] = 0, price
                self.spent += price
                team = team.plus(i)

        self.jobs_seen += [job for job in market.jobs if job.arrival == now]
        self.providers_seen += market.providers
        if now == int(context.rounds * share):
            if allowance and (value := self.value_bought(market, allowance)):
                self.threshold = value / allowance / self.delta
            self.stage += 1
        losers = [each.id for each in market.providers if each.id not in hires]
        return ms.Outcome(market, team.done(), hires, rejected=losers, details=details)

    def value_bought(self, market: ms.Market, allowance: float) -> float:
        """What the proportional-share selection gets for `allowance`, from all seen so far."""
        asks = [each.bids[0].ask for each in self.providers_seen]
        empty = nobody(market, self.jobs_seen, self.providers_seen)
        for _, value, _, best, _ in greedy(empty, len(asks), lambda i, added: asks[i] / added):
            if best and asks[best.provider] > allowance * best.adds / (value + best.adds):
                break
        return value
