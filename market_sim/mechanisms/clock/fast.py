"""The clock auction from the kernel: its allocation, and its knock-outs in words."""

from __future__ import annotations

from collections.abc import Iterator

from market_sim.market.allocation import Allocation
from market_sim.market.market import Market, layout, spell
from market_sim.mechanisms.clock import kernel
from market_sim.mechanisms.clock.kernel import clear_by_clock, records
from market_sim.support.text import number

REASONS = {
    kernel.OPENING: "has the highest ask, {report}, which caps every other payment",
    kernel.SHORTAGE: "needs a task that is short, and bids least: {ratio} per unit of weight",
    kernel.IDLE: "offers nothing that is still needed",
    kernel.SPARE: "asks most among those who can be spared: {ratio} per unit of weight",
    kernel.DEFICIT: "is worth least, {ratio} per task, while the caps exceed the income",
    kernel.POOR: "is worth {ratio} per task, less than the caps come to",
}


def allocate(market: Market, *, single_requester: bool) -> Allocation:
    return Allocation(*clear_by_clock(layout(market), market.values, market.asks, single_requester))


def explain(market: Market, *, single_requester: bool) -> Iterator[str]:
    jobs, providers = records(layout(market), market.values, market.asks, single_requester)
    yield "Bundles, chosen without reading any ask"
    for (id, bids), record in zip(market.providers, providers, strict=True):
        if record["fate"] == kernel.UNWANTED:
            yield f"  {id} offers nothing that is wanted, and leaves."
        else:
            yield f"  {id} takes part with {spell(bids[record['bid']].tasks)}."

    yield "Knock-outs"
    everyone = zip([*market.job_ids, *market.provider_ids], [*jobs, *providers], strict=True)
    for id, record in sorted(everyone, key=lambda pair: pair[1]["turn"]):
        if reason := REASONS.get(record["fate"]):
            figures = {name: number(record[name]) for name in ("report", "ratio")}
            yield f"  {id} is out: it {reason.format(**figures)}."

    allocation = allocate(market, single_requester=single_requester)
    done, fee, bid, payment = allocation.done, allocation.fee, allocation.bid, allocation.payment
    if not done.any():
        yield "No job is left, so nobody is hired."
        return
    yield "Prices, each set by another agent's knock-out"
    for j in (bid >= 0).nonzero()[0].tolist():
        setter = market.provider_ids[providers[j]["setter"]]
        id = market.provider_ids[j]
        yield f"  {id} is paid its cap of {number(payment[j])}, set by {setter}."
    for i in done.nonzero()[0].tolist():
        if jobs[i]["restored"]:
            yield f"  {market.job_ids[i]} is put back: the hired bundles have room for it."
        elif fee[i]:
            setter = market.job_ids[jobs[i]["setter"]]
            yield f"  {market.job_ids[i]} pays a fee of {number(fee[i])}, set by {setter}."
        elif not single_requester:
            yield f"  {market.job_ids[i]} pays nothing: no knock-out raised its fee."
    income = market.values[done].sum() if single_requester else fee.sum()
    yield f"The income of {number(income)} covers the caps of {number(payment.sum())}."
