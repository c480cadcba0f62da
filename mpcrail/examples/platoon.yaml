# Five virtually coupled trains: the first loses its controller for 15 s, and the dip fades down the line
format: 1
stock:
  emu: {base: crh3, max_speed_kmh: 160, braking: {deceleration_ms2: 0.7, emergency_ms2: 1.0}}
tracks:
  main: {length_m: 30000, speed_limits_kmh: [[0, 160]]}
signalling: {system: virtual-coupling, margin_m: 50, leader_braking_ms2: 1.0}
trains:
  - {id: 1, stock: emu, route: [main], start_m: 1400, max_speed_kmh: 140, faults: [{kind: controller-error, at_s: 250, duration_s: 15}]}
  - {id: 2, stock: emu, route: [main], start_m: 1100, actual: &radio {radio_delay_s: 1}}
  - {id: 3, stock: emu, route: [main], start_m: 800, actual: *radio}
  - {id: 4, stock: emu, route: [main], start_m: 500, actual: *radio}
  - {id: 5, stock: emu, route: [main], start_m: 200, actual: *radio}
