"""The plot and the report of a regional analysis."""

from collections.abc import Iterator

from jaxev.report.canvas import Axes, axes_or_new, literal
from jaxev.report.l_moments import plot_l_moments
from jaxev.report.labels import Units
from jaxev.report.sections import Picture, Section, Table, panels
from jaxev.workflows.regional.result import Regional

_MOST_CURVES, _MOST_ROWS = 6, 300


def plot_growth(result: Regional, *, ax: Axes | None = None) -> Axes:
    """Each region's growth curve. Up to six get their limits and their names."""
    ax, few = axes_or_new(ax), len(result.regions) <= _MOST_CURVES
    for name, rows in result.growth.sort_values("period").groupby("region"):
        style = {"marker": "o", "label": literal(name)} if few else {"color": "C0", "alpha": 0.2}
        (line,) = ax.plot(rows["period"], rows["estimate"], **style)
        if few:
            ax.fill_between(
                rows["period"],
                rows["lower"],
                rows["upper"],
                color=line.get_color(),
                alpha=0.2,
                lw=0,
            )
    ax.set(xscale="log", xlabel="return period (years)", ylabel="level over the site's mean")
    if few:
        ax.legend(fontsize=8, frameon=False)
    return ax


def regional_sections(result: Regional, units: Units) -> Iterator[Section]:
    shown, (drawing, axes) = result.shown(), panels(2, 2, 3.6)
    plot_growth(result, ax=axes[0])
    sites, regions = result.sites[result.sites["region"] != ""], result.regions
    colours = ["C3" if x == "discordant" else "0.6" for x in sites["status"]]
    plot_l_moments(sites["t3"], sites["t4"], ax=axes[1], color=colours)
    axes[1].plot(regions["t3"], regions["t4"], "k+", ms=12 if len(regions) < 10 else 3, zorder=4)
    caption = "Growth curves; and the sites, red where discordant, with a cross for each region."
    basis = "; ".join(result.describe().values())
    yield Section(
        "Growth curves",
        [
            Table.of(shown["Growth curves"]),
            f"A site's level is its mean times the growth. Basis: {basis}. The limits allow for "
            "years that the sites share, and for the differences between them.",
            Picture.of(drawing, caption),
        ],
    )
    yield Section(
        "Homogeneity and the choice of family",
        [
            Table.of(shown["Regions"]),
            "H1 under 1 passes, and over 2 fails. Sites that share storms lower it.",
            Table.of(shown["Choice of family"]),
            "A family passes where Z is within 1.64 of zero.",
        ],
    )
    cut = [f"The first {_MOST_ROWS} rows; the CSV file has every site."]
    for title, table in (("Each site's levels", result.return_levels), ("The sites", result.sites)):
        yield Section(
            title, [Table.of(table.head(_MOST_ROWS), units.main), *cut * (len(table) > _MOST_ROWS)]
        )
