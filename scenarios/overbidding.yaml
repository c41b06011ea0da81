# Does a requester gain by overbidding, under imc-mm and under clock-mm?
name: overbidding
seed: 1
duration: 200
replications: 10
tasks: 10
platform: {interval: 1}

requesters:
  clients:
    arrivals: {per_round: 60}
    size: {integers: [1, 10]}
    value: {uniform: [0, 80]}

providers:
  workers:
    arrivals: {per_round: 40}
    bids: {integers: [1, 5]}
    size: {integers: [1, 5]}
    cost: {uniform: [0, 10]}

sweep:
  platform.mechanism: [imc-mm, clock-mm]

deviations:
  - {group: clients, policy: {scale: 1.25}, agents: 5000}
  - {group: clients, policy: {scale: 2}, agents: 5000}
