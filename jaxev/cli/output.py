"""Printing results for people and for programs."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from jaxev.cli.progress import printable as printable
from jaxev.cli.progress import progress_bar as progress_bar
from jaxev.numerics.formatting import figure, rounding_for
from jaxev.numerics.spelling import spell

if TYPE_CHECKING:
    from jaxev.workflows.fit.analysis import Analysis
    from jaxev.pipeline.findings import Findings

NO_ESTIMATE = 1


def complain(kind: str, message: str) -> None:
    print(f"{kind}: {printable(spell(message))}", file=sys.stderr)


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False, indent=2))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(
            heading, justify="left" if heading in ("", "meaning") else "right", no_wrap=True
        )
    roundings = [rounding_for(heading) for heading in headings]
    for row in rows:
        cells = zip(row, roundings, strict=True)
        table.add_row(
            *(figure(x, way) if isinstance(x, float) else printable(x) for x, way in cells)
        )
    print()
    Console(markup=False, emoji=False, highlight=False, width=200).print(table)


def print_frame(table: Any, title: str = "") -> None:
    if title:
        print(f"\n{title}", end="")
    rows = table.assign(
        **{x: table[x].map("{:g}".format) for x in {"period", "size", "risk", "hours"} & set(table)}
    )
    print_table([printable(x).replace("_", " ") for x in table], rows.itertuples(index=False))


def present_findings(findings: "Findings", as_json: bool) -> None:
    for note in findings.warnings:
        complain("warning", note)
    if as_json:
        print_json(findings.to_dict())
        return
    for label, text in findings.describe().items():
        print(f"{label:<10}{printable(text)}")
    for title, table in findings.shown().items():
        print_frame(table, printable(title))


def advice(status: str, peaks: bool) -> str:
    """What to try where there is no estimate."""
    if status != "too_few":
        return "look at the values; then try --method pwm, or give their rounding with --delta"
    if peaks:
        return (
            "lower --threshold or --quantile, and check that the threshold is in the data's units"
        )
    return "with few years, fit storm peaks with --model gpd, or lower --min-coverage"


def present(analysis: "Analysis", as_json: bool) -> int:
    """Print an analysis, and return the exit status that goes with it."""
    failed = analysis.return_levels["estimate"].isna().all()
    for note in analysis.warnings:
        complain("error" if note.startswith("no estimate") else "warning", note)
    if failed:
        complain("hint", advice(analysis.status.label, analysis.fit.uses_threshold))
    if as_json:
        print_json(analysis.to_dict())
    elif not failed:
        _print_analysis(analysis)
    return NO_ESTIMATE if failed else 0


def _print_analysis(analysis: "Analysis") -> None:
    from jaxev.records.reading import describe_reading
    from jaxev.workflows.fit.censoring import Censoring

    fit, settings = analysis.fit, analysis.settings
    parameters = ", ".join(f"{name} {figure(x)}" for name, x in analysis.params.items())
    for i, line in enumerate(describe_reading(analysis.reading) if analysis.reading else []):
        print(f"{'' if i else 'Read':<10}{printable(line)}")
    print(
        f"Data      {printable(analysis.extremes.column)}: {printable(analysis.extremes.describe())}"
    )
    if censored := Censoring.of_record(analysis).censored.sum():
        print(f"          {censored:,} of them are known only by a bound")
    print(f"Model     {fit.model} by {analysis.method}: {parameters}")
    if settings.prior:
        print(f"Prior     {printable(settings.prior)}")
    print(f"Fit       {analysis.status.label}, log-likelihood {float(fit.loglik):.3f}")
    columns = ["estimate"]
    if analysis.is_regression:
        print(f"Varying   with {printable(', '.join(fit.covariates))}")
        print(f"          the parameters above are means over {fit.n} extremes")
        print(f"          {fit.describe()}")
        if fit.is_posterior:
            point = "mean" if fit.curvature is None else "mode"
            print(f"          parameters are at the posterior {point}; each estimate is its median")
        for name, slope in fit.coefficients().items():
            if ":" in name:
                print(f"Slope     {printable(name)} {figure(float(slope))}")
    for name, test in analysis.tests.items():
        print(
            f"Test      no trend in {printable(name)}: p = {float(test.p_value):.2g}, "
            f"AIC change {float(test.aic_change):+.1f}"
        )
    if analysis.posterior is not None:
        print(f"Posterior {analysis.posterior.describe()}")
        where = "are posterior medians" if settings.is_boxcox else "are at the highest density"
        print(f"          the parameters {where}; each estimate is the predictive level")
    if analysis.interval != "none":
        print(f"Interval  {100 * settings.level:g}% {analysis.interval}")
        columns += ["lower", "upper"]
    columns += [
        name
        for name in ("median", "ratio", "maximum_37.5", "without_prior")
        if name in analysis.return_levels
    ]
    headings = [
        name.replace("maximum_37.5", "maximum, 37.5%").replace("_", " ") for name in columns
    ]
    rows = analysis.return_levels[columns].itertuples()
    print_table(["period (years)", *headings], ([f"{T:g}", *row] for T, *row in rows))
    for title, table in analysis.titled_answers().items():
        print_frame(table, title)
    for group, table in analysis.groups.items():
        own = ["design"] * ("design" in table)
        rows = table[["n", *columns, *own, "status"]].replace({"status": {"ok": ""}}).itertuples()
        print_table(
            [group[:-1], "period", "n", *headings, *own, ""],
            ([name, f"{T:g}", *row] for (name, T), *row in rows),
        )
