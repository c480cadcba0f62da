# Four kinds of train on 30 km, for headways and signal placement
format: 1
stock:
  intercity: {base: crh3, max_speed_kmh: 160, braking: {deceleration_ms2: 0.6}}
  unit:
    mass_t: 160
    length_m: 90
    max_speed_kmh: 140
    traction: {max_force_kn: 180, max_power_kw: 2200}
    braking: {deceleration_ms2: 0.8}
    resistance: {a_n: 2100, b_ns_per_m: 40, c_ns2_per_m2: 6.5}
  freight:
    mass_t: 1400
    length_m: 600
    max_speed_kmh: 100
    traction: {max_force_kn: 300, max_power_kw: 5600}
    braking: {deceleration_ms2: 0.3}
    resistance: {a_n: 19000, c_ns2_per_m2: 60}
tracks:
  main:
    length_m: 30000
    speed_limits_kmh: [[0, 80], [1200, 160], [13000, 110], [15500, 160], [28600, 80]]
    gradients_permil: [[0, 0], [3000, 5], [11000, -3], [19000, 2]]
    signals_m: [1500, 3000, 4500, 6000, 7500, 9000, 10500, 12000, 13500, 15000, 16500, 18000, 19500, 21000, 22500, 24000, 25500, 27000, 28500]
    platforms_m: {Alder: 7300, Beech: 14400, Cedar: 22100}
signalling: {overlap_m: 50, release_s: 3}
signal_design:
  forbidden_m: [[7100, 7300], [9800, 11200], [14150, 14400], [21900, 22100]]
  required_m: [[14420, 14600]]
trains:
  - {id: intercity, stock: intercity, route: [main]}
  - {id: regional, stock: unit, route: [main], depart: 240, stops: [Beech]}
  - {id: local, stock: unit, route: [main], depart: 480, stops: [Alder, Beech, Cedar]}
  - {id: freight, stock: freight, route: [main], depart: 780}
