format: 1
stock:
  s0:
    mass_t: 200
    length_m: 400
    max_speed_kmh: 120
    traction: {max_force_kn: 200}
    braking: {deceleration_ms2: 0.5}
  s1:
    mass_t: 200
    length_m: 200
    max_speed_kmh: 50
    traction: {max_force_kn: 100}
    braking: {deceleration_ms2: 1.0}
  s3:
    mass_t: 200
    length_m: 200
    max_speed_kmh: 120
    traction: {max_force_kn: 100}
    braking: {deceleration_ms2: 0.5}
tracks:
  a:
    length_m: 646.2
    speed_limits_kmh:
    - [0, 60]
  c:
    length_m: 941.4
    speed_limits_kmh:
    - [0, 40]
  d:
    length_m: 1331.7
    speed_limits_kmh:
    - [0, 120]
trains:
- id: t0
  stock: s0
  route: [-c, a]
  controller: full-throttle
  depart: 9.7
- id: t1
  stock: s1
  route: [c, -a, -d, -a, c, -a]
  controller: full-throttle
  actual: {odometry_error_percent: 5}
- id: t3
  stock: s3
  route: [c, -a, -d]
  controller: time-optimal
signalling: {system: moving-block, margin_m: 50, separation: space}
atp: {system: basic}
