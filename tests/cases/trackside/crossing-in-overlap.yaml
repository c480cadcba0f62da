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
    length_m: 1050
    speed_limits_kmh:
    - [0, 40]
    signals_m: [530]
  b:
    length_m: 600
    speed_limits_kmh:
    - [0, 40]
  c:
    length_m: 480
    speed_limits_kmh:
    - [0, 40]
crossings:
- {a: 540, b: 520}
signalling: {system: fixed-block, overlap_m: 50}
atp: {system: basic}
trains:
- id: first
  stock: s
  route: [a, b]
  controller: time-optimal
- id: second
  stock: s
  route: [a]
  controller: full-throttle
  depart: 45
  faults:
  - {kind: brake-loss, at_s: 0, share: 0.15000000000000002}
