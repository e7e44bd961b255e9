"""The public metocean names whose homes are in higher layers.

A stub for `lazy_loader` can name only its own package's modules. This one is imported when a user
asks `jaxev.metocean` for one of these names, and never by the package itself.
"""

from jaxev import (
    Joint,
    ResponseAnalysis,
    Waves,
    analyse_response,
    joint,
    plot_associated,
    plot_chi,
    plot_contours,
    plot_waves,
    sea_states,
    waves,
)

__all__ = [
    "Joint",
    "ResponseAnalysis",
    "Waves",
    "analyse_response",
    "joint",
    "plot_associated",
    "plot_chi",
    "plot_contours",
    "plot_waves",
    "sea_states",
    "waves",
]
