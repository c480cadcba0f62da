# A study: how exactly does a metro with notches and no force sensor stop, when it is not as told?
format: 1
scenario:
  step_s: 0.2
  stock:
    metro:
      mass_t: 200
      rotating_mass_factor: 1.08
      length_m: 100
      max_speed_kmh: 80
      traction: {max_force_kn: 220, max_power_kw: 2400}
      braking: {deceleration_ms2: 1.0}
      resistance: {a_n: 2400, b_ns_per_m: 50, c_ns2_per_m2: 6}
      notches: {traction: 7, braking: 7, hold_s: 1}
  tracks:
    main:
      length_m: 1800
      speed_limits_kmh: [[0, 80]]
      gradients_permil: [[0, 0], [300, 0], [600, 0], [900, 0], [1200, 0], [1500, 0]]
  atp: {brake_share: 0.9}
  trains:
    - id: metro
      stock: metro
      route: [main]
      end_m: 1800
      actual:
        force_sensor: false
        speed_delay_s: 0.3
        speed_noise_kmh: 0.3
        told: {traction_delay_s: 0.5, traction_lag_s: 0.8, brake_delay_s: 0.8, brake_lag_s: 1.2}
runs: 10000
seed: 1
sample:
  trains.metro.end_m: {uniform: [700, 1800]}
  tracks.main.speed_limits_kmh.0.1: {uniform: [54, 80]}
  tracks.main.gradients_permil.1.1: {uniform: [-25, 25]}
  tracks.main.gradients_permil.2.1: {uniform: [-25, 25]}
  tracks.main.gradients_permil.3.1: {uniform: [-25, 25]}
  tracks.main.gradients_permil.4.1: {uniform: [-25, 25]}
  tracks.main.gradients_permil.5.1: {uniform: [-25, 25]}
  trains.metro.actual.mass_factor: {uniform: [0.85, 1.15]}
  trains.metro.actual.brake_factor: {uniform: [0.9, 1.1]}
  trains.metro.actual.resistance_factor: {uniform: [0.7, 1.3]}
  trains.metro.actual.traction_delay_s: {uniform: [0.4, 0.6]}
  trains.metro.actual.traction_lag_s: {uniform: [0.64, 0.96]}
  trains.metro.actual.brake_delay_s: {uniform: [0.64, 0.96]}
  trains.metro.actual.brake_lag_s: {uniform: [0.96, 1.44]}
