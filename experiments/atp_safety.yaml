# Reckless drivers and faults within what ATP assumes: no run may collide or overrun.
#   mpcrail study experiments/atp_safety.yaml
format: 1
scenario:
  stock:
    emu:
      base: crh3
      max_speed_kmh: 200
      traction: {cut_off_s: 1}
      braking: {deceleration_ms2: 0.7, emergency_ms2: [[0, 1.1], [140, 0.9]], build_up_s: 2.5}
  tracks:
    main:
      length_m: 10000
      speed_limits_kmh: [[0, 200], [6000, 100], [6600, 160]]
      gradients_permil: [[0, 0], [2000, -10], [5000, 6], [8000, -5]]
      adhesion: [[0, 0.3], [3000, 0.06]]
      signals_m: [800, 2000, 3000, 4500, 5200, 6500, 8000, 9000]
  atp: {adhesion: 0.06, brake_share: 0.8}
  trains:
    - id: front
      stock: emu
      route: [main]
      start_m: 1200
      at_end: stay
      faults: [{kind: stop-dead, at_s: 100}]
    - id: back
      stock: emu
      route: [main]
      faults:
        - {kind: brake-loss, at_s: 0, share: 0.2}
        - {kind: radio-outage, at_s: 50, duration_s: 20}
        - {kind: missed-deadline, at_s: 50, duration_s: 10}
runs: 1250
seed: 1
sweep:
  signalling: [{system: fixed-block}, {system: moving-block}]
  atp.system: [basic, etcs]
  trains.*.controller: [full-throttle, random]
sample:
  step_s: {choice: [0.5, 1, 2]}
  tracks.main.adhesion.1.1: {uniform: [0.06, 0.15]}
  tracks.main.gradients_permil.1.1: {uniform: [-20, 20]}
  trains.front.max_speed_kmh: {uniform: [60, 200]}
  trains.front.faults.0.kind: {choice: [stop-dead, emergency-brake]}
  trains.front.faults.0.at_s: {uniform: [20, 500]}
  trains.back.faults.0.at_s: {uniform: [0, 300]}
  trains.back.faults.0.share: {uniform: [0, 0.2]}
  trains.back.faults.1.at_s: {uniform: [0, 300]}
  trains.back.faults.2.at_s: {uniform: [0, 300]}
  trains.*.actual.mass_factor: {uniform: [0.8, 1.2]}
  trains.*.actual.traction_delay_s: {uniform: [0, 1]}
  trains.*.actual.traction_lag_s: {uniform: [0, 1]}
  trains.*.actual.brake_delay_s: {uniform: [0, 2]}
  trains.*.actual.brake_lag_s: {uniform: [0, 2]}
  trains.*.actual.speed_noise_kmh: {uniform: [0, 2]}
  trains.*.actual.odometry_error_percent: {uniform: [0, 3]}
  trains.*.actual.radio_delay_s: {uniform: [0, 3]}
  trains.*.actual.radio_loss: {uniform: [0, 0.5]}
