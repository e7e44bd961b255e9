"""The plot and the report of a regional analysis."""

from collections.abc import Iterator

from jaxev.pipeline.results import PREDICTIVE, Results
from jaxev.report.canvas import Axes, axes_or_new, draw_band, literal
from jaxev.report.figures import Figures
from jaxev.report.findings import exceedance_parts
from jaxev.report.headings import Sheet
from jaxev.report.l_moments import plot_l_moments
from jaxev.report.labels import Units
from jaxev.report.sections import Part, Picture, Section, Table, panels
from jaxev.workflows.regional.result import PREDICTIVE_BASIS, Regional

_MOST_NAMED_CURVES = 6
_MOST_LARGE_CROSSES = 9
_MOST_ROWS = 300


def plot_growth(result: Regional, *, ax: Axes | None = None) -> Axes:
    """Plot each region's growth curve. Up to six get their limits, predictive curves and names.

    Args:
        result: The result of `jaxev.regional`.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The axes.
    """
    ax = axes_or_new(ax)
    ax.set(xscale="log", xlabel="return period (years)", ylabel="level over the site's mean")
    curves = result.growth.sort_values("period").groupby("region")
    if len(curves) > _MOST_NAMED_CURVES:
        for _, curve in curves:
            ax.plot(curve["period"], curve["estimate"], color="C0", alpha=0.2)
        return ax
    for name, curve in curves:
        (line,) = ax.plot(curve["period"], curve["estimate"], marker="o", label=literal(name))
        draw_band(ax, curve["period"], curve["lower"], curve["upper"], color=line.get_color())
        if PREDICTIVE in curve:
            ax.plot(curve["period"], curve[PREDICTIVE], "x--", color=line.get_color(), lw=1)
    if PREDICTIVE in result.growth:
        ax.plot([], [], "x--", color="0.3", lw=1, label=PREDICTIVE_BASIS.label)
    ax.legend(fontsize=8, frameon=False)
    return ax


class RegionalFigures(Figures):
    """The growth curves, the tests of each region, and each site's levels."""

    def sections(self, findings: Regional, units: Units) -> Iterator[Section]:
        results = findings.results(units.known)
        basis = "; ".join(results.summary[label] for label in ("Data", "Model", "Interval"))
        meaning = (
            f"A site's level is its mean times the growth. Basis: {basis}. The limits allow for "
            "years that the sites share, and for the differences between them."
        )
        if PREDICTIVE in findings.growth:
            meaning += f" {PREDICTIVE_BASIS.sentences}"
        growth = Table.listed(results, "growth_curves")
        yield Section("Growth curves", [growth, meaning, _curves_and_sites(findings)])
        if findings.exceedances is not None:
            yield Section("Station-years over their own site's level", exceedance_parts(results))
        tests: list[Part] = [
            Table.listed(results, "homogeneity"),
            "H1 under 1 passes, and over 2 fails. Sites that share storms lower it.",
            Table.listed(results, "families"),
            "A family passes where Z is within 1.64 of zero.",
        ]
        yield Section("Homogeneity and the choice of family", tests)
        yield Section("Each site's levels", _first_rows(results, "return_levels"))
        yield Section("The sites", _first_rows(results, "sites"))

    def sheets(self, findings: Regional, units: Units) -> dict[str, Sheet]:
        # The printed tables are only extracts of those in JSON.
        results = findings.results(units.known)
        whole = {key: listing for key, listing in results.listings.items() if listing.in_json}
        return {listing.title: Sheet.listed(results, key) for key, listing in whole.items()}


def _first_rows(results: Results, key: str) -> list[Part]:
    sheet = Sheet.listed(results, key)
    parts: list[Part] = [Table.of_sheet(sheet._replace(frame=sheet.frame.head(_MOST_ROWS)))]
    if len(sheet.frame) > _MOST_ROWS:
        parts.append(f"The first {_MOST_ROWS} rows; the CSV file has every site.")
    return parts


def _curves_and_sites(result: Regional) -> Picture:
    drawing, (growth_axes, ratio_axes) = panels(2, 2, 3.6)
    plot_growth(result, ax=growth_axes)
    sites = result.sites[result.sites["region"] != ""]
    colours = ["C3" if status == "discordant" else "0.6" for status in sites["status"]]
    plot_l_moments(sites["t3"], sites["t4"], ax=ratio_axes, color=colours)
    regions = result.regions
    cross_size = 12 if len(regions) <= _MOST_LARGE_CROSSES else 3
    ratio_axes.plot(regions["t3"], regions["t4"], "k+", ms=cross_size, zorder=4)
    caption = "Growth curves; and the sites, red where discordant, with a cross for each region."
    return Picture.of(drawing, caption)
