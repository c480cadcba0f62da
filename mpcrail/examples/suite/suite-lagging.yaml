# Suite: the metro with late traction, slow brakes and a rough speed signal
format: 1
stock:
  metro:
    mass_t: 200
    rotating_mass_factor: 1.08
    length_m: 110
    max_speed_kmh: 80
    traction: {max_force_kn: 230, max_power_kw: 2400}
    braking: {deceleration_ms2: 1.0, regenerative_kn: 200, regenerative_kw: 2800}
    resistance: {a_n: 2400, b_ns_per_m: 50, c_ns2_per_m2: 6}
    efficiency: {traction: 0.86, regenerative: 0.5}
tracks:
  line:
    length_m: 5200
    speed_limits_kmh: [[0, 80], [2700, 55], [3000, 80]]
    gradients_permil: [[0, 0], [200, -20], [500, 0], [800, 20], [1100, 0], [3900, 12], [4800, 0]]
    stops_m: [1300, 2200, 3700]
trains:
  - id: metro
    stock: metro
    route: [line]
    arrive: 475
    actual: {traction_delay_s: 0.5, traction_lag_s: 1, brake_delay_s: 1, brake_lag_s: 2, speed_noise_kmh: 0.5}
