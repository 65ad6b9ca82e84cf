format: 1
description: An inverted pendulum, which is unstable without control, stepped every 0.05 s
cases: 100
steps: 200
policies: [no-skip, bang-bang, periodic, threshold]

# θ'' = 9.81 θ + u, held exactly over each step. Gusts change the angular speed.
plant:
  kind: matrices
  state_names: [angle_rad, angular_speed_rad_per_s]
  A: [[1.012288, 0.050205], [0.492507, 1.012288]]
  B: [[0.001253], [0.050205]]
  X: {lower: [-0.3, -1.5], upper: [0.3, 1.5]}
  U: {lower: [-6], upper: [6]}
  W: {lower: [0, -0.03], upper: [0, 0.03]}

controller:
  kind: rmpc
  gain: lqr  # Tightening under open-loop A would grow without bound.
  state_weight: [10, 1]
