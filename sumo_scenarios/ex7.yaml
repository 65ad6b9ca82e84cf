extends: ex1
description: The setting of ex1, as the second of the regularity series
