"""Skip control steps with a proof of safety.

The public API is listed in __init__.pyi, and later versions keep it. The submodules are internal.
Each name is imported when first used, so SUMO, Gymnasium and the solvers load only if needed.
"""

import lazy_loader

from safeskip.gymnasium_registration import register_with_gymnasium

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

register_with_gymnasium()
