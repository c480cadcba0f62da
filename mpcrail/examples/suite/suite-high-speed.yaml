# Suite: 80 km at up to 350 km/h, with a time to pass on the way
format: 1
tracks:
  line:
    length_m: 80000
    speed_limits_kmh: [[0, 350], [52000, 250], [56000, 350]]
    gradients_permil: [[0, 0], [15000, 10], [25000, -8], [38000, 0], [62000, -5]]
trains:
  - {id: express, stock: crh3, route: [line], stops: [{at_m: 40000, passing: true, earliest: 600, arrive: 640}], arrive: 1220}
