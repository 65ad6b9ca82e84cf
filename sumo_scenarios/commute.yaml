format: 1
description: A least gap behind any leader, for the Autopilot and safeskip network
policies: [eco]
skips: [2, 1, 0, -0.3]  # m/s², for the policies that choose among fixed inputs

plant: {kind: stopping}
