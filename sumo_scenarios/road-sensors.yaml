extends: road
description: The scenario road, with a noisy radar and an engine that answers late
policies: [no-skip, bang-bang, eco, idm-same-gap, sumo-acc, sumo-idm]

plant:
  sensors: {gap_error: 0.3, speed_error: 0.15, delay: 0.2, lag: 0.4}

eco:
  gap_noise: 0.3
  speed_noise: 0.15
  jerk_cost: 30  # So that it passes less of the noise on.
  solve_cost: 300
  iterations: 700
