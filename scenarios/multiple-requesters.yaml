# The MM model: many requesters, who bid and pay fees, and several bids from each provider.
name: multiple-requesters
seed: 1
duration: 50
replications: 5
tasks: 10
platform: {mechanism: imc-mm, interval: 1}

requesters:
  clients:
    arrivals: {poisson: 60}
    size: {integers: [1, 10]}
    value: {uniform: [0, 80]}

providers:
  workers:
    arrivals: {poisson: 40}
    bids: {integers: [1, 5]}
    size: {integers: [1, 5]}
    cost: {uniform: [0, 10]}
