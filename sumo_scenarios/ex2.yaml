extends: base
description: Random front acceleration, at 32.5 to 47.5 m/s
front: {kind: random-acceleration, speed: [32.5, 47.5], acceleration: [-20, 20]}
