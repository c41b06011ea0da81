# Is a worker's record worth keeping? A plug-in that learns who delivers, against two that do not.
name: reputation
seed: 1
duration: 100
replications: 10
tasks: 1
platform: {mechanism: blind, pay: on_hire}

requesters:
  clients:
    arrivals: {per_round: 4}
    value: 10
    work_time: 2

providers:
  workers:
    arrivals: {initial: 30}
    return_after: 0
    hidden: {skill: {beta: [2, 2]}, wage: {uniform: [1, 3]}}
    cost: {formula: wage}
    reliability: {formula: skill}

sweep:
  - platform.mechanism: [blind, learning]
  # No mechanism sees a hidden fact, so here alone the same workers have their skill made public.
  - platform.mechanism: [knowing]
    providers.workers.attributes: [{certified: {formula: skill}}]
