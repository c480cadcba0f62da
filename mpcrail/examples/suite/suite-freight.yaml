# Suite: a heavy freight train with weak brakes over a summit
format: 1
stock:
  ore:
    mass_t: 3000
    rotating_mass_factor: 1.04
    length_m: 650
    max_speed_kmh: 80
    traction: {max_force_kn: 600, max_power_kw: 6000}
    braking: {friction_kn: 700, regenerative_kn: 300, regenerative_kw: 5000}
    resistance: {a_n: 42000, c_ns2_per_m2: 120}
    efficiency: {traction: 0.85, regenerative: 0.7}
tracks:
  line:
    length_m: 30000
    speed_limits_kmh: [[0, 80], [19000, 50], [21000, 80]]
    gradients_permil: [[0, 2], [4000, 10], [12000, 0], [14000, -12], [22000, -2]]
trains:
  - {id: ore, stock: ore, route: [line], arrive: 1950}
