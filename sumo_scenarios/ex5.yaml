extends: base
description: Random front acceleration, at 39 to 41 m/s
front: {kind: random-acceleration, speed: [39, 41], acceleration: [-20, 20]}
