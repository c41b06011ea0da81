# What does it cost to ignore the quality of sensors, and does it pay to overstate it?
# A reading is good with the chance of its phone's quality, and a site needs one good reading.
name: sensing-quality
seed: 1
duration: 20
replications: 10
tasks: 8
platform:
  valuation: {diminishing: {attribute: quality}}

requesters:
  sites:
    arrivals: {per_task: 1}
    value: {uniform: [5, 15]}

providers:
  phones:
    arrivals: {per_round: 12}
    size: {integers: [1, 3]}
    cost: {uniform: [1, 5]}
    attributes: {quality: {uniform: [0.1, 0.9]}}

# msensing asks the valuation what each phone adds. The other two count a site off once it is read.
sweep:
  platform.mechanism: [msensing, imc-ss, pay-as-bid-sm]

deviations:
  - {group: phones, policy: {misstate: {quality: 1.3}}, agents: 500}
