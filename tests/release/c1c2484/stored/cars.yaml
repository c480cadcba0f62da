# Two short trains of cars, each with a line to itself
format: 1
stop_tolerance_m: 10
stock:
  freight:
    max_speed_kmh: 60
    cars:
      - {mass_t: 120, length_m: 20, powered: true}
      - {count: 4, mass_t: 80, length_m: 15, rake: 2}
      - {mass_t: 120, length_m: 20, powered: true, delay_s: 1}
    coupler: {stiffness_kn_per_m: 15000, damping_kns_per_m: 500, slack_m: 0.02, limit_kn: 1000}
    air_brake: {fill_s: 3, empty_s: 5}
    traction: {max_force_kn: 300, max_power_kw: 3000}
    braking: {deceleration_ms2: 0.4}
tracks:
  up: {length_m: 2000, speed_limits_kmh: [[0, 60]], gradients_permil: [[0, 0], [600, 8]]}
  down: {length_m: 2000, speed_limits_kmh: [[0, 60]]}
trains:
  - {id: fastest, stock: freight, route: [up], start_m: 200, controller: time-optimal}
  - {id: driven, stock: freight, route: [down], start_m: 200, force_sharing: low-forces}
