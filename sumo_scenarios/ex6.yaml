extends: base
description: A new random front speed at every step
front: {kind: random-speed, speed: [30, 50]}
