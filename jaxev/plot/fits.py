"""One site's record and its fit."""

from jaxev.report.diagnostics import density_table, quantile_table
from jaxev.report.diagnostics import plot_density as density
from jaxev.report.diagnostics import plot_probabilities as probabilities
from jaxev.report.diagnostics import plot_quantiles as quantiles
from jaxev.report.record import plot_record as record
from jaxev.report.record import plot_stability as stability
from jaxev.report.regions import credible_region_table
from jaxev.report.regions import plot_credible_regions as credible_regions
from jaxev.report.return_levels import plot_return_levels as return_levels
from jaxev.report.return_levels import return_level_table
from jaxev.report.validation import plot_validation as validation

__all__ = [
    "credible_region_table",
    "credible_regions",
    "density",
    "density_table",
    "probabilities",
    "quantile_table",
    "quantiles",
    "record",
    "return_level_table",
    "return_levels",
    "stability",
    "validation",
]
