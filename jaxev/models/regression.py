"""One regression model, for maxima and peaks, at a site or at many."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxev.distributions import GPD, Exponential, Family, resolve_family
from jaxev.extremes.sample import Sample
from jaxev.models.background import (
    Background,
    Spans,
    node_weights,
    nodes_over,
    require_every_line,
    span_of,
)
from jaxev.models.base import At, Model, Params
from jaxev.models.covariates import default_basis, periods_of, wrap
from jaxev.models.formula import Formula
from jaxev.models.priors import check_prior
from jaxev.models.process import Links, Place, Points, Process, QuantileCurve, Site
from jaxev.models.responses import Quantile
from jaxev.models.sectors import EVERYTHING, Cells, Sector
from jaxev.models.terms import PERIODS, Basis, Constant, Linear, Values
from jaxev.numerics.checks import require_choice
from jaxev.numerics.precision import as_numbers, namespace
from jaxev.numerics.types import Numeric


class Regression(Model):
    """A family whose parameters vary with covariates, such as `Regression("gev", loc=Linear("year"))`.

    Give a basis for any parameter of the family; for peaks also for the `rate`, the `threshold`,
    and `loc`, which moves a GPD's whole process up or down. A parameter that is left out is
    constant. With no terms at all, each covariate gets its usual ones: for maxima a line in
    `loc`; for peaks a line in `loc` and `scale`, and splines in direction and season.

    Args:
        quantile: the threshold rises to this smooth quantile of the values that pass it.
        link: "log" or "identity", for the scale.
    """

    family: Family
    terms: tuple[tuple[str, Basis], ...]
    quantile: float | None
    link: str

    def __init__(
        self,
        family: str | Family = "gev",
        *,
        quantile: float | None = None,
        link: str = "log",
        **terms: Basis,
    ) -> None:
        own = resolve_family(family)
        require_choice("link", link, ("log", "identity"))
        if own.uses_threshold and own.fits_location:
            raise ValueError(
                f"{own.name} takes no covariates; use gpd, whose loc and rate can vary"
            )
        if quantile is not None and not (own.uses_threshold and 0 < quantile < 1):
            raise ValueError(
                f"a local quantile is for peaks, and lies between 0 and 1, not {quantile}"
            )
        self.family = own
        self.name = own.name
        self.uses_threshold = own.uses_threshold
        self.quantile = None if quantile is None else float(quantile)
        self.link = link
        # Once it is tied to data: the covariates, and the least and the largest value of each.
        self._names: tuple[str, ...] = ()
        self._ends: list[tuple[Numeric, Numeric]] = []
        self._prior: dict[str, Any] = {}
        terms = {"scale" if name == "nu" else name: basis for name, basis in terms.items()}
        for name, basis in terms.items():
            require_choice(f"{own.name} parameter", name, self._choices)
            if not isinstance(basis, Basis):
                raise ValueError(
                    f"the terms of {name} must be a basis such as Linear('year'), not {basis!r}"
                )
        self.terms = tuple(terms.items())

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

    @property
    def spans(self) -> tuple[tuple[str, tuple[float, float]], ...]:
        return tuple(zip(self._names, self._ends, strict=True))

    @property
    def prior(self) -> tuple[tuple[str, Any], ...]:
        return tuple(self._prior.items())

    def _identity(self) -> tuple:
        return self.family, self.terms, self.quantile, self.link, self.spans, self.prior

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Regression) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        arguments = [repr(self.name), *(f"{name}={basis}" for name, basis in self.terms)]
        if self.quantile is not None:
            arguments.append(f"quantile={self.quantile}")
        if self.link != "log":
            arguments.append(f"link={self.link!r}")
        return f"Regression({', '.join(arguments)})"

    @property
    def _family(self) -> Family:
        return self.family

    @property
    def _priors(self) -> dict[str, Any]:
        return self._prior

    @property
    def _varies(self) -> bool:
        return True

    @property
    def _models_the_rate(self) -> bool:
        return self.uses_threshold

    @property
    def _is_smooth(self) -> bool:
        bases = [basis for name, basis in self.terms if name != "threshold"]
        return any(not isinstance(term, Linear) for basis in bases for term in basis.terms())

    @property
    def _cells(self) -> Cells:
        return self.cells

    def _observed(self, data: Sample) -> tuple[Numeric, dict[str, Numeric]]:
        drift = (data.context.drift[..., None] * data.covariates.drift).sum(-2)
        return data.values + drift, {name: data.covariates.values[name] for name in self._names}

    def with_prior(self, prior: Mapping[str, Any]) -> "Regression":
        """Return the model with a prior on its xi, which must be constant."""
        if varying := set(prior) - {"xi"} or set(prior) & {k for k, x in self.terms if x.terms()}:
            raise ValueError(
                f"with covariates, a prior is for a constant xi, and not for {varying.pop()} here"
            )
        return self._replace(_prior=dict(prior))

    def _with_prior(self, prior: dict[str, Any]) -> Model:
        return self.with_prior(check_prior(self.family, prior))

    def _without_prior(self) -> Model:
        return self._replace(_prior={})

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
        return self._replace(
            terms=tuple((name, x) for name, x in terms.items() if x.terms() or name == "threshold")
        )

    def tied(self, data: Sample, background: Background) -> "Regression":
        """Return the model with its terms complete, and the spans of the covariates fixed."""
        if self.spans or not data.covariates:
            return self
        xp = namespace(data)
        # The covariates of an empty sample are only padding, which must not stretch the others' span.
        seen = {name: xp.where(data.present, x, np.nan) for name, x in data.covariates.items()}
        seen |= dict(background.covariates or {})
        given = background.spans or {}
        spans = {name: given.get(name) or span_of(seen[name]) for name in data.covariates}
        return self.completed(list(spans), background.covariates is not None).with_spans(spans)

    def with_spans(self, spans: Spans) -> "Regression":
        """Return the model tied to the least and the largest value of each covariate."""
        return self._replace(_names=tuple(spans), _ends=[tuple(x) for x in spans.values()])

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
            Links(self.family, own, self.link),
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

    def quantile_curve(self) -> QuantileCurve:
        """Return the model of the smooth threshold."""
        assert self.quantile is not None
        formula = self.threshold_formula
        return QuantileCurve(formula.block_numbers(), formula.resolutions(), self.quantile)

    def points(self, values: Values, shape: tuple[int, ...]) -> Points:
        """Return the columns at covariate values of this shape, each as (..., columns, points)."""
        xp = namespace(values, self)
        rows = math.prod(shape)
        flat = {name: xp.broadcast_to(values[name], shape).ravel() for name in self._names}

        def unflatten(matrix: Numeric) -> Numeric:
            return xp.swapaxes(matrix.reshape(*shape, matrix.shape[1]), -1, -2)

        formula = self.formula
        columns = map(unflatten, formula.matrices(flat, rows))
        (threshold,) = self.threshold_formula.matrices(flat, rows)
        centred = [flat[name] - (low + high) / 2 for name, (low, high) in self.lines.items()]
        drift = xp.asarray(centred).reshape(len(centred), rows).T
        return Points(
            dict(zip(formula.response.names, columns, strict=True)),
            unflatten(threshold),
            unflatten(drift),
            {name: x.reshape(shape) for name, x in flat.items()},
        )

    def _lattice(self, at: Mapping[str, Numeric]) -> Points:
        """The columns at every cell, for each node of the covariates that `at` does not fix."""
        cells = self.cells
        others = nodes_over(self.lines, bool(cells.periods)) | dict(at)
        count = max((x.size for x in others.values()), default=1)
        values = {name: x[:, None] for name, x in cells.centres.items()} | others
        xp = namespace(values)
        flat = {
            name: xp.broadcast_to(x, (cells.count, count)).ravel() for name, x in values.items()
        }
        return self.points(flat, (cells.count * count,))

    def place(self, at: At, sector: Sector | None = None) -> Place:
        for name in at or {}:
            require_choice("covariate to fix", name, self.lines)
        at = {name: as_numbers(x, name) for name, x in (at or {}).items()}
        share: Any = (sector or EVERYTHING).share_of(self.cells)
        years = max((x.size for x in at.values()), default=1)
        if years == 1:
            return Place(self._lattice(at), share)
        require_every_line(self.lines, at)
        even: Any = np.full(years, 1 / years)
        return Place(self._lattice(at), share, even)

    def _with_named_places(self, kernel: Model) -> "_NamedPlaces":
        return _NamedPlaces(self, kernel)

    def at_extremes(self, data: Sample) -> Points:
        """Return the columns at each extreme's own covariates."""
        return self.points(wrap(data.covariates or {}, self.periods), data.values.shape)

    def bind(self, data: Sample, sign: int, background: Background) -> tuple[Model, Model, Sample]:
        model = self.tied(data, background)
        points = model.at_extremes(data)
        site = model._site(data, sign, background, points)
        kernel = model._process(rate_is_known=background.rate is not None)
        return model, kernel, data._replace(covariates=points, context=site)

    def _site(self, data: Sample, sign: int, background: Background, points: Points) -> Site:
        xp = namespace(data, self, background.covariates, background.month_years)
        shape = np.shape(data.n)
        cells = self.cells
        seen = {name: xp.where(data.present, data.covariates[name], np.nan) for name in self.lines}
        seen |= dict(background.covariates or {})
        marginal = node_weights(self.lines, bool(cells.periods), seen, shape)
        if background.rate is None:
            exposure = self._exposure(data, background.month_years)
            in_season = 1.0 * (exposure > 0)
        else:
            exposure = np.ones((*shape, cells.count))
            in_season = exposure * background.rate(**cells.centres)
        watched = exposure[..., None] * marginal[..., None, :] / cells.count
        watched = watched.reshape(*shape, cells.count * marginal.shape[-1])
        drift: Any = np.zeros((*shape, 0))
        if self.lines:
            slopes = [sign * (background.drift or {}).get(name, 0.0) for name in self.lines]
            drift = xp.stack([xp.broadcast_to(x, shape) for x in slopes], axis=-1)
        # A smooth threshold has left its coefficients in the context.
        raised = np.zeros(points.threshold.shape[:-1]) if data.context is None else data.context
        return Site(raised, drift, watched, in_season, marginal)  # type: ignore[arg-type]

    def _exposure(self, data: Sample, month_years: Numeric | None) -> Float[Any, "... cells"]:
        """How long each cell was observed, on a scale that leaves the total rate as it is."""
        cells = self.cells
        reach = 1.0 * cells.in_reach(data.covariates or {}, data.present)
        if month_years is None or "season" not in cells.periods:
            return reach
        xp = namespace(data, month_years)
        years = xp.broadcast_to(xp.asarray(month_years), (*np.shape(data.n), 12))

        def month_of(season: Numeric) -> Numeric:
            return (12 * season / cells.periods["season"]).astype(int) % 12

        at_extremes = xp.take_along_axis(years, month_of(data.covariates["season"]), -1)
        # A month with a peak in it was observed, however briefly.
        at_extremes = xp.where(at_extremes > 0, at_extremes, years.max(-1, keepdims=True))
        factor = xp.where(data.present, 1 / at_extremes, 0).sum(-1) / data.n
        return reach * years[..., month_of(cells.centres["season"])] * factor[..., None]

    def _process(self, without: str | None = None, rate_is_known: bool = False) -> Process:
        """`without` holds a covariate's unpenalised terms at zero."""
        formula = self.formula
        held: dict[str, list[bool]] = {}
        # For each coefficient of loc, whether it is the slope in each of the lines.
        is_slope = []
        for name, block in formula.layout():
            width = block.columns.shape[1]
            is_origin = self.uses_threshold and (name, block.name) == ("loc", "intercept")
            is_dropped = block.name == without and not block.penalised
            is_known = name == "rate" and rate_is_known
            held.setdefault(name, []).extend([is_origin or is_dropped or is_known] * width)
            if name == "loc":
                is_slope += [[block.name == x and not block.penalised for x in self.lines]] * width
        widths = namespace(self).asarray([high - low for low, high in self.lines.values()])
        return Process(
            blocks=formula.block_numbers(),
            resolutions=formula.resolutions(),
            family=self.family,
            names=formula.response.names,
            nodes=self._lattice({}),
            held={name: np.array(x, float) for name, x in held.items()},
            slopes=np.reshape(is_slope, (len(is_slope), len(self.lines))) * widths[None],
            prior=dict(self._prior),
            shrinkage=formula.shrinkage(),
            link=self.link,
            periods=tuple(self.cells.periods.items()),
            rate_is_known=rate_is_known,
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

    def summary(self, params: Params, data: Sample, sign: int) -> dict[str, Numeric]:
        """Return the intercepts and slopes, such as "loc: year", on the scale of each link."""
        formula = self.formula
        beta = namespace(params).concatenate([params[x] for x in formula.response.names], -1)
        coefficients = formula.coefficients(beta)
        if self.uses_threshold:
            coefficients.pop("loc", None)
        return {
            name: sign * x if name.split(":")[0] == "loc" else x for name, x in coefficients.items()
        }


class _NamedPlaces:
    """A regression's kernel as a user's quantity sees it: with `at` as `Estimate` takes it."""

    def __init__(self, regression: Regression, kernel: Model) -> None:
        self._regression = regression
        self._kernel = kernel

    def return_level(self, params: Params, data: Sample, period: Numeric, at: At) -> Numeric:
        return self._kernel.return_level(params, data, period, self._regression.place(at))

    def exceedance_rate(self, params: Params, data: Sample, x: Numeric, at: At) -> Numeric:
        return self._kernel.exceedance_rate(params, data, x, self._regression.place(at))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._kernel, name)
