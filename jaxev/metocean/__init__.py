"""Joint extremes, environmental contours, single waves and responses.

The modules here work on plain arrays. The names in `__init__.pyi` load on first use, and include
the workflows and the plots that are built on them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
