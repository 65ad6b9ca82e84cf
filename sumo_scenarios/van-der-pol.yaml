format: 1
description: Van der Pol's oscillator, which is non-linear, with its damping known to ±10 %
cases: 20
steps: 200
policies: [no-skip, bang-bang, periodic, threshold]

plant:
  kind: nonlinear
  function: safeskip.nonlinear.examples:van_der_pol
  parameters: {mu: [0.9, 1.1]}
  period: 0.05
  state_names: [position, speed]
  X: {lower: [-1, -1], upper: [1, 1]}
  U: {lower: [-2], upper: [2]}
  W: {lower: [0, -0.1], upper: [0, 0.1]}

controller:
  kind: rmpc
  gain: auto
  cost: quadratic
  terminal_weight: lqr
