# A heavy-haul train with locomotives in mid-train, over a crest and through a sag
# All the figures are assumed. Compare force_sharing: proportional.
format: 1
stop_tolerance_m: 30  # the head moves by metres as the couplers give, and ATP needs room for that
stock:
  ore:
    max_speed_kmh: 80
    rotating_mass_factor: 1.03
    cars:
      - {count: 2, mass_t: 195, length_m: 23, powered: true}
      - {count: 50, mass_t: 100, length_m: 14, rake: 2}
      - {count: 2, mass_t: 195, length_m: 23, powered: true, delay_s: 1}
      - {count: 30, mass_t: 100, length_m: 14, rake: 2}
    coupler:
      slack_m: 0.02
      gear: [[0, 0, 0], [20, 200, 50], [80, 700, 110], [140, 1200, 260], [165, 2100, 2100]]
      limit_kn: 1500
    air_brake: {fill_s: 9, empty_s: 12}
    traction: {max_force_kn: 2200, max_power_kw: 18000, max_acceleration_ms2: 0.06}
    braking: {deceleration_ms2: 0.25, friction_kn: 3500, regenerative_kn: 1600, regenerative_kw: 18000}
    resistance: {a_n: 60000, b_ns_per_m: 900, c_ns2_per_m2: 130}
    efficiency: {traction: 0.85, regenerative: 0.7}
tracks:
  main:
    length_m: 24000
    speed_limits_kmh: [[0, 70]]
    gradients_permil: [[0, 0], [5000, 12], [7500, -12], [10500, 12], [12500, 0], [18000, -4], [21000, 0]]
    platforms_m: {Loop: 16000}
trains:
  - id: ore
    stock: ore
    route: [main]
    start_m: 1300
    force_sharing: low-forces
    stops: [{at: Loop, arrive: 1300, depart: 1400}]
    arrive: 2200
