# Does lying pay when agents can wait? One marketplace under three auctions.
# Jobs, bundles and prices are drawn as in the IMC paper, and everyone waits up to five rounds.
name: patient-workers
seed: 1
duration: 120
replications: 10
warm_up: 20
tasks: 10
platform: {mechanism: imc-mm}

requesters:
  clients:
    arrivals: {poisson: 10}
    size: {integers: [1, 10]}      # tasks in a job
    value: {uniform: [0, 80]}
    patience: 5

providers:
  workers:
    arrivals: {poisson: 16}
    size: {integers: [1, 5]}       # tasks in a worker's bundle
    cost: {uniform: [0, 10]}
    patience: 5

sweep:
  platform.mechanism: [imc-mm, clock-mm, standing-mm]

deviations:                        # one sampled worker lies at a time
  - {group: workers, policy: {scale: 1.5}, agents: 3000}     # asks half as much again
  - {group: workers, policy: {hold_out: 7}, agents: 3000}    # asks at least 7 until its last round
