# The plan gave no time to the long flare of a train with a coupler limit.
format: 1
step_s: 1
seed: 46
max_time_s: 3000
stop_tolerance_m: 10
stock:
  f:
    max_speed_kmh: 100
    cars:
    - {mass_t: 120, length_m: 20, powered: true}
    - {count: 38, mass_t: 30, length_m: 15}
    coupler: {stiffness_kn_per_m: 15000, damping_kns_per_m: 500, limit_kn: 600}
    air_brake: {fill_s: 18.2, empty_s: 44.8}
    traction: {max_force_kn: 660, max_power_kw: 8000}
    braking: {deceleration_ms2: 0.4}
tracks:
  main:
    length_m: 10000
    speed_limits_kmh:
    - [0, 80]
trains:
- id: a
  stock: f
  route: [main]
  start_m: 800
  end_m: 5000
  stops: []
  arrive: 304
