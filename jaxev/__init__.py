"""Extreme value analysis on JAX: return values, with uncertainty that can be trusted.

The names in `__init__.pyi` load on first use, so that the command line starts without JAX.
"""

import time as _time

import lazy_loader

from jaxev._compat.paths import keep_old_paths

__version__ = "0.1.0"
# Source files that are newer than this may not be the code that is running.
_IMPORTED_AT = _time.time()

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# The subpackages are attributes too, but `from jaxev import *` must not shadow a user's `plot`.
__all__ = [name for name in _names if name not in ("metocean", "plot")]
keep_old_paths()
