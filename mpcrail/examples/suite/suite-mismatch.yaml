# Suite: the regional line with a train 15 % heavier than its model, lagging brakes and a rough speed signal
format: 1
stock:
  emu:
    mass_t: 160
    rotating_mass_factor: 1.08
    length_m: 90
    max_speed_kmh: 140
    traction: {max_force_kn: 180, max_power_kw: 2200}
    braking: {deceleration_ms2: 0.8, friction_kn: 150, regenerative_kn: 160, regenerative_kw: 2200}
    resistance: {a_n: 2100, b_ns_per_m: 40, c_ns2_per_m2: 6.5}
    efficiency: {traction: 0.87, regenerative: 0.75}
tracks:
  valley:
    length_m: 24000
    speed_limits_kmh: [[0, 60], [700, 120], [5200, 90], [7600, 140], [14500, 70], [15400, 110], [23000, 50]]
    gradients_permil: [[0, 0], [1500, 12], [4800, 22], [6900, 2], [9500, -8], [13000, -20], [16000, 5], [21000, 0]]
    stops_m: [7200, 17500]
trains:
  - id: regional
    stock: emu
    route: [valley]
    arrive: 1180
    actual: {mass_factor: 1.15, resistance_factor: 1.2, brake_delay_s: 0.5, brake_lag_s: 1.0, traction_lag_s: 0.5, speed_noise_kmh: 0.2}
