# A follower with a long time gap pulled again once its leader stood.
format: 1
step_s: 1
seed: 80
max_time_s: 900
sharing: plan
signalling: {system: virtual-coupling, margin_m: 20, leader_braking_ms2: 1}
stock:
  m:
    mass_t: 200
    length_m: 100
    max_speed_kmh: 120
    traction: {max_force_kn: 200, max_power_kw: 3000}
    braking: {deceleration_ms2: 0.9}
    resistance: {a_n: 2500, c_ns2_per_m2: 6}
tracks:
  main:
    length_m: 8000
    speed_limits_kmh:
    - [0, 100]
trains:
- id: t0
  stock: m
  route: [main]
  start_m: 1500
  end_m: 7500
  at_end: stay
  stops:
  - {at_m: 4500, dwell_s: 30}
- id: t1
  stock: m
  route: [main]
  start_m: 1300
  end_m: 7300
  at_end: stay
  stops:
  - {at_m: 4300, dwell_s: 30}
  spacing: {standstill_m: 100, time_gap_s: 15}
