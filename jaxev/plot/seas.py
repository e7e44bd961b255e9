"""Joint extremes and single waves."""

from jaxev.report.metocean import plot_associated as associated
from jaxev.report.metocean import plot_chi as chi
from jaxev.report.metocean import plot_contours as contours
from jaxev.report.metocean import plot_waves as waves

__all__ = ["associated", "chi", "contours", "waves"]
