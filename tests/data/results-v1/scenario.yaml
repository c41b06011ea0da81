name: tiny
seed: 1
replications: 2
duration: 3
warm_up: 1
tasks: 2
platform: {interval: 1}
requesters:
  clients:
    arrivals: {per_round: 3}
    value:
      uniform: [10, 30]
    patience: 1
providers:
  workers:
    arrivals: {initial: 6}
    bids: 2
    cost:
      uniform: [1, 5]
    return_after: 0
    policy: bandit
sweep:
  platform.mechanism: [imc-mm, clock-mm]
deviations:
- group: clients
  policy: {scale: 2}
  agents: 4
