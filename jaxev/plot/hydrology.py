"""Floods, rainfall and regions."""

from jaxev.report.floods import plot_families as families
from jaxev.report.floods import plot_idf as idf
from jaxev.report.l_moments import plot_l_moments as l_moments
from jaxev.report.regional import plot_growth as growth

__all__ = ["families", "growth", "idf", "l_moments"]
