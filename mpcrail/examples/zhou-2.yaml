# Case II: over 60 km the train reaches 350 km/h and holds it
# From Zhou, Yang and Mi, "Model Predictive Control for High-speed Train with Automatic Trajectory
# Configuration and Tractive Force Optimization", section 5.2.
format: 1
stock:
  emu: crh3
tracks:
  main:
    length_m: 60000
    speed_limits_kmh: [[0, 350]]
trains:
  - {id: train, stock: emu, route: [main]}
