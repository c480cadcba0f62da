# Suite: following a slower train under moving block
format: 1
tracks:
  line: {length_m: 30000, speed_limits_kmh: [[0, 200]]}
signalling: {system: moving-block, margin_m: 100}
trains:
  - {id: leader, stock: crh3, route: [line], controller: time-optimal, start_m: 3000, end_m: 22000, max_speed_kmh: 120, stops: [{at_m: 12000, dwell_s: 45}]}
  - {id: follower, stock: crh3, route: [line], arrive: 1020}
