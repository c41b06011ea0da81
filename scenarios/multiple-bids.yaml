# The SM model: one requester, and several bids from each provider.
# Rounds are independent markets from the generator of the paper's Section 7.
name: multiple-bids
seed: 1
duration: 50
replications: 5
tasks: 10
platform: {mechanism: imc-sm, interval: 1}

requesters:
  campaign:
    arrivals: {per_round: 20}
    size: {integers: [1, 10]}
    value: {uniform: [0, 80]}

providers:
  workers:
    arrivals: {per_round: 60}
    bids: {integers: [1, 5]}
    size: {integers: [1, 5]}
    cost: {uniform: [0, 10]}
