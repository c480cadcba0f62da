# A study: what margin makes a coupled follower with weak brakes collide once in a million?
format: 1
scenario:
  stock:
    emu: {base: crh3, max_speed_kmh: 160, braking: {deceleration_ms2: 0.7, emergency_ms2: 1.0, build_up_s: 1.5}}
  tracks:
    main: {length_m: 12000, speed_limits_kmh: [[0, 160]], adhesion: [[0, 0.15]]}
  atp: {system: etcs}
  signalling: {system: virtual-coupling, margin_m: 50, leader_braking_ms2: 1.0}
  trains:
    - {id: front, stock: emu, route: [main], start_m: 1500, start_speed_kmh: 140, max_speed_kmh: 140, controller: time-optimal, faults: [{kind: emergency-brake, at_s: 150}]}
    - {id: back, stock: emu, route: [main], start_m: 200, start_speed_kmh: 140, faults: [{kind: brake-loss, at_s: 0, share: 0.1}]}
runs: 200
seed: 1
sample:
  tracks.main.adhesion.0.1: {normal: [0.12, 0.03], between: [0.03, 0.3]}
  trains.back.faults.0.share: {uniform: [0, 0.4]}
  trains.back.actual.brake_delay_s: {log_uniform: [0.3, 3]}
  trains.back.actual.radio_delay_s: {log_uniform: [0.2, 3]}
search: {least: signalling.margin_m, between: [0, 1000], tolerance: 2, probability: 1.0e-6}
