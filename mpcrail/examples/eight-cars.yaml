# An eight-car high-speed unit, car by car, with motors in every other car
# The order of the cars is the CRH3C's and their masses the Velaro E's. The couplers are assumed.
format: 1
stock:
  unit:
    base: crh3
    braking: {deceleration_ms2: 0.5, friction_kn: 400, regenerative_kn: 300, regenerative_kw: 8000}
    cars:
      - &motor {mass_t: 62, length_m: 25, powered: true}
      - &trailer {mass_t: 62, length_m: 25}
      - *motor
      - {count: 2, mass_t: 55.4, length_m: 25}
      - *motor
      - *trailer
      - *motor
    coupler: {stiffness_kn_per_m: 10000, damping_kns_per_m: 400, slack_m: 0.002}
tracks:
  main:
    length_m: 60000
    speed_limits_kmh: [[0, 300], [22000, 200], [32000, 300]]
    gradients_permil: [[0, 0], [6000, 20], [10000, -20], [14000, 0], [40000, 12], [48000, -12], [56000, 0]]
    platforms_m: {Middle: 27000}
trains:
  - {id: unit, stock: unit, route: [main], stops: [{at: Middle, arrive: 620, depart: 700}], arrive: 1450}
