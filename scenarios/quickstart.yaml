# A first marketplace: clients post jobs, and workers bid for bundles of tasks.
# Try another mechanism with: market-sim run quickstart.yaml --set platform.mechanism=clock-sm
name: quickstart
seed: 7
duration: 100                      # units of time
replications: 5
warm_up: 10                        # left out of the summary, while the queue builds up
tasks: 5                           # task types t1 to t5
platform: {mechanism: imc-sm, interval: 1}

requesters:
  clients:
    arrivals: {poisson: 12}        # for each unit of time
    size: {integers: [1, 4]}       # tasks in a job
    value_per_task: {uniform: [4, 16]}
    patience: {exponential: 5}     # the mean time that a client waits

providers:
  workers:
    arrivals: {poisson: 20}
    bids: {integers: [1, 3]}       # bundles offered, of which one can win
    size: {integers: [1, 3]}
    cost: {uniform: [1, 10]}
    patience: 2
  markups:                         # the same workers, but they add a quarter to every ask
    arrivals: {poisson: 10}
    bids: {integers: [1, 3]}
    size: {integers: [1, 3]}
    cost: {uniform: [1, 10]}
    patience: 2
    policy: {scale: 1.25}
