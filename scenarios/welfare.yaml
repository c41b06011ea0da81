# What does truthfulness cost in welfare? IMC against the clock, as supply grows.
name: welfare
seed: 1
duration: 30
replications: 10
tasks: 10
platform: {interval: 1}

requesters:
  clients:
    arrivals: {per_round: 100}
    size: {integers: [1, 10]}
    value: {uniform: [0, 80]}

providers:
  workers:
    bids: {integers: [1, 5]}
    size: {integers: [1, 5]}
    cost: {uniform: [0, 10]}

sweep:
  platform.mechanism: [imc-sm, clock-sm, imc-mm, clock-mm]
  providers.workers.arrivals.per_round: [25, 50, 100, 200, 400]
