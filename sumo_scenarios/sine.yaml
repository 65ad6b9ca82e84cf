extends: base
description: The paper's headline experiment, a sinusoidal front car
front: {kind: sine, amplitude: 9, noise: 1}
