extends: base
description: Random front acceleration, at 38 to 42 m/s
front: {kind: random-acceleration, speed: [38, 42], acceleration: [-20, 20]}
