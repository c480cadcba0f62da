# Six trains with a sequence, a priority at a merge and a connection, in the papers' own rules
# After example 7.1 of the sequel to Blendinger et al. Its figures give the layout alone, so the
# lengths, limits and stock are assumed.
format: 1
stock:
  unit:
    mass_t: 300
    length_m: 150
    max_speed_kmh: 140
    traction: {max_force_kn: 240, max_power_kw: 3600}
    braking: {deceleration_ms2: 0.5}
    resistance: {a_n: 2500, c_ns2_per_m2: 7}
tracks:
  from-a: {length_m: 9000, speed_limits_kmh: [[0, 140], [4000, 60], [4400, 140]], signals_m: [1500, 3000, 6000, 7500]}
  from-b: {length_m: 8000, speed_limits_kmh: [[0, 120], [3000, 70], [3300, 120]], signals_m: [2000, 4500, 6500]}
  merged: {length_m: 7000, speed_limits_kmh: [[0, 100]], signals_m: [2000, 4000, 6000], platforms_m: {X: 6900}}
  to-y12: &onward {length_m: 6000, speed_limits_kmh: [[0, 140]], signals_m: [2000, 4000]}
  to-y34: *onward
  other: {length_m: 16000, speed_limits_kmh: [[0, 140]], signals_m: [2500, 5000, 7500, 10000, 13000], platforms_m: {X: 9900}}
trains:
  - {id: 1, stock: unit, route: [from-a, merged, to-y12], controller: time-optimal, stops: [X]}
  - {id: 2, stock: unit, route: [from-a, merged, to-y12], controller: time-optimal, stops: [X]}
  - {id: 3, stock: unit, route: [from-b, merged, to-y34], stops: [X], depart: 150}
  - {id: 4, stock: unit, route: [from-b, merged, to-y34], controller: time-optimal, stops: [X], depart: 700}
  - {id: 8, stock: unit, route: [other], controller: time-optimal, stops: [X]}
  - {id: 9, stock: unit, route: [other], controller: time-optimal, stops: [X], depart: 400}
rules:
  # Sequence: train 2 sets off when train 1 has left its third block.
  - {initially_blocked: {train: 2, to_m: 0}}
  - {unblocks: {train: 2, to_m: 0}, by: "1@from-a:3"}
  # Priority: train 1 waits at the merge until train 3 has left the first block beyond it.
  - {initially_blocked: 1@from-a}
  - {unblocks: 1@from-a, by: "3@merged:1"}
connections:
  # Train 9 leaves X a minute after train 2, but waits for it for a quarter of an hour at most.
  - {train: 9, feeder: 2, at: X, after: departure, min_s: 60, max_wait_s: 900}
