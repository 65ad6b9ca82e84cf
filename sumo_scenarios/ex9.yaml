extends: base
description: A sinusoidal front car with some noise
front: {kind: sine, amplitude: 8, noise: 2}
