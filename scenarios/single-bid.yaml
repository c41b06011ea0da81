# The SS model: one requester, and one bid from each provider.
# A sensing campaign buys readings from a fleet that is busy for a while, then comes back.
name: single-bid
seed: 1
duration: 96
replications: 5
warm_up: 24
tasks: [north, east, south, west]
platform: {mechanism: imc-ss, interval: 1}

requesters:
  campaign:
    arrivals: {poisson: {rates: [3, 12, 7], step: 8}}   # night, day and evening
    size: {integers: [1, 3]}
    tasks: {weights: {north: 3, east: 2, south: 1, west: 1}}
    value_per_task: {lognormal: {median: 10, sigma: 0.4}}
    patience: 3

providers:
  fleet:
    arrivals: {initial: 60}
    size: {integers: [1, 3]}
    cost_per_task: {normal: {mean: 3, sd: 1}}
    patience: 4
    service_time: {exponential: 2}
    return_after: 0.5
