# Case III: under moving block, a 350 km/h train is held behind a 250 km/h one
# From Zhou, Yang and Mi, "Model Predictive Control for High-speed Train with Automatic Trajectory
# Configuration and Tractive Force Optimization", section 5.3.
format: 1
stock:
  emu: crh3
tracks:
  main:
    length_m: 100000
    speed_limits_kmh: [[0, 350]]
signalling: {system: moving-block, margin_m: 5000}
trains:
  - {id: front, stock: emu, route: [main], start_m: 15000, max_speed_kmh: 250, at_end: stay}
  - {id: back, stock: emu, route: [main], at_end: stay}
