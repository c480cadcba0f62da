# Suite: an intercity train under ETCS, with lagging brakes and an odometer that drifts
format: 1
atp: {system: etcs}
stock:
  intercity:
    base: crh3
    max_speed_kmh: 200
    traction: {cut_off_s: 1}
    braking: {deceleration_ms2: 0.7, emergency_ms2: 1.1, build_up_s: 2.5, service_build_up_s: 2, k_dry: 0.9}
tracks:
  line:
    length_m: 36000
    speed_limits_kmh: [[0, 200], [9000, 140], [11000, 200], [33500, 80]]
    gradients_permil: [[0, 0], [4000, 6], [14000, -4], [26000, 0]]
    stops_m: [20000]
trains:
  - id: intercity
    stock: intercity
    route: [line]
    arrive: 1260
    actual: {brake_delay_s: 0.7, brake_lag_s: 1.2, traction_lag_s: 0.5, speed_noise_kmh: 0.3, odometry_error_percent: 1}
