import market_sim as ms


@ms.mechanism("mcafee", single_bid=True)
def mcafee(market):
    """McAfee's double auction, among those who want or offer just one t1."""
    buyers = [job for job in market.jobs if job.tasks == ("t1",)]
    sellers = [seller for seller in market.providers if seller.bids[0].tasks == ("t1",)]
    buyers.sort(key=lambda job: -job.value)
    sellers.sort(key=lambda seller: seller.bids[0].ask)
    bids = [job.value for job in buyers]
    asks = [seller.bids[0].ask for seller in sellers]

    trades = sum(bid >= ask for bid, ask in zip(bids, asks, strict=False))
    if trades == 0:
        return ms.Outcome(market)
    # The first pair that cannot trade offers a price. Failing that, the last trade is given up.
    has_next = trades < min(len(bids), len(asks))
    price = (bids[trades] + asks[trades]) / 2 if has_next else None
    if price is not None and asks[trades - 1] <= price <= bids[trades - 1]:
        fee = payment = price
    else:
        trades -= 1
        fee, payment = bids[trades], asks[trades]
    return ms.Outcome(
        market,
        jobs={job.id: fee for job in buyers[:trades]},
        providers={seller.id: (0, payment) for seller in sellers[:trades]},
        details={"trades": trades},
    )
