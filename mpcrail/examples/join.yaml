# Two lines join at km 13.5, and the order at the switch overrides first come, first served
# After Blendinger et al., "Numerical simulation of train traffic in large networks via time-optimal
# control", section 8.2.1, test 4. The stock, limits and signals are assumed.
format: 1
stock:
  hauled:
    mass_t: 876
    length_m: 300
    max_speed_kmh: 160
    traction: {max_force_kn: 400, max_power_kw: 6000}
    braking: {deceleration_ms2: 0.4}
    resistance: {a_n: 1000, c_ns2_per_m2: 10.3}
tracks:
  left: &branch
    length_m: 13500
    speed_limits_kmh: [[0, 120], [13000, 80]]
    signals_m: [3000, 6000, 9000, 11500]
  right: *branch
  common:
    length_m: 12000
    speed_limits_kmh: [[0, 120]]
    signals_m: [3000, 6000, 9000]
trains:
  - {id: one, stock: hauled, route: [left, common], depart: 90}
  - {id: two, stock: hauled, route: [right, common], depart: 0}
order:
  - {track: common, trains: [one, two]}
