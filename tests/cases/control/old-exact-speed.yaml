# An exact but old speed at a short step set the filter swinging, and the second stop was missed.
format: 1
step_s: 0.1
seed: 1112
max_time_s: 1200
stock:
  m:
    mass_t: 280
    max_speed_kmh: 90
    length_m: 100
    rotating_mass_factor: 1.08
    traction: {max_force_kn: 322, max_power_kw: 4012}
    braking: {deceleration_ms2: 1.3, friction_kn: 316}
    resistance: {a_n: 3920, b_ns_per_m: 40, c_ns2_per_m2: 6}
    notches: {traction: 5, braking: 8, hold_s: 0.5}
    changeover_s: 0.87
tracks:
  main:
    length_m: 4422
    speed_limits_kmh:
    - [0, 70]
    - [438, 80]
    - [1909, 60]
    - [3308, 40]
trains:
- id: a
  stock: m
  route: [main]
  start_m: 200
  end_m: 4122
  stops:
  - {at_m: 1176, dwell_s: 20}
  - {at_m: 1724, dwell_s: 20}
  - {at_m: 2645, dwell_s: 20}
  actual:
    traction_delay_s: 0.18
    traction_lag_s: 1.1
    brake_lag_s: 1.36
    told: {traction_delay_s: 0.22, traction_lag_s: 1.2, brake_delay_s: 0.41, brake_lag_s: 1.16}
    brake_factor: 1.01
    traction_factor: 1.04
    force_sensor: false
    speed_delay_s: 0.5
