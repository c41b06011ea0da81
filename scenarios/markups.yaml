# Does a provider gain under IMC by marking its asks up or down?
name: markups
seed: 1
duration: 200
replications: 10
tasks: 10
platform: {interval: 1}

requesters:
  campaign:
    arrivals: {per_round: 40}
    size: {integers: [1, 10]}
    value: {uniform: [0, 80]}

providers:
  workers:
    arrivals: {per_round: 60}
    size: {integers: [1, 5]}
    cost: {uniform: [0, 10]}

sweep:
  - {platform.mechanism: [imc-ss], providers.workers.bids: [1]}
  - {platform.mechanism: [imc-sm], providers.workers.bids: [{integers: [1, 5]}]}

deviations:
  - {group: workers, policy: {scale: 0.5}, agents: 5000}
  - {group: workers, policy: {scale: 0.8}, agents: 5000}
  - {group: workers, policy: {scale: 1.25}, agents: 5000}
  - {group: workers, policy: {scale: 2}, agents: 5000}
  - {group: workers, policy: {prefer_wide: 0.3}, agents: 5000}   # no change with one bid
