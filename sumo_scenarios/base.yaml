# The adaptive cruise control of Huang et al. (DAC 2020), section IV.
format: 1
cases: 500
steps: 100
policies: [no-skip, bang-bang, dqn, eco]
emission_class: HBEFA3/PC_G_EU4  # SUMO's default when the paper was written

plant:
  kind: paper
  drag: 0.2
  gap: [120, 180]
  speed: [25, 55]
  input: [-40, 40]
  front_speed: [30, 50]
  zero_input: trim

controller:
  kind: rmpc
  horizon: 10
  state_weight: 1
  input_weight: 0.1  # Not in the paper. It is a calibration: see docs/reproduction.md.
