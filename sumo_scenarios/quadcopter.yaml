format: 1
description: A quadcopter near hover, with twelve states and four rotors, stepped every 0.1 s
cases: 100
steps: 200
policies: [no-skip, bang-bang, periodic, threshold, balanced]

# The model, the weights, U, and the bounds on roll, pitch and descent are those of the MPC example
# of github.com/osqp/osqp. W and the bounds of 5 are ours.
plant:
  kind: matrices
  state_names:
    [roll_rad, pitch_rad, yaw_rad, x_m, y_m, z_m, roll_speed_rad_per_s, pitch_speed_rad_per_s,
     yaw_speed_rad_per_s, x_speed_mps, y_speed_mps, z_speed_mps]
  A:
    - [1, 0, 0, 0, 0, 0, 0.1, 0, 0, 0, 0, 0]
    - [0, 1, 0, 0, 0, 0, 0, 0.1, 0, 0, 0, 0]
    - [0, 0, 1, 0, 0, 0, 0, 0, 0.1, 0, 0, 0]
    - [0.0488, 0, 0, 1, 0, 0, 0.0016, 0, 0, 0.0992, 0, 0]
    - [0, -0.0488, 0, 0, 1, 0, 0, -0.0016, 0, 0, 0.0992, 0]
    - [0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0.0992]
    - [0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0]
    - [0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0]
    - [0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]
    - [0.9734, 0, 0, 0, 0, 0, 0.0488, 0, 0, 0.9846, 0, 0]
    - [0, -0.9734, 0, 0, 0, 0, 0, -0.0488, 0, 0, 0.9846, 0]
    - [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.9846]
  B:
    - [0, -0.0726, 0, 0.0726]
    - [-0.0726, 0, 0.0726, 0]
    - [-0.0152, 0.0152, -0.0152, 0.0152]
    - [0, -0.0006, 0, 0.0006]
    - [0.0006, 0, -0.0006, 0]
    - [0.0106, 0.0106, 0.0106, 0.0106]
    - [0, -1.4512, 0, 1.4512]
    - [-1.4512, 0, 1.4512, 0]
    - [-0.3049, 0.3049, -0.3049, 0.3049]
    - [0, -0.0236, 0, 0.0236]
    - [0.0236, 0, -0.0236, 0]
    - [0.2107, 0.2107, 0.2107, 0.2107]
  X:
    lower: [-0.5236, -0.5236, -5, -5, -5, -1, -5, -5, -5, -5, -5, -5]
    upper: [0.5236, 0.5236, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5]
  U: {lower: [9.6, 9.6, 9.6, 9.6], upper: [13, 13, 13, 13]}
  W:
    lower: [-0.001, -0.001, -0.001, -0.001, -0.001, -0.001, -0.001, -0.001, -0.001, -0.001, -0.001, -0.001]
    upper: [0.001, 0.001, 0.001, 0.001, 0.001, 0.001, 0.001, 0.001, 0.001, 0.001, 0.001, 0.001]
  operating_input: [10.5916, 10.5916, 10.5916, 10.5916]

controller:
  kind: rmpc
  cost: quadratic
  state_weight: [0, 0, 10, 10, 10, 10, 0, 0, 0, 5, 5, 5]
  input_weight: 0.1
  terminal_weight: lqr
  gain: auto
