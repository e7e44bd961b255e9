"""The report of pooled sites."""

from collections.abc import Iterator

from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import PREDICTIVE, PREDICTIVE_PRIOR, beside_the_estimate
from jaxev.report.diagnostics import plot_density, plot_quantiles
from jaxev.report.figures import Figures
from jaxev.report.headings import Sheet
from jaxev.report.labels import Units
from jaxev.report.sections import Picture, Section, Table, panels
from jaxev.workflows.pooling.result import Pooled


class PoolFigures(Figures):
    """The levels, how well the one GPD fits, and the sites."""

    def sections(self, findings: Pooled, units: Units) -> Iterator[Section]:
        return pooled_sections(findings, units)

    def sheets(self, findings: Pooled, units: Units) -> dict[str, Sheet]:
        return {
            "Return levels": _overview(findings, units),
            "Sites": Sheet.of(findings.sites.reset_index()),
        }


def pooled_sections(pooled: Pooled, units: Units) -> Iterator[Section]:
    """Yield the sections of the report of pooled sites."""
    meaning = (
        f"The levels are those of any one site. Their {100 * pooled.level:g}% "
        f"{pooled.interval} intervals count whole storms, and so "
        "allow for dependence; the naive ones take all values as independent."
    )
    threshold = units.after(f"{pooled.fit.threshold:g}")
    basis = f"One GPD is fitted to {pooled.fit.n} values over {threshold}."
    if PREDICTIVE in pooled.return_levels:
        basis += f" {PredictiveBasis.weak().sentences}"
    overview = _overview(pooled, units)
    shown = beside_the_estimate(overview.frame).drop(columns=PREDICTIVE_PRIOR, errors="ignore")
    table = Table.of_sheet(overview._replace(frame=shown))
    yield Section("Design values", [table, meaning, basis])
    yield Section("How well the model fits", [_diagnostics(pooled, units)])
    yield Section("The sites", [Table.of(pooled.sites.reset_index())])


def _overview(pooled: Pooled, units: Units) -> Sheet:
    """Return the levels and the parameters, of which all but xi have the units of the data."""
    table = pooled.table()
    row_units = {quantity: units.main for quantity in table["quantity"] if quantity != "xi"}
    return Sheet.of(table, row_units)


def _diagnostics(pooled: Pooled, units: Units) -> Picture:
    drawing, (quantile_axes, density_axes, correlation_axes) = panels(3, 3)
    units.on(plot_quantiles(pooled.fit, ax=quantile_axes), "xy")
    units.on(plot_density(pooled.fit, ax=density_axes), "x")
    image = correlation_axes.imshow(pooled.rank_correlations, vmin=-1, vmax=1, cmap="RdBu_r")
    drawing.colorbar(image, label="rank correlation")
    correlation_axes.set(xlabel="site number", ylabel="site number")
    caption = (
        "QQ and density plots of all values, whose bands assume "
        "independence and so are too narrow; and the dependence."
    )
    return Picture.of(drawing, caption)
