format: 1
stock:
  s:
    mass_t: 200
    length_m: 400
    max_speed_kmh: 120
    traction: {max_force_kn: 200}
    braking: {deceleration_ms2: 0.8}
tracks:
  a:
    length_m: 1000
    speed_limits_kmh:
    - [0, 60]
  b:
    length_m: 1000
    speed_limits_kmh:
    - [0, 60]
crossings:
- {a: 900, b: 200}
atp: {system: basic}
trains:
- id: t
  stock: s
  route: [a, b]
  controller: time-optimal
