"""The plots of jaxev under short names, each beside any table that it draws.

`jaxev.plot.return_levels` is `jaxev.plot_return_levels`, and so on. The names in `__init__.pyi`
load on first use.

Example:
    >>> import jaxev
    >>> from matplotlib.figure import Figure
    >>> fit = jaxev.goda_sample().fit()
    >>> jaxev.plot.quantiles(fit, ax=Figure().subplots()).get_xlabel()
    'model quantile'
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
