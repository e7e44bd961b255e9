"""One regression model, for maxima and peaks, at a site or at many."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxev.distributions import GPD, Exponential, Family, resolve_family
from jaxev.extremes.sample import Sample
from jaxev.models.background import (
    Background,
    node_weights,
    nodes_over,
    require_every_line,
    span_of,
)
from jaxev.models.base import Model
from jaxev.models.covariates import default_basis, periods_of, wrap
from jaxev.models.formula import Formula
from jaxev.models.process import Links, Place, Points, Process, Site
from jaxev.models.responses import Quantile
from jaxev.models.sectors import EVERYTHING, Cells, Sector
from jaxev.models.terms import PERIODS, Basis, Constant, Linear, Values
from jaxev.numerics.checks import require_choice
from jaxev.numerics.types import Numeric


@dataclass(frozen=True, init=False)
class Regression(Model):
    """A family whose parameters vary with covariates, such as `Regression("gev", loc=Linear("year"))`.

    Give a basis for any parameter of the family; for peaks also for the `rate`, the `threshold`,
    and `loc`, which moves a GPD's whole process up or down. A parameter that is left out is
    constant. With no terms at all, each covariate gets its usual ones: for maxima a line in
    `loc`; for peaks a line in `loc` and `scale`, and splines in direction and season.

    Args:
        quantile: the threshold rises to this smooth quantile of the values that pass it.
    """

    family: Family
    terms: tuple[tuple[str, Basis], ...]
    quantile: float | None
    spans: tuple[tuple[str, tuple[float, float]], ...]
    prior: tuple[tuple[str, Any], ...] = ()

    def __init__(
        self, family: str | Family = "gev", *, quantile: float | None = None, **terms: Basis
    ) -> None:
        own = resolve_family(family)
        if own.uses_threshold and own.fits_location:
            raise ValueError(
                f"{own.name} takes no covariates; use gpd, whose loc and rate can vary"
            )
        if quantile is not None and not (own.uses_threshold and 0 < quantile < 1):
            raise ValueError(
                f"a local quantile is for peaks, and lies between 0 and 1, not {quantile}"
            )
        vars(self).update(
            family=own,
            quantile=quantile,
            spans=(),
            name=own.name,
            uses_threshold=own.uses_threshold,
        )
        terms = {"scale" if name == "nu" else name: basis for name, basis in terms.items()}
        for name, basis in terms.items():
            require_choice(f"{own.name} parameter", name, self._choices)
            if not isinstance(basis, Basis):
                raise ValueError(
                    f"the terms of {name} must be a basis such as Linear('year'), not {basis!r}"
                )
        vars(self)["terms"] = tuple(terms.items())

    @property
    def _choices(self) -> list[str]:
        moves = ["loc"] if self.family in (GPD, Exponential) else []
        return [
            *self.family.parameter_names(),
            *([*moves, "rate", "threshold"] if self.uses_threshold else []),
        ]

    @property
    def covariates(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(dict.fromkeys(name for _, basis in self.terms for name in basis.periods()))

    def _with(self, **changes: Any) -> "Regression":
        vars(copy := object.__new__(Regression)).update(vars(self), **changes)
        return copy

    def with_prior(self, prior: Mapping[str, Any]) -> "Regression":
        if varying := set(prior) - {"xi"} or set(prior) & {k for k, x in self.terms if x.terms()}:
            raise ValueError(
                f"with covariates, a prior is for a constant xi, and not for {varying.pop()} here"
            )
        return self._with(prior=tuple(prior.items()))

    def completed(self, names: list[str], rate_known: bool) -> "Regression":
        """With terms for every parameter, given these covariates."""
        periodic, terms = [x for x in names if x in PERIODS], dict(self.terms)
        for name in self.covariates:
            require_choice("covariate", name, names)
        lines = default_basis([x for x in names if x not in PERIODS and rate_known])
        if not terms and not self.uses_threshold:
            terms = {"loc": default_basis(names)}
        elif not terms:
            moved = "loc" if "loc" in self._choices else "rate"
            terms = {"scale": default_basis(names), moved: lines}
            terms |= (
                {"xi": default_basis(periodic, interaction=False)}
                if "xi" in self._choices and not self.prior
                else {}
            )
            terms["rate"] = default_basis(periodic) + terms.get("rate", Constant())
        elif self.uses_threshold:
            terms.setdefault("rate", default_basis(periodic))
            for name in {"rate", "loc"} & set(terms) if not rate_known else ():
                if None in terms[name].periods().values():
                    raise ValueError(
                        f"{name} can vary with a covariate only if its values over the whole record are known"
                    )
        if self.quantile is not None:
            terms.setdefault("threshold", default_basis(periodic if rate_known else names))
        elif terms.pop("threshold", Constant()).terms():
            raise ValueError("terms for the threshold need a local quantile for it to follow")
        return self._with(
            terms=tuple((name, x) for name, x in terms.items() if x.terms() or name == "threshold")
        )

    def tied(self, data: Sample, background: Background) -> "Regression":
        """With its terms complete, and the spans of the covariates fixed."""
        if self.spans or not data.covariates:
            return self
        known = dict(background.covariates or data.covariates)
        spans = {
            name: (background.spans or {}).get(name) or span_of(known.get(name, x))
            for name, x in data.covariates.items()
        }
        return self.completed(list(spans), background.covariates is not None)._with(
            spans=tuple(spans.items())
        )

    @property
    def periods(self) -> dict[str, float]:
        return {name: PERIODS[name] for name, _ in self.spans if name in PERIODS} | periods_of(
            dict(self.terms)
        )

    @property
    def cells(self) -> Cells:
        return Cells(self.periods if self.uses_threshold else {})

    @property
    def lines(self) -> dict[str, tuple[float, float]]:
        """The spans of the covariates that the cells do not run over."""
        return {name: span for name, span in self.spans if name not in self.cells.periods}

    @property
    def formula(self) -> Formula:
        terms = dict(self.terms)
        names = [*self.family.parameter_names()]
        names += ["rate", *(["loc"] if "loc" in terms else [])] if self.uses_threshold else []
        own = tuple("nu" if name == "scale" and self.family is GPD else name for name in names)
        return Formula(
            Links(self.family, own),
            tuple(terms.get(name, Constant()) for name in names),
            self.spans,
        )

    @property
    def threshold_formula(self) -> Formula:
        return Formula(
            Quantile(self.quantile or 0.5),
            (dict(self.terms).get("threshold", Constant()),),
            self.spans,
        )

    def points(self, values: Values, shape: tuple[int, ...]) -> Points:
        """The columns at covariate values of this shape, each with shape (..., columns, points)."""
        rows, formula = int(np.prod(shape)), self.formula
        flat = {name: np.broadcast_to(values[name], shape).ravel() for name, _ in self.spans}
        centred = [flat[name] - (low + high) / 2 for name, (low, high) in self.lines.items()]
        matrices = (
            *formula.matrices(flat, rows),
            *self.threshold_formula.matrices(flat, rows),
            np.reshape(centred, (len(centred), rows)).T,
        )
        *columns, threshold, drift = (
            np.swapaxes(x.reshape(*shape, x.shape[1]), -1, -2) for x in matrices
        )
        parts: Any = dict(zip(formula.response.names, columns, strict=True)), threshold, drift
        own: Any = {name: x.reshape(shape) for name, x in flat.items()}
        return Points._make([*parts, own])

    def _lattice(self, at: Mapping[str, float]) -> Points:
        cells, nodes = self.cells, nodes_over(self.lines, bool(self.cells.periods))
        count = max((np.size(x) for x in (nodes | dict(at)).values()), default=1)
        values = {name: x[:, None] for name, x in cells.centres.items()} | nodes | dict(at)
        flat = {
            name: np.broadcast_to(x, (cells.count, count)).ravel() for name, x in values.items()
        }
        return self.points(flat, (cells.count * count,))

    def place(self, at: Mapping[str, Any] | None, sector: Sector | None = None) -> Place:
        for name in at or {}:
            require_choice("covariate to fix", name, self.lines)
        share: Any = (sector or EVERYTHING).share_of(self.cells)
        if not at or (years := max(map(np.size, at.values()))) == 1:
            return Place(self._lattice(at or {}), share)
        require_every_line(self.lines, at)
        even: Any = np.full(years, 1 / years)
        return Place(self._lattice(at), share, even)

    def at_extremes(self, data: Sample) -> Points:
        return self.points(wrap(data.covariates or {}, self.periods), data.values.shape)

    def bind(self, data: Sample, sign: int, background: Background) -> tuple[Model, Model, Sample]:
        model, shape = self.tied(data, background), np.shape(data.n)
        points, nodes = model.at_extremes(data), nodes_over(model.lines, bool(model.cells.periods))
        own = {name: np.where(data.present, data.covariates[name], np.nan) for name in nodes}
        marginal = node_weights(nodes, own | dict(background.covariates or {}), shape)
        exposure = model._exposure(data, background.month_years)
        watched = (exposure[..., None] * marginal[..., None, :]).reshape(
            *shape, model.cells.count * marginal.shape[-1]
        )
        drift = np.zeros((*shape, len(nodes)))
        for i, name in enumerate(nodes):
            drift[..., i] = sign * (background.drift or {}).get(name, 0)
        raised = np.zeros(points.threshold.shape[:-1]) if data.context is None else data.context
        site: Any = raised, drift, watched / model.cells.count, 1.0 * (exposure > 0), marginal
        return model, model._process(), data._replace(covariates=points, context=Site(*site))

    def _exposure(
        self, data: Sample, month_years: Numeric | None
    ) -> Float[np.ndarray, "... cells"]:
        """How long each cell was observed, on a scale that leaves the total rate as it is."""
        cells, shape = self.cells, np.shape(data.n)
        reach = 1.0 * cells.in_reach(data.covariates or {}, np.asarray(data.present))
        if month_years is None or "season" not in cells.periods:
            return reach
        years = np.broadcast_to(month_years, (*shape, 12))
        months = (12 * data.covariates["season"] / cells.periods["season"]).astype(int) % 12
        own = np.take_along_axis(years, months, -1)
        # A month with a peak in it was observed, however briefly.
        factor = (
            np.where(data.present, 1 / np.where(own > 0, own, years.max(-1, keepdims=True)), 0).sum(
                -1
            )
            / data.n
        )
        return reach * (
            years[..., (12 * cells.centres["season"] / cells.periods["season"]).astype(int)]
            * factor[..., None]
        )

    def _process(self, without: str | None = None) -> Process:
        """`without` holds a covariate's unpenalised terms at zero."""
        formula, held, slopes = self.formula, dict[str, list[float]](), []
        for name, block in formula.layout():
            is_origin = self.uses_threshold and (name, block.name) == ("loc", "intercept")
            is_dropped = block.name == without and not block.penalised
            held.setdefault(name, []).extend(
                [1.0 * (is_origin or is_dropped)] * block.columns.shape[1]
            )
            if name == "loc":
                row = [
                    (high - low) * (block.name == x and not block.penalised)
                    for x, (low, high) in self.lines.items()
                ]
                slopes += [row] * block.columns.shape[1]
        return Process(
            formula.block_numbers(),
            self.family,
            formula.response.names,
            self._lattice({}),
            {name: np.array(x) for name, x in held.items()},
            np.reshape(slopes, (len(slopes), len(self.lines))).astype(float),
            dict(self.prior),
            formula.shrinkage(),
        )

    def without(self, covariate: str) -> Model | None:
        """The kernel of the nested model with no line in a covariate; None if it has more than lines."""
        terms = [
            x
            for name, basis in self.terms
            if name != "threshold"
            for x in basis.terms()
            if covariate in x.periods()
        ]
        return (
            self._process(covariate)
            if terms and all(isinstance(x, Linear) for x in terms)
            else None
        )

    def summary(self, params: dict[str, Numeric], data: Sample, sign: int) -> dict[str, Numeric]:
        found = self.formula.coefficients(np.concatenate(list(params.values()), -1))
        if self.uses_threshold:
            found.pop("loc", None)
        return {name: x * (sign if name.split(":")[0] == "loc" else 1) for name, x in found.items()}
