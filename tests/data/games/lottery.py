"""An auction for one job and one provider that is truthful in expectation."""

import market_sim as ms


@ms.mechanism("lottery", single_requester=True, single_bid=True)
def lottery(market, context):
    """The provider wins with chance 1 - ask / value, and is paid halfway between the two."""
    (job,), (provider,) = market.jobs, market.providers
    ask = provider.bids[0].ask
    if context.rng.random() * job.value > ask:
        return ms.Outcome(market, [job.id], {provider.id: (0, (ask + job.value) / 2)})
    return ms.Outcome(market)
