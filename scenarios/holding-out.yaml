# Does holding out pay under a truthful auction, once a provider can wait?
# The clock is truthful in each round. That says nothing about a stay of several rounds.
name: holding-out
seed: 1
duration: 200
replications: 20
warm_up: 10
tasks: 10
platform: {mechanism: clock-mm, interval: 1}

requesters:
  clients:
    arrivals: {poisson: 10}
    size: {integers: [1, 10]}
    value: {uniform: [0, 80]}

providers:
  workers:
    arrivals: {poisson: 35}
    bids: {integers: [1, 5]}
    size: {integers: [1, 5]}
    cost: {uniform: [0, 10]}
  patient:
    arrivals: {poisson: 2}
    bids: {integers: [1, 5]}
    size: {integers: [1, 5]}
    cost: {uniform: [0, 10]}

sweep:
  providers.patient.patience: [1, 3, 5]   # as many rounds

deviations:
  - {group: patient, policy: {hold_out: 5}, agents: 4000}
  - {group: patient, policy: {hold_out: 7}, agents: 4000}
