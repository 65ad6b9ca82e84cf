extends: base
description: Random front acceleration, at 30 to 50 m/s
front: {kind: random-acceleration, speed: [30, 50], acceleration: [-20, 20]}
