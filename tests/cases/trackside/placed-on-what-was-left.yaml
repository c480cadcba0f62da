format: 1
stock:
  s2:
    mass_t: 200
    length_m: 100
    max_speed_kmh: 50
    traction: {max_force_kn: 100}
    braking: {deceleration_ms2: 0.5}
  s5:
    mass_t: 200
    length_m: 200
    max_speed_kmh: 120
    traction: {max_force_kn: 100}
    braking: {deceleration_ms2: 1.0}
tracks:
  c:
    length_m: 512.1
    speed_limits_kmh:
    - [0, 120]
  d:
    length_m: 2231.2
    speed_limits_kmh:
    - [0, 120]
trains:
- id: t2
  stock: s2
  route: [d]
  controller: time-optimal
  depart: 99.1
  start_m: 52.3
- id: t5
  stock: s5
  route: [c, d]
  controller: mpc
  start_m: 387.1
  faults:
  - {kind: train-split, at_s: 26.4, share: 0.5}
signalling: {system: virtual-coupling, leader_braking_ms2: 0.5}
atp: {system: basic}
