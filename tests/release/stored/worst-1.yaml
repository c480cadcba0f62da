# Run 0 of the study
format: 1
seed: 1826701615
tracks:
  main:
    length_m: 1000.0
    speed_limits_kmh:
    - [0.0, 60.0]
trains:
- id: a
  stock: crh3
  route: [main]
  controller: planners.mpc:Mpc
  depart: 2.0
