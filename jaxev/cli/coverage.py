"""`jaxev coverage`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxev.cli.options import Json, Overwrite, SavingOptions
from jaxev.cli.output import print_json, print_table
from jaxev.cli.progress import progress_bar
from jaxev.cli.saving import save_results
from jaxev.cli.startup import keep_compiled_code

if TYPE_CHECKING:
    from jaxev.validation.coverage import Coverage

_PEAKS_A_YEAR = 2.0
_RATES = {"coverage": "covers", "below": "below truth", "above": "above truth"}


def coverage(
    *,
    model: str = "gpd",
    n: int = 50,
    loc: float = 0.0,
    scale: float = 1.0,
    xi: float | None = None,
    k: float | None = None,
    kappa: float | None = None,
    rate: float | None = None,
    poisson: bool = False,
    periods: str = "100",
    method: str = "mle",
    interval: str | None = None,
    level: float = 0.95,
    replicates: int = 1000,
    resamples: int = 1000,
    seed: int = 0,
    save: Path | None = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> int:
    """Simulate samples from a known model, and count how often each interval misses the truth.

    Parameters
    ----------
    model
        The family, as for fit.
    n
        The size of each sample.
    loc
        The true location; for a model of peaks, the threshold.
    scale
        The true scale.
    xi
        The true tail index. The default is 0.
    k
        The true exponent of a Weibull. The default is 1.
    kappa
        The true power of an extended GPD. The default is 1.
    rate
        Peaks a year. The default is 2.
    poisson
        Let each sample's count of peaks vary about n, as a record's does.
    periods
        Return periods in years, with commas between.
    method
        The estimator: mle, pwm or pwm-plotting.
    interval
        Interval methods, with commas between. The default is the estimator's own, and delta.
    level
        The share of the time that an interval should hold the truth.
    replicates
        The number of simulated samples.
    resamples
        The number of resamples in each bootstrap.
    seed
        The seed of the simulation.
    save
        Keep the whole result in this .nc or .zarr file.
    """
    keep_compiled_code()
    from jaxev.pipeline.periods import read_periods
    from jaxev.pipeline.plain_values import json_ready
    from jaxev.validation.coverage import coverage as simulate

    truth = _true_distribution(model, loc, scale, {"xi": xi, "k": k, "kappa": kappa})
    family = type(truth)
    if rate is None and family.uses_threshold:
        rate = _PEAKS_A_YEAR
    with progress_bar("Simulating") as show:
        result = simulate(
            truth,
            n,
            interval.replace(",", " ").split() if interval else [None, "delta"],
            read_periods(periods, family),
            estimator=method,
            rate=rate,
            level=level,
            replicates=replicates,
            resamples=resamples,
            seed=seed,
            progress=show,
            poisson=poisson,
        )
    if json:
        settings = {"model": family.name, "params": vars(truth), "n": n, "method": method}
        settings |= {"level": level, "replicates": replicates, "seed": seed}
        print_json(json_ready(settings | {"results": result.rows()}))
    else:
        _print_coverage(result, f"{family.name} by {method}, n = {n}")
    save_results(result, SavingOptions(save=save, overwrite=overwrite))
    return 0


def _true_distribution(
    model: str, loc: float, scale: float, shapes: Mapping[str, float | None]
) -> Any:
    from jaxev.models.registry import resolve_model
    from jaxev.models.stationary import Stationary

    named_model = resolve_model(model)
    if not isinstance(named_model, Stationary):
        raise ValueError(f"{model} is no family; check its fit with jaxev.coverage, in Python")
    family = named_model.family
    true_shapes = dict(family.plain_shapes())
    for name, value in shapes.items():
        if value is None:
            continue
        if name not in family.field_names():
            raise ValueError(f"{family.name} has no parameter --{name}")
        true_shapes[name] = value
    return family(loc, scale, *true_shapes.values())


def _print_coverage(result: "Coverage", subject: str) -> None:
    print(f"{100 * result.level:g}% intervals, {subject}, on {result.replicates} simulated samples")
    print("Rates are in %, with one standard error. Widths are relative to the true level.")
    rows = []
    for row in result.rows():
        cells = [row["method"], f"{row['period']:g}"]
        for name in _RATES:
            cells.append(f"{100 * row[name]:.1f} +- {100 * row[f'{name}_error']:.1f}")
        cells += [f"{100 * row['failed']:.1f}", row["mean_amplitude"], row["median_amplitude"]]
        rows.append(cells)
    print_table(["interval", "period", *_RATES.values(), "failed", "mean width", "median"], rows)
