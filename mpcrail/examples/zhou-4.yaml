# Case IV: 30 km apart under moving block, both trains reach 350 km/h
# From Zhou, Yang and Mi, "Model Predictive Control for High-speed Train with Automatic Trajectory
# Configuration and Tractive Force Optimization", section 5.4.
format: 1
stock:
  emu: crh3
tracks:
  main:
    length_m: 100000
    speed_limits_kmh: [[0, 350]]
signalling: {system: moving-block, margin_m: 5000}
trains:
  - {id: front, stock: emu, route: [main], start_m: 30000, at_end: stay}
  - {id: back, stock: emu, route: [main], at_end: stay}
