# Does lying pay under the IMC auctions? The paper's own setting, with the clock beside them.
# About 100 jobs and 100 providers arrive for each round, drawn as in the paper's Section 7.
name: demo
seed: 1
duration: 40
replications: 10
tasks: 10

requesters:
  clients:
    arrivals: {poisson: 100}
    size: {integers: [1, 10]}      # tasks in a job
    value: {uniform: [0, 80]}

providers:
  workers:
    arrivals: {poisson: 100}
    bids: {integers: [1, 5]}       # bundles that a provider offers
    size: {integers: [1, 5]}       # tasks in a bundle
    cost: {uniform: [0, 10]}

sweep:
  - {platform.mechanism: [imc-ss], providers.workers.bids: [1]}   # it takes one bid from each
  - {platform.mechanism: [imc-sm, imc-mm, clock-mm]}

deviations:                        # one sampled agent lies at a time
  - {group: workers, policy: {scale: 0.5}, agents: 8000}   # small losses need a large sample
  - {group: workers, policy: {scale: 2}, agents: 4000}
  - {group: clients, policy: {scale: 2}, agents: 3000}

note: "For workers who can wait, and the standing auction made for them: market-sim init patient-workers"
