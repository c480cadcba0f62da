format: 1
scenario: every-part.yaml
runs: 3
seed: 7
sweep:
  signalling.overlap_m: [0, 100]
sample:
  trains.three.actual.mass_factor: {uniform: [0.9, 1.2]}
  trains.one.delay_s: {normal: [20, 10], between: [0, 60]}
