# How likely is a train with weak brakes to hit the one that stands ahead?
format: 1
scenario:
  stock:
    unit: {mass_t: 100, max_speed_kmh: 100, traction: {max_force_kn: 100}, braking: {deceleration_ms2: 2}}
  tracks:
    line: {length_m: 1200, speed_limits_kmh: [[0, 72]]}
  signalling: {system: moving-block, margin_m: 30}
  trains:
    - {id: standing, stock: unit, route: [line], controller: time-optimal, start_m: 1000, end_m: 1000, at_end: stay}
    - {id: running, stock: unit, route: [line], controller: time-optimal, start_speed_kmh: 72, faults: [{kind: brake-loss, at_s: 0, share: 0.1}]}
runs: 20
seed: 3
sample:
  trains.running.faults.0.share: {weibull: [0.085, 1.5], between: [0, 0.95]}
  stock.unit.braking.deceleration_ms2: {uniform: [1.5, 3.5]}
correlations: [[trains.running.faults.0.share, stock.unit.braking.deceleration_ms2, -0.3]]
search: {rare: least_gap_m, below: 0, repeats: 3}
