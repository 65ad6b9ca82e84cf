format: 1
description: Time-headway following from standstill to motorway speed, in mixed traffic
cases: 50
steps: 3000
policies: [no-skip, bang-bang, eco, idm-same-gap, sumo-acc, sumo-idm]
start: operating-point
emission_class: HBEFA4/PC_petrol_Euro-4  # SUMO's default since 1.23

plant: {kind: headway}
front: {kind: traffic}
controller: {kind: rmpc, horizon: 10, state_weight: 1, input_weight: 0.1}

eco:
  changes: [0.004, 0.012, 0.03, 0.07, 0.15, 0.35, 0.8, 2]
  response_time: 1
  memory: 512
  steady: 0.07
  physical_weight: 0.75
  emission_mix: {HBEFA4/PC_petrol_Euro-4: 0.25}  # With less, it loses under HBEFA4 in waves.
  gap_cost: 20
  jerk_cost: 5
  comfort: [-3.5, 2]
  solve_cost: 80
  amplifying_cost: 400
  discount: 1
  town: 0.4
  waves: 0.93
  rows: 0.18
  iterations: 1600
  episode_steps: 1000
