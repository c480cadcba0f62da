# Every kind of part that a scenario has
format: 1
stock:
  emu:
    mass_t: 480.0
    rotating_mass_factor: 1.04
    length_m: 200.0
    max_speed_kmh: 120.0
    traction: {max_force_kn: 300.0, max_power_kw: 8800.0}
    braking:
      deceleration_ms2: 0.5
      emergency_ms2:
      - [0.0, 1.0]
      - [100.0, 0.9]
      build_up_s: 2.0
      service_build_up_s: 1.5
      k_dry: 0.9
    resistance: {a_n: 2000.0, b_ns_per_m: 27.0, c_ns2_per_m2: 7.2}
    efficiency: {traction: 0.85, regenerative: 0.7}
  notched:
    mass_t: 300.0
    length_m: 120.0
    max_speed_kmh: 100.0
    auxiliary_kw: 50.0
    traction:
      notch_tables:
        tables:
        - line_voltage_v: 750.0
          curves_kn:
          - - [0.0, 100.0]
            - [100.0, 40.0]
          - - [0.0, 250.0]
            - [100.0, 100.0]
        line_voltage_v: 750.0
    braking: {friction_kn: 200.0, regenerative_kn: 100.0, regenerative_kw: 
        1500.0}
  chopper:
    mass_t: 150.0
    length_m: 80.0
    max_speed_kmh: 80.0
    traction:
      dc_motor:
        motors: 8
        magnetisation:
        - [0.0, 0.0]
        - [10.0, 1.3]
        - [22.0, 1.85]
    braking: {deceleration_ms2: 0.9}
tracks:
  left:
    length_m: 2000.0
    speed_limits_kmh:
    - [0.0, 100.0]
    - [1500.0, 60.0]
    gradients_permil:
    - [0.0, 0.0]
    - [500.0, 5.0]
    curves_m:
    - [0.0, 0.0, 0.0]
    - [800.0, 600.0, 600.0]
    signals_m: [1000.0]
    platforms_m: {A: 900.0}
    switches:
    - {at_m: 1990.0, speed_kmh: 60.0}
  right:
    length_m: 2000.0
    speed_limits_kmh:
    - [0.0, 80.0]
    signals_m: [1000.0]
    platforms_m: {A: 900.0}
  common:
    length_m: 3000.0
    speed_limits_kmh:
    - [0.0, 100.0]
    signals_m: [1000.0, 2000.0]
    points:
    - {at_m: 1500.0, name: bridge, measure: rear}
signalling: {overlap_m: 50.0}
trains:
- id: one
  stock: emu
  route: [left, common]
  controller: time-optimal
  category: fast
  stops:
  - {at: A}
  arrive: 400.0
- id: two
  stock: notched
  route: [right, common]
  controller: time-optimal
  category: slow
  stops:
  - {at: A, dwell_s: 20.0}
  commands:
  - {at_s: 100.0, arrive: 600.0}
- id: three
  stock: chopper
  route: [left, common]
  controller: time-optimal
  depart: 200.0
  actual: {mass_factor: 1.1}
  faults:
  - {kind: traction-loss, at_s: 310.0, duration_s: 5.0, share: 0.5}
crossings:
- {left: 1200.0, right: 1200.0}
junctions:
  policy: priority
  categories: [fast, slow]
order:
- track: common
  trains: [one, two]
connections:
- {train: two, feeder: one, at: A, min_s: 20.0}
rules:
- initially_blocked: {train: three, track: left, block: 1}
- unblocks: {train: three, track: left, block: 1}
  at: 300.0
temporary_limits:
- {track: common, speed_kmh: 70.0, from_m: 200.0, to_m: 600.0}
supply:
  sections:
    west:
    - {track: left}
    - {track: right}
    east:
    - {track: common, to_m: 3000.0}
  window_s: 120.0
signal_design:
  track: common
  weights:
  - {leader: one, follower: two, weight: 2.0}
