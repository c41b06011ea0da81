# Replaying a trace: a made-up day of delivery orders, met by drawn couriers.
name: deliveries
seed: 1
replications: 5
start: 2026-03-02 08:00            # time 0; the run ends with the trace
platform: {mechanism: clock-mm, interval: 30}

requesters:
  orders:
    arrivals: {trace: deliveries.csv, time: placed, unit: minutes}
    tasks: {column: districts}     # which also names the scenario's tasks
    value: {column: fee}
    patience: {column: minutes_to_wait}

providers:
  couriers:
    arrivals: {initial: 20}
    size: {integers: [1, 2]}
    cost: {uniform: [2, 8]}
    patience: 60
    service_time: {uniform: [10, 40]}
    return_after: 0
