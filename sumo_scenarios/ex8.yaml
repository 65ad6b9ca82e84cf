extends: base
description: A sinusoidal front car with much noise
front: {kind: sine, amplitude: 5, noise: 5}
