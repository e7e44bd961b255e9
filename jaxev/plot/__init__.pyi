from .covariates import (
    attribution,
    parameter,
    parameter_table,
    residual_table,
    residuals,
    sector_levels,
)
from .fits import (
    credible_region_table,
    credible_regions,
    density,
    density_table,
    probabilities,
    quantile_table,
    quantiles,
    record,
    return_level_table,
    return_levels,
    stability,
)
from .grids import map, smoothing
from .hydrology import families, growth, idf, l_moments
from .seas import associated, chi, contours, waves

__all__ = [
    "associated",
    "attribution",
    "chi",
    "contours",
    "credible_region_table",
    "credible_regions",
    "density",
    "density_table",
    "families",
    "growth",
    "idf",
    "l_moments",
    "map",
    "parameter",
    "parameter_table",
    "probabilities",
    "quantile_table",
    "quantiles",
    "record",
    "residual_table",
    "residuals",
    "return_level_table",
    "return_levels",
    "sector_levels",
    "smoothing",
    "stability",
    "waves",
]
