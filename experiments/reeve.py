"""The study of Reeve, Randell, Ewans and Jonathan (2012), on a simulated hindcast of 816 locations
from October 1964 to March 1995, whose best measurement scale is known."""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import show, study
from matplotlib.figure import Figure

import jaxev

PREPARATION = {"months": "10-3", "peak_sector": 30, "block": "48h"}
RECORDS = np.array([0.1, 1, 10, 100])  # the paper's return periods count record lengths
STYLES = {"north": "--", "centre": "-", "south": ":"}


def site_peaks(site: xr.Dataset) -> jaxev.Extremes:
    """The paper's preparation, step by step."""
    heights, directions = site.hs.to_series(), site.direction.values
    winter = jaxev.in_months(heights.index, PREPARATION["months"])
    centre = jaxev.peak_direction(heights[winter], directions[winter])
    return jaxev.storm_peaks(
        heights, block="48h", where=winter & jaxev.in_sector(directions, centre)
    )


def draw_maps(hindcast: xr.Dataset, four: xr.Dataset, three: xr.Dataset, path: Path) -> None:
    shown = four.where(four.poor_fit == 0)
    circle = {"cmap": "twilight", "vmin": 0, "vmax": 360}
    panels = {
        "3: peak direction": (four.peak_direction, circle),
        "true peak direction": (hindcast.true_peak_direction, circle),
        "4: share retained": (four.retained.where(four.n > 0), {}),
        "9: log-likelihood per peak": (four.loglik_per_peak, {}),
    }
    pairs = {"10: loc": "loc", "11: scale": "scale", "12: xi": "xi", "14: Q100": "level"}
    for title, name in pairs.items():
        fields = three[name], shown["median" if name == "level" else name]
        limits = dict(zip(("vmin", "vmax"), np.nanquantile(fields, [0.01, 0.99]), strict=True))
        panels |= {
            f"{title}, {count} parameters": (x, limits)
            for count, x in zip((3, 4), fields, strict=True)
        }
    powers = {"vmin": 0.5, "vmax": 3}
    panels |= {
        "13: lam": (shown.lam, powers),
        "true lam": (hindcast.true_lam, powers),
        "15: ratio of Q100": (shown.ratio, {}),
    }
    figure = Figure(figsize=(15, 13), layout="constrained")
    for i, (title, (field, style)) in enumerate(panels.items()):
        jaxev.plot_map(field, ax=figure.add_subplot(4, 4, i + 1), **style).set_title(title)
    figure.suptitle("Simulated hindcast, numbered as the paper's figures")
    figure.savefig(path, dpi=80)


def draw_sites(sites: dict[str, jaxev.Extremes], path: Path) -> None:
    figure = Figure(figsize=(16, 9), layout="constrained")
    top, middle, bottom = (
        row.subplots(1, count) for row, count in zip(figure.subfigures(3), (5, 4, 4), strict=True)
    )
    centre = sites["centre"]
    thresholds = np.quantile(centre.values, np.linspace(0, 0.9, 10))
    table = jaxev.threshold_stability(centre.values, thresholds, "boxcox-pp", years=1, period=100)
    for axes, name in zip(top, ["loc", "scale", "xi", "lam", "return_level"], strict=True):
        axes.plot(np.arange(50, 100, 5), table[name], "C0")
        axes.set(
            title="6: Q100" if name == "return_level" else f"5: {name}",
            xlabel="threshold percentile",
        )
    for (place, peaks), levels in zip(sites.items(), bottom, strict=False):
        post = jaxev.posterior(peaks.values, "boxcox-pp", threshold=peaks.threshold, years=1)
        plain = jaxev.fit(peaks.values, "gpd", threshold=peaks.threshold, years=1)
        for axes, name in zip(middle, post.parameter_names, strict=True):
            axes.plot(*post.marginal(name, 20), "k" + STYLES[place], label=place)
            axes.axvline(plain.params.get(name, 1), linestyle=STYLES[place], lw=1)
            axes.set_title(f"7: {name} (vertical: 3 parameters)")
        draws = jaxev.BoxCoxProcess(**post.draws(4000), slope=post.slope)
        for i, period in enumerate(RECORDS):
            values = draws.return_level(period, len(peaks))
            levels.hist(
                values[values < np.quantile(values, 0.99)],
                30,
                density=True,
                histtype="step",
                label=f"Q{period:g}",
            )
            levels.axvline(plain.return_level(period), color=f"C{i}", lw=1)
        levels.set(title=f"8: {place}", xlabel="wave height (m)")
        if place == "centre":
            lam, weight = post.profile.lam, np.exp(post.profile.loglik - post.profile.loglik.max())
            line = np.average(post.profile.xi - post.slope * lam, weights=weight) + post.slope * lam
            bottom[3].scatter(lam, post.profile.xi, s=4 + 60 * weight)
            bottom[3].plot(lam, line, "k--")
            bottom[3].set(
                title=f"16: profile, c = {post.slope:.3f}", xlabel="lam", ylabel="transformed shape"
            )
    middle[3].legend(frameon=False)
    bottom[0].legend(frameon=False)
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    with study("reeve", __doc__) as options:
        warnings.simplefilter("ignore", jaxev.JaxevWarning)
        shape, years = (2, 3) if options.quick else (34, 30), 30.5
        hindcast = jaxev.simulate_hindcast(shape, years, start="1964-10-01").sel(
            time=slice("1995-03-31")
        )
        start, common = time.perf_counter(), PREPARATION | {"periods": 100 * years}
        rows = [
            [
                jaxev.analyse_grid(part.hs, direction=part.direction, **common, **chosen).squeeze(
                    "period"
                )
                for chosen in ({"model": "boxcox-pp"}, {"interval": "none"})
            ]
            for part in (hindcast.isel(lat=slice(i, i + 6)).load() for i in range(0, shape[0], 6))
        ]
        four, three = (xr.concat(parts, "lat") for parts in zip(*rows, strict=True))
        three["level"], sea = three.return_level, ~hindcast.land
        truth = (
            np.log(hindcast.true_return_level)
            .assign_coords(period=np.log(hindcast.period))
            .interp(period=np.log(100 * years))
        )
        summary = {
            "locations": sea.sum(),
            "median number of peaks": four.n.where(sea).median(),
            "share with ESS 400 and R-hat under 1.05": (
                (four.ess >= 400) & (four.rhat < 1.05)
            ).sum()
            / sea.sum(),
            "least ESS": four.ess.min(),
            "flagged as poor fits": four.poor_fit.sum(),
            "median error of lam": (four.lam - hindcast.true_lam).median(),
            "correlation of lam with the truth": xr.corr(four.lam, hindcast.true_lam),
            **{f"ratio of Q100, {p:.0%} point": four.ratio.quantile(p) for p in (0.05, 0.5, 0.95)},
            "median Q100 over the truth for all directions": (
                four["median"] / np.exp(truth)
            ).median(),
            "seconds to simulate, prepare and sample": time.perf_counter() - start,
        }
        show(
            pd.Series({k: float(x) for k, x in summary.items()}).to_frame("value"),
            "Simulated hindcast",
            options.out / "summary.csv",
            3,
        )
        draw_maps(hindcast, four, three, options.out / "maps.png")
        if not options.quick:
            places = zip(STYLES, (30, 17, 4), strict=True)
            draw_sites(
                {name: site_peaks(hindcast.isel(lat=lat, lon=18)) for name, lat in places},
                options.out / "sites.png",
            )
