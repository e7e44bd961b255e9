"""The steps of `jaxev joint`."""

from typing import Any

import jax

from jaxev.metocean.contours import KINDS
from jaxev.metocean.sea_state_model import FORMS
from jaxev.models.sectors import direction_sectors
from jaxev.numerics.checks import require_choice
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import GridWork
from jaxev.pipeline.options import is_set
from jaxev.pipeline.settings import Reading
from jaxev.workflows.joint import JointOptions
from jaxev.workflows.joint.result import Joint
from jaxev.workflows.joint.site import joint_extremes
from jaxev.workflows.levels.maps import levels_work
from jaxev.workflows.metocean.associated import check_dependence_quantile
from jaxev.workflows.metocean.formulas import check_formula
from jaxev.workflows.metocean.maps import with_associated_values
from jaxev.workflows.metocean.site import open_sea_site
from jaxev.workflows.metocean.storm_settings import Resampling, check_storm_options, storm_settings
from jaxev.workflows.steps import Steps


class JointSteps(Steps[JointOptions]):
    """From a record of several variables to their joint extremes."""

    def check(self, options: JointOptions) -> None:
        for kind in options.contour_kinds:
            require_choice("contour", kind, KINDS)
        require_choice("form", options.form, FORMS)
        if not options.companions:
            raise ValueError("name at least one other variable, with `companions=`")
        check_dependence_quantile(options.dependence_quantile)
        direction_sectors(options.sectors)
        if isinstance(options.failure, str):
            check_formula(options.failure)
        check_storm_options(options)

    def columns(self, options: JointOptions) -> list[str]:
        if options.direction is None:
            return list(options.companions)
        return [*options.companions, options.direction]

    def at_site(self, data: Any, value: Any, options: JointOptions, reading: Reading) -> Joint:
        with jax.enable_x64(True):
            site = open_sea_site(
                data, value, options.companions, options, reading, direction=options.direction
            )
            return joint_extremes(site, options)

    def on_grid(self, grid: Grid, options: JointOptions) -> GridWork:
        if any(is_set(options, name) for name in ("direction", "contour", "failure")):
            raise ValueError(
                "`direction=`, `contour=` and `failure=` are for one site, and not for a grid; "
                "leave out `out=`"
            )
        return with_associated_values(
            levels_work(grid, storm_settings(options, grid.outline)),
            {name: name for name in options.companions},
            Resampling.of(options),
            dependence_quantile=options.dependence_quantile,
            constrained=options.constrained,
        )
