# Does the paper's Section 7 reproduce? Its 9,600 IMC auctions, with the clock beside them.
# Every round is a fresh market, so 10 replications of 10 rounds are 100 markets a point.
name: paper-evaluation
seed: 2015
duration: 10
replications: 10
tasks: 10
platform: {interval: 1}

requesters:
  jobs:
    arrivals: {per_round: 100}     # m
    size: {integers: [1, 10]}
    value: {uniform: [0, 80]}

providers:
  workers:
    arrivals: {per_round: 100}     # n
    bids: {integers: [1, 5]}
    size: {integers: [1, 5]}
    cost: {uniform: [0, 10]}

sweep:
  - platform.mechanism: [imc-ss]
    providers.workers.bids: [1]
    requesters.jobs.arrivals.per_round: &sizes
      [50, 100, 150, 200, 250, 300, 350, 400, 450, 500, 550, 600, 650, 700, 750, 800]
  - platform.mechanism: &others [imc-sm, imc-mm, clock-sm, clock-mm]
    requesters.jobs.arrivals.per_round: *sizes
  - platform.mechanism: [imc-ss]
    providers.workers.bids: [1]
    providers.workers.arrivals.per_round: *sizes
  - platform.mechanism: *others
    providers.workers.arrivals.per_round: *sizes
