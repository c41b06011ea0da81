"""Reading a page's data, and clearing a lie without the explorer's help."""

import json
import re

import market_sim as ms


def contents_in(page):
    return json.loads(re.search(r'id="contents">(.*?)</script>', page.read_text("utf-8"))[1])


def lied(market, id, bid, report):
    data = market.to_dict()
    for job in data["jobs"]:
        if job["id"] == id:
            job["value"] = report
    for provider in data["providers"]:
        if provider["id"] == id:
            provider["bids"][bid]["ask"] = report
    return ms.Market.from_dict(data)


def true_utility(market, id, outcome):
    if id in outcome.jobs:
        return next(job.value for job in market.jobs if job.id == id) - outcome.jobs[id]
    if hire := outcome.providers.get(id):
        return hire.payment - dict(market.providers)[id][hire.bid].ask
    return 0


def overflow_of(page):
    return page.evaluate("(box => box.scrollWidth - box.clientWidth)(document.documentElement)")
