format: 1
stock:
  s1:
    mass_t: 200
    length_m: 100
    max_speed_kmh: 120
    traction: {max_force_kn: 200}
    braking: {deceleration_ms2: 1.0}
  s3:
    mass_t: 200
    length_m: 20
    max_speed_kmh: 120
    traction: {max_force_kn: 100}
    braking: {deceleration_ms2: 0.5}
  s5:
    mass_t: 200
    length_m: 20
    max_speed_kmh: 120
    traction: {max_force_kn: 100}
    braking: {deceleration_ms2: 1.0}
tracks:
  a:
    length_m: 599.5
    speed_limits_kmh:
    - [0, 80]
  b:
    length_m: 1210.7
    speed_limits_kmh:
    - [0, 40]
  c:
    length_m: 666.0
    speed_limits_kmh:
    - [0, 60]
  i:
    length_m: 636.4
    speed_limits_kmh:
    - [0, 80]
  o:
    length_m: 634.8
    speed_limits_kmh:
    - [0, 60]
trains:
- id: t1
  stock: s1
  route: [-o, -b, -a, -i]
  controller: full-throttle
- id: t3
  stock: s3
  route: [c, a]
  controller: full-throttle
- id: t5
  stock: s5
  route: [b, c, a, b, c, a]
  controller: full-throttle
  start_m: 143.5
signalling: {system: fixed-block, overlap_m: 180}
atp: {system: none}
