# Two lasting sellers compete for one job a round. `ms.parallel_env` lets learning agents play them.
name: two-sellers
seed: 1
duration: 500
replications: 10
tasks: 1
platform: {mechanism: pay-as-bid-sm}

requesters:
  buyer: {arrivals: {per_round: 1}, value: 10}

providers:
  sellers: {arrivals: {initial: 2}, return_after: 0, cost: 2}
