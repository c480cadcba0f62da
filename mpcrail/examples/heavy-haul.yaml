# A day of coal trains on 100 km of single line, with four loops and four substations
# In the manner of Taskin's study of a Queensland network (chapter 8). All the figures are assumed.
format: 1
step_s: 5
stock:
  loaded: &train
    mass_t: 9000
    rotating_mass_factor: 1.03
    length_m: 1700
    max_speed_kmh: 70
    auxiliary_kw: 200
    traction: {max_force_kn: 1300, base_speed_kmh: 32}
    braking: {deceleration_ms2: 0.15}
    resistance: {a_n: 90000, b_ns_per_m: 900, c_ns2_per_m2: 190, starting_n: 200000}
    efficiency: {traction: 0.85}
  empty:
    <<: *train
    mass_t: 2400
    max_speed_kmh: 80
    braking: {deceleration_ms2: 0.3}
    resistance: {a_n: 45000, b_ns_per_m: 600, c_ns2_per_m2: 230, starting_n: 60000}
tracks:
  s1: {length_m: 18000, speed_limits_kmh: &open [[0, 80]], gradients_permil: [[0, 4], [9000, 7], [15000, 0]], signals_m: &signals [6000, 12000]}
  s2: {length_m: 18000, speed_limits_kmh: *open, gradients_permil: [[0, -3], [8000, 5]], signals_m: *signals}
  s3: {length_m: 18000, speed_limits_kmh: *open, gradients_permil: [[0, -10], [12000, -2]], signals_m: *signals}
  s4: {length_m: 18000, speed_limits_kmh: *open, gradients_permil: [[0, 2], [7000, -6]], signals_m: *signals}
  s5: {length_m: 18000, speed_limits_kmh: *open, gradients_permil: [[0, -2]], signals_m: *signals}
  m1: &main {length_m: 2500, speed_limits_kmh: *open}
  m2: *main
  m3: *main
  m4: *main
  p1: &loop {length_m: 2500, speed_limits_kmh: [[0, 50]]}
  p2: *loop
  p3: *loop
  p4: *loop
supply:
  sections:
    mine: [s1, m1, p1, {track: s2, to_m: 6000}]
    range: [{track: s2, from_m: 6000}, m2, p2, {track: s3, to_m: 10000}]
    valley: [{track: s3, from_m: 10000}, m3, p3, s4]
    port: [m4, p4, s5]
  max_late_s: 1800
trains:
  - {id: coal-a, stock: loaded, route: &down [s1, m1, s2, m2, s3, m3, s4, m4, s5], controller: time-optimal, depart: "00:00", every_min: 170, count: 8}
  - {id: coal-b, stock: loaded, route: *down, controller: time-optimal, depart: "00:50", every_min: 205, count: 7}
  - {id: empty-a, stock: empty, route: &up [-s5, -p4, -s4, -p3, -s3, -p2, -s2, -p1, -s1], controller: time-optimal, depart: "00:10", every_min: 175, count: 8}
  - {id: empty-b, stock: empty, route: *up, controller: time-optimal, depart: "01:30", every_min: 200, count: 7}
