extends: sine
description: The setting of sine, as the last of the regularity series
