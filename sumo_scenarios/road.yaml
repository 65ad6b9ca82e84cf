format: 1
description: Time-headway following from standstill to motorway speed, in mixed traffic
cases: 50
steps: 3000
policies: [no-skip, bang-bang, eco, sumo-acc, sumo-idm]
start: operating-point
emission_class: HBEFA4/PC_petrol_Euro-4  # SUMO's default since 1.23

plant: {kind: headway}
front: {kind: traffic}
controller: {kind: rmpc, horizon: 10, state_weight: 1, input_weight: 0.1}

eco:
  inputs: [0, -3.5, -2.5, -1.5, -1, -0.65, -0.55, -0.45, -0.35, -0.25, 0.25, 0.5, 0.8, 1.2, 1.6, 2, 2.5]
  memory: 128
  emission_mix: {HBEFA4/PC_petrol_Euro-4: 0.7, PHEMlight5/PC_EU4_G: 0.3}
  comfort: [-3.5, 2]
  solve_cost: 4000  # The MPC's corrections are harsh.
  change_cost: 35
  discomfort_cost: 1000
  discount: 0.995
  temperature: 1
  learning_rate: 0.006
  episode_steps: 1500
