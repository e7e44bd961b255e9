"""Which models, methods and intervals go together, as the code itself decides."""

from collections.abc import Iterator
from typing import Any

from jaxev.distributions import FAMILIES
from jaxev.intervals.registry import BUILT_IN_INTERVALS as INTERVALS
from jaxev.methods.registry import BUILT_IN_METHODS as METHODS
from jaxev.pipeline.settings import Settings
from jaxev.pipeline.specification import specify

MODELS: dict[str, dict[str, Any]] = {
    **{name: {"model": name} for name, x in FAMILIES.items() if x.__module__.startswith("jaxev.")},
    "gpd with `--delta`": {"model": "gpd", "delta": 0.05},
    "gev with a trend": {"model": "gev", "covariate": "year"},
    "gpd with a trend": {"model": "gpd", "covariate": "year"},
    "gpd by season or direction": {"model": "gpd", "season": True},
}
# The others differ from these only in name, or in a fixed exponent.
METHOD_NAMES = [x for x in METHODS if x != "lwm" and not x.startswith("least-squares-")]


def refusal(options: dict[str, Any]) -> str | None:
    """The reason why these settings are refused for a series, if they are."""
    try:
        specify(Settings(**options), may_be_maxima=False)
    except ValueError as error:
        return str(error)
    return None


def _intervals(options: dict[str, Any]) -> str:
    """The intervals that go with a model and a method, with the default first."""
    default = specify(Settings(**options), may_be_maxima=False).interval.name
    others = [name for name in INTERVALS if not refusal(options | {"interval": name})]
    return ", ".join(dict.fromkeys([default, *others]))


def _rows() -> Iterator[str]:
    for label, model in MODELS.items():
        methods_by_intervals: dict[str, list[str]] = {}
        for method in METHOD_NAMES:
            options = model | {"method": method}
            if not refusal(options):
                methods_by_intervals.setdefault(_intervals(options), []).append(method)
        for intervals, methods in methods_by_intervals.items():
            yield f"| {label} | {', '.join(methods)} | {intervals} |"


def page() -> str:
    """docs/combinations.md."""
    head = """# What combines with what

`python -m jaxev.workflows.combinations` writes this page from the code.

Each row works at a site and on a grid. Whatever is not listed is refused, with its reason, before any
file is read. The first interval is the default, and `none` always works. A family or a model of your
own combines as `kappa` does, or as `gpd` does if it is a family with one shape. `--minima`
works with all but `boxcox-pp`.

| Model | Methods | Intervals |
|---|---|---|"""
    return "\n".join([head, *_rows(), ""])


if __name__ == "__main__":
    print(page(), end="")
