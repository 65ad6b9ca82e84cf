extends: base
description: Random front acceleration, at 35 to 45 m/s
front: {kind: random-acceleration, speed: [35, 45], acceleration: [-20, 20]}
