# A study: what margin does a coupled follower need when its leader brakes harder than assumed?
format: 1
scenario:
  stock:
    emu: {base: crh3, max_speed_kmh: 160, braking: {deceleration_ms2: 0.7, emergency_ms2: 1.0}}
  tracks:
    main: {length_m: 10000, speed_limits_kmh: [[0, 160]]}
  signalling: {system: virtual-coupling, margin_m: 50, leader_braking_ms2: 1.0}
  trains:
    - {id: front, stock: emu, route: [main], start_m: 800, max_speed_kmh: 120, faults: [{kind: emergency-brake, at_s: 200}]}
    - {id: back, stock: emu, route: [main], actual: {radio_delay_s: 1}}
runs: 40
seed: 1
sweep:
  signalling.margin_m: [0, 50, 100, 200]
sample:
  trains.front.faults.0.at_s: {uniform: [100, 230]}
  stock.emu.braking.emergency_ms2: {normal: [1.2, 0.25], between: [0.8, 1.8]}
  trains.back.actual.radio_loss: {uniform: [0, 0.3]}
