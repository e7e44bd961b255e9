"""Fits with covariates, and the attribution of an event."""

from jaxev.report.attribution import plot_attribution as attribution
from jaxev.report.varying import parameter_table, residual_table
from jaxev.report.varying import plot_parameter as parameter
from jaxev.report.varying import plot_residuals as residuals
from jaxev.report.varying import plot_sector_levels as sector_levels

__all__ = [
    "attribution",
    "parameter",
    "parameter_table",
    "residual_table",
    "residuals",
    "sector_levels",
]
