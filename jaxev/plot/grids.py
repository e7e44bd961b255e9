"""The results of a grid."""

from jaxev.report.maps import plot_map as map
from jaxev.report.smoothing import plot_smoothing as smoothing

__all__ = ["map", "smoothing"]
