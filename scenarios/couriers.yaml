# How many couriers are needed? Trips in a made-up city take time, and each courier's wage lasts.
name: couriers
seed: 1
duration: 480                      # minutes; distances are in km
warm_up: 60
replications: 5
sites: {grid: 2}
platform: {mechanism: pay-as-bid-sm, interval: 2}    # the trips are the platform's own

requesters:
  trips:
    arrivals: {poisson: 1}
    location: {x: {uniform: [0, 6]}, y: {uniform: [0, 6]}}
    destination: {x: {uniform: [0, 6]}, y: {uniform: [0, 6]}}
    value: {formula: 8 + 2 * sqrt((destination_x - x)**2 + (destination_y - y)**2)}
    patience: 10

providers:
  couriers:
    arrivals: {initial: 20}
    location: {x: {uniform: [0, 6]}, y: {uniform: [0, 6]}}
    speed: 0.3                     # 18 km an hour
    service_time: 3
    hidden: {wage: {uniform: [12, 24]}}    # for an hour
    cost: {formula: wage / 4}      # a bid is for a site, so it prices a typical trip
    cost_per_distance: 1           # the way to the site
    patience: 480
    return_after: 0

sweep:
  providers.couriers.arrivals.initial: [10, 15, 20, 25, 30, 40]
