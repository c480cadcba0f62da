# A metro under speed codes: trains turn at a two-platform terminus, reached over a crossover
format: 1
stock:
  metro:
    mass_t: 200
    rotating_mass_factor: 1.08
    length_m: 110
    max_speed_kmh: 80
    traction: {max_force_kn: 230, max_power_kw: 2400}
    braking: {deceleration_ms2: 1.0}
    resistance: {a_n: 2400, b_ns_per_m: 50, c_ns2_per_m2: 6}
    efficiency: {traction: 0.86, regenerative: 0.7}
tracks:
  inbound:
    length_m: 3600
    speed_limits_kmh: [[0, 80]]
    gradients_permil: [[0, 0], [1300, -20], [1700, 0], [2000, 20], [2400, 0]]
    signals_m: &signals [200, 400, 600, 800, 1000, 1200, 1400, 1600, 1800, 2000, 2200, 2400, 2600, 2800, 3000, 3200, 3400]
    platforms_m: {Park: 1180, Market: 2580}
  outbound:
    length_m: 3600
    speed_limits_kmh: [[0, 80]]
    gradients_permil: [[0, 0], [1200, -20], [1600, 0], [1900, 20], [2300, 0]]
    signals_m: *signals
    platforms_m: {Market: 1180, Park: 2580}
  # The scissors: the two diagonals cross each other on the flat.
  straight-in: &points {length_m: 100, speed_limits_kmh: [[0, 40]]}
  straight-out: *points
  diagonal-in: *points
  diagonal-out: *points
  platform-1: &platform {length_m: 150, speed_limits_kmh: [[0, 40]], platforms_m: {Terminus: 140}}
  platform-2: *platform
crossings:
  - {diagonal-in: 50, diagonal-out: 50}
signalling: {system: speed-codes, codes_kmh: [55], overlap_m: 0}
trains:
  - {id: in-a, stock: metro, route: [inbound, straight-in, platform-1], stops: [Park, Market], destination: Terminus, arrive: 300, every_min: 5, count: 3}
  - {id: in-b, stock: metro, route: [inbound, diagonal-in, platform-2], stops: [Park, Market], destination: Terminus, depart: 150, arrive: 450, every_min: 5, count: 3}
  - {id: out-a, stock: metro, route: [-platform-1, diagonal-out, outbound], formed_from: in-a, turnaround_s: 90, stops: [Market, Park], depart: 420, arrive: 720, every_min: 5, count: 3}
  - {id: out-b, stock: metro, route: [-platform-2, straight-out, outbound], formed_from: in-b, turnaround_s: 90, stops: [Market, Park], depart: 570, arrive: 870, every_min: 5, count: 3}
