"""SBBA, after Segal-Halevi, Hassidim and Aumann, "SBBA: a Strongly-Budget-Balanced Double-Auction
Mechanism" (SAGT 2016)."""

import market_sim as ms


def one_task_each(market: ms.Market) -> bool:
    """Every job and every bundle is of one task."""
    jobs = (job.tasks for job in market.jobs)
    bundles = (bid.tasks for provider in market.providers for bid in provider.bids)
    return all(len(tasks) == 1 for tasks in (*jobs, *bundles))


@ms.mechanism("sbba", single_bid=True, assumes=one_task_each)
def sbba(market: ms.Market, context: ms.Context) -> ms.Outcome:
    """A double auction at one price for each task, in which the platform keeps nothing."""
    fees: dict[str, float] = {}
    hires: dict[str, tuple[int, float]] = {}
    lots: dict[str, float] = {}
    for task in dict.fromkeys(job.tasks for job in market.jobs):
        buyers = [job for job in market.jobs if job.tasks == task]
        sellers = [each for each in market.providers if each.bids[0].tasks == task]
        buyers.sort(key=lambda job: -job.value)
        sellers.sort(key=lambda seller: seller.bids[0].ask)
        asks = [seller.bids[0].ask for seller in sellers]

        k = sum(job.value >= ask for job, ask in zip(buyers, asks, strict=False))
        if 0 < k < len(asks) and asks[k] <= buyers[k - 1].value:
            price, buyers, sellers = asks[k], buyers[:k], sellers[:k]
        elif k > 1:
            # Lots go by place in the market, not by rank, so that no report changes anyone's luck.
            ids = [provider.id for provider in market.providers]
            lots = lots or dict(zip(ids, context.rng.random(len(ids)).tolist(), strict=True))
            price, buyers = buyers[k - 1].value, buyers[: k - 1]
            sellers = sorted(sellers[:k], key=lambda seller: lots[seller.id])[: k - 1]
        else:
            continue
        fees |= {job.id: price for job in buyers}
        hires |= {seller.id: (0, price) for seller in sellers}
    return ms.Outcome(market, fees, hires)
