# What do providers learn to ask, under pay-as-bid and under the clock?
# Each tries a scale factor on every visit, and favours those that have paid.
name: learners
seed: 1
duration: 3000
replications: 6
warm_up: 2000
tasks: 3
platform: {interval: 1}

requesters:
  campaign:
    arrivals: {per_round: 10}
    size: {integers: [1, 3]}
    value_per_task: {uniform: [5, 15]}

providers:
  learners:
    arrivals: {initial: 24}
    size: {integers: [1, 3]}
    cost_per_task: {uniform: [1, 5]}
    return_after: 0
    policy: bandit

sweep:
  platform.mechanism: [pay-as-bid-sm, clock-sm]
