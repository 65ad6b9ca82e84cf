format: 1
description: A satellite that keeps station beside another, stepped every minute
cases: 100
steps: 100
policies: [no-skip, bang-bang, periodic, threshold]

# The Clohessy-Wiltshire equations for an orbital rate of 0.0011 rad/s, held exactly over each
# step. The inputs are radial and along-track thrust in mm/s², so energy stands for propellant.
plant:
  kind: matrices
  state_names: [radial_m, along_track_m, radial_speed_mps, along_track_speed_mps]
  A:
    - [1.00653, 0, 59.9564, 3.95856]
    - [-0.000287433, 1, -3.95856, 59.8258]
    - [0.000217642, 0, 0.997823, 0.131904]
    - [-1.43696e-05, 0, -0.131904, 0.991291]
  B:
    - [1.79935, 0.0791828]
    - [-0.0791828, 1.79739]
    - [0.0599564, 0.00395856]
    - [-0.00395856, 0.0598258]
  X: {lower: [-50, -100, -0.3, -0.3], upper: [50, 100, 0.3, 0.3]}
  U: {lower: [-2, -2], upper: [2, 2]}
  W: {lower: [0, 0, -0.005, -0.005], upper: [0, 0, 0.005, 0.005]}

controller:
  kind: rmpc
  horizon: 5
  gain: lqr
  state_weight: [0.01, 0.01, 1, 1]
