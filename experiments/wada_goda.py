"""Wada, Waseda and Jonathan (2016), Section 5: Goda's sample, Tables 4 and 5 and Figures 6-11."""

import numpy as np
import pandas as pd
from common import show, study
from matplotlib.figure import Figure
from scipy import stats

import jaxev

GODA = jaxev.goda_sample()
THRESHOLDS = np.linspace(4, 5, 6)
REGIONS, FINE_REGIONS = (0.5, 0.9, 0.95), (0.1, 0.3, 0.5, 0.7, 0.9)
COLUMNS = ["estimate", "lower", "upper", "printed", "printed lower", "printed upper"]
PRINTED_BY_DELTA = {
    0.005: (10.21, 7.53, 20.36),
    0.05: (10.21, 7.53, 20.50),
    0.5: (10.01, 7.38, 21.68),
    1.5: (9.01, 6.74, 20.18),
}


def lwm(delta: float) -> jaxev.Posterior:
    return jaxev.posterior(GODA.values, "gpd", delta=delta, **GODA.arguments())


def fifty_years(result, method: str, **options) -> list:
    limits = jaxev.interval(result, 50, method, **options)
    return [limits.estimate, limits.lower, limits.upper]


def table_4() -> pd.DataFrame:
    post, fit, weibull = lwm(0.005), GODA.fit(), GODA.fit("weibull", method="least-squares")
    rows = {
        "LWM, envelope": [*fifty_years(post, "envelope"), *PRINTED_BY_DELTA[0.005]],
        "LWM, equal-tailed": fifty_years(post, "equal-tailed"),
        "LWM, HPD": fifty_years(post, "hpd"),
        "ML, delta": [*fifty_years(fit, "delta", information="expected"), 8.34, 7.75, 8.94],
        "ML, profile": [*fifty_years(fit, "profile"), 8.34, 7.65, 10.95],
        "ML, bootstrap": [*fifty_years(fit, "bootstrap", resamples=10_000), 9.10, 5.70, 298.95],
        "ML, calibrated": fifty_years(fit, "calibrated"),
        "Goda's Weibull": [*fifty_years(weibull, "parametric-bootstrap"), 10.38, 6.99, 13.77],
    }
    return pd.DataFrame({name: pd.Series(row) for name, row in rows.items()}).set_axis(COLUMNS).T


def figure_6(axes) -> None:
    fit = GODA.fit()
    xi, scale = np.meshgrid(np.linspace(-0.999, 0.6, 300), np.geomspace(0.7, 6, 300))
    loglik = jaxev.GPD(4, scale[..., None], xi[..., None]).log_density(GODA.values).sum(-1)
    offset = np.stack([scale - fit.scale, xi - fit.xi], axis=-1)
    wald = np.einsum("...i,ij,...j", offset, fit.information("expected"), offset)
    statistics = {"likelihood ratio": np.minimum(2 * (fit.loglik - loglik), 50), "delta": wald}
    for colour, (name, statistic) in zip(("C1", "C2"), statistics.items(), strict=True):
        axes.contour(xi, scale, statistic, stats.chi2.ppf(REGIONS, 2), colors=colour, linewidths=1)
        axes.plot([], [], colour, label=name)
    jaxev.plot_credible_regions(lwm(0.005), REGIONS, ax=axes, label="LWM")


def figure_7(axes) -> None:
    x = np.linspace(4, 14, 100)
    axes.semilogy(x, 1 - lwm(0.005).predictive_cdf(x), label="LWM")
    axes.semilogy(x, GODA.fit().distribution.survival(x), label="ML")
    axes.semilogy(
        x, GODA.fit("weibull", method="least-squares").distribution.survival(x), label="Goda"
    )
    axes.plot(GODA.values, np.arange(1, 22) / 22, "k.")
    axes.set(xlabel="wave height (m)", ylabel="1 - cdf", ylim=(1e-3, 1))
    axes.legend(frameon=False)


def figures_9_to_11(by_threshold, pooled, levels) -> pd.DataFrame:
    aggregate = jaxev.aggregate_thresholds(GODA.values, THRESHOLDS, years=GODA.years, delta=0.005)
    for i, threshold in enumerate(THRESHOLDS):
        part = aggregate.only(i)
        jaxev.plot_credible_regions(
            part, [0.5], ax=by_threshold, color=f"C{i}", label=f"{threshold:g} m"
        )
    jaxev.plot_credible_regions(aggregate, FINE_REGIONS, ax=pooled)
    rows = np.vstack(
        [np.transpose(fifty_years(x, "envelope")) for x in (aggregate.components, aggregate)]
    )
    table = pd.DataFrame(rows, [*(f"{u:g}" for u in THRESHOLDS), "all"], COLUMNS[:3])
    levels.vlines(table.index, table.lower, table.upper)
    levels.plot(table.estimate, "o")
    levels.set(xlabel="threshold (m)", ylabel="50-year level (m), with its envelope", yscale="log")
    return table


if __name__ == "__main__":
    with study("wada_goda", __doc__) as options:
        deltas = list(PRINTED_BY_DELTA)[: 1 if options.quick else None]
        rows = {d: [*fifty_years(lwm(d), "envelope"), *PRINTED_BY_DELTA[d]] for d in deltas}
        show(pd.DataFrame(rows, COLUMNS).T, "Table 5: by delta", options.out / "table_5.csv")
        if not options.quick:
            show(table_4(), "Table 4: 50-year levels in metres", options.out / "table_4.csv")
            figure = Figure(figsize=(13, 8), layout="constrained")
            panels = [figure.add_subplot(2, 3, i + 1, title=f"Figure {i + 6}") for i in range(6)]
            figure_6(panels[0])
            figure_7(panels[1])
            for i, delta in enumerate(deltas[:3]):
                style = {"color": f"C{i}", "label": f"delta {delta}"}
                jaxev.plot_credible_regions(lwm(delta), FINE_REGIONS, ax=panels[2], **style)
            show(
                figures_9_to_11(*panels[3:]),
                "Figure 11: by threshold",
                options.out / "thresholds.csv",
            )
            figure.savefig(options.out / "figures_6_to_11.png", dpi=100)
