extends: sine
description: The sinusoidal front car, under linear feedback
cases: 50
policies: [no-skip, bang-bang, mip]
controller: {kind: linear, gain: [[1.0, -2.0]]}
