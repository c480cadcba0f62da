# Imported from feed, Monday 2025-01-06
#
# Assumed:
# - The day is 2025-01-06, the feed's first with the most trips (--date).
# - 3 of 3 distances are not in the feed, or do not fit it. Each is 1.1 times the straight one, or
#   else the running time at 50 km/h.
# - The line is level, straight and double, with flyovers at junctions. A>B is the track from A to
#   B, A>>B one beside it where the times need that, and A.1 a platform. Each station has as many as
#   the timetable needs.
# - Line speed, km/h: 120 (--speed-kmh).
# - Fixed block, with blocks of at most 600 m (--block-m).
# - Stock: rail-120 (--train).
# - A stop or a turnaround takes at least 30 s, or less if the feed has it so (--dwell-s). Where a
#   stop's arrival equals its departure, it is set that much earlier.
# - 1 of 3 trips are formed from the one before in their block_id. The others appear at their first
#   station, and leave at their last.
#
# Left out:
# - Shapes, the feed's platforms, transfers, fares and empty runs.
format: 1
stock:
  rail-120:
    mass_t: 350
    rotating_mass_factor: 1.08
    length_m: 160
    max_speed_kmh: 120
    traction: {max_force_kn: 308, max_power_kw: 4620}
    braking: {deceleration_ms2: 0.8}
    resistance: {a_n: 4200, b_ns_per_m: 70, c_ns2_per_m2: 7}
    efficiency: {traction: 0.85, regenerative: 0.6}
tracks:
  A.1:
    length_m: 181
    speed_limits_kmh: [[0, 120]]
    platforms_m: {Aue: [10, 171]}
  A>B:
    length_m: 3488
    speed_limits_kmh: [[0, 120]]
    signals_m: [581, 1163, 1744, 2325, 2907]
  B.1:
    length_m: 181
    speed_limits_kmh: [[0, 120]]
    platforms_m: {"Brück": [10, 171]}
  B>C:
    length_m: 3488
    speed_limits_kmh: [[0, 120]]
    signals_m: [581, 1163, 1744, 2325, 2907]
  C.1:
    length_m: 181
    speed_limits_kmh: [[0, 120]]
    platforms_m: {Celle: [10, 171]}
  C.2:
    length_m: 181
    speed_limits_kmh: [[0, 120]]
    platforms_m: {Celle: [10, 171]}
  C>B:
    length_m: 3488
    speed_limits_kmh: [[0, 120]]
    signals_m: [581, 1163, 1744, 2325, 2907]
  B.2:
    length_m: 181
    speed_limits_kmh: [[0, 120]]
    platforms_m: {"Brück": [10, 171]}
  B>A:
    length_m: 3488
    speed_limits_kmh: [[0, 120]]
    signals_m: [581, 1163, 1744, 2325, 2907]
  A.2:
    length_m: 181
    speed_limits_kmh: [[0, 120]]
    platforms_m: {Aue: [10, 171]}
links:
  - {tracks: [A.1, A>B, B.1], one_way: true}
  - {tracks: [B.1, B>C, C.1], one_way: true}
  - {tracks: [B.1, B>C, C.2], one_way: true}
  - {tracks: [-C.1, C>B, B.2], one_way: true}
  - {tracks: [B.2, B>A, A.2], one_way: true}
trains:
  - id: out
    category: R
    stock: rail-120
    route: &route-1 [A.1, A>B, B.1, B>C, C.1]
    origin: Aue
    depart: "8:00:00"
    stops:
      - {at: "Brück", arrive: "8:04:00", depart: "8:05:00", dwell_s: 30}
    destination: Celle
    arrive: "8:09:00"
  - id: express
    category: R
    stock: rail-120
    route: &route-2 [A.1, A>B, B.1, B>C, C.2]
    origin: Aue
    depart: "8:08:00"
    stops: []
    destination: Celle
    arrive: "8:14:00"
  - id: back
    category: R
    stock: rail-120
    route: &route-3 [-C.1, C>B, B.2, B>A, A.2]
    formed_from: out
    turnaround_s: 30
    depart: "8:20:00"
    stops:
      - {at: "Brück", arrive: "8:23:30", depart: "8:24:00", dwell_s: 30}
    destination: Aue
    arrive: "8:28:00"
