# Case I: over 10 km the train cannot reach 350 km/h
# From Zhou, Yang and Mi, "Model Predictive Control for High-speed Train with Automatic Trajectory
# Configuration and Tractive Force Optimization", section 5.1.
format: 1
stock:
  emu: crh3
tracks:
  main:
    length_m: 10000
    speed_limits_kmh: [[0, 350]]
trains:
  - {id: train, stock: emu, route: [main]}
