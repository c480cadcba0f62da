# Mixed traffic on a single line with two passing loops and three-aspect signals
format: 1
stock:
  railcar:
    mass_t: 90
    length_m: 45
    max_speed_kmh: 120
    traction: {max_force_kn: 95, max_power_kw: 600}
    braking: {deceleration_ms2: 0.6}
    resistance: {a_n: 1700, b_ns_per_m: 28, c_ns2_per_m2: 3.4}
  freight:
    mass_t: 1200
    length_m: 500
    max_speed_kmh: 80
    traction: {max_force_kn: 300, max_power_kw: 2400}
    braking: {deceleration_ms2: 0.3}
    resistance: {a_n: 17000, c_ns2_per_m2: 60}
tracks:
  west: {length_m: 10000, speed_limits_kmh: [[0, 100]], gradients_permil: [[0, 4]], signals_m: [2500, 5000, 7500]}
  ash-main: {length_m: 900, speed_limits_kmh: [[0, 80]], platforms_m: {Ash: 800}}
  ash-loop: {length_m: 900, speed_limits_kmh: [[0, 60]], platforms_m: {Ash: 100}}
  middle: {length_m: 12000, speed_limits_kmh: [[0, 100]], gradients_permil: [[0, 8], [6000, -6]], signals_m: [3000, 6000, 9000]}
  birch-main: {length_m: 900, speed_limits_kmh: [[0, 80]], platforms_m: {Birch: 800}}
  birch-loop: {length_m: 900, speed_limits_kmh: [[0, 60]], platforms_m: {Birch: 100}}
  east: {length_m: 9000, speed_limits_kmh: [[0, 100]], signals_m: [3000, 6000]}
signalling: {system: lineside, aspects: 3, sighting_m: 200, overlap_m: 50}
junctions: {policy: priority, categories: [passenger, goods]}
trains:
  - id: up
    stock: railcar
    category: passenger
    route: &eastwards [west, ash-main, middle, birch-main, east]
    depart: "06:00"
    stops: [{at: Ash, arrive: "06:08", depart: "06:09"}, {at: Birch, arrive: "06:19", depart: "06:20"}]
    arrive: "06:27"
    every_min: 60
    count: 2
  - id: down
    stock: railcar
    category: passenger
    route: &westwards [-east, -birch-loop, -middle, -ash-loop, -west]
    depart: "06:11"
    stops: [{at: Birch, arrive: "06:19", depart: "06:20"}, {at: Ash, arrive: "06:30", depart: "06:31"}]
    arrive: "06:39"
    every_min: 60
    count: 2
  - {id: goods-up, stock: freight, category: goods, route: *eastwards, controller: time-optimal, depart: "06:15", arrive: "07:00"}
  - {id: goods-down, stock: freight, category: goods, route: *westwards, controller: time-optimal, depart: "06:40", arrive: "07:20", delay_s: 600}
