"""One regression model, for maxima and peaks, at a site or at many."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxev.distributions import GPD, Family, resolve_family
from jaxev.extremes.sample import Sample
from jaxev.models.background import Background, lattice_nodes, require_complete_path, span_of
from jaxev.models.base import At, Model, Params
from jaxev.models.covariates import periods_of, require_basis, wrap
from jaxev.models.exposure import site_context
from jaxev.models.formula import Formula
from jaxev.models.links import Links
from jaxev.models.priors import Prior, PriorDistribution, check_prior
from jaxev.models.process import Place, Points, Process, QuantileCurve
from jaxev.models.regression_terms import (
    default_terms,
    parameters_with_terms,
    with_rate_terms,
    with_threshold_terms,
)
from jaxev.models.responses import Quantile
from jaxev.models.sectors import EVERYTHING, Cells, Sector
from jaxev.models.terms import PERIODS, Basis, Constant, Linear, Spans, Values
from jaxev.numerics.checks import require_choice
from jaxev.numerics.precision import as_numbers, namespace
from jaxev.numerics.types import AnyArray, Numeric


class Regression(Model):
    """A family whose parameters vary with covariates.

    Each parameter, through its link, is an intercept plus the terms of a basis. A parameter that is
    left out is constant. With no terms at all, each covariate gets its usual ones: for maxima a line
    in `loc`; for peaks a line in `loc` and `scale`, and splines in direction and season.

    Args:
        family: A family of yearly maxima or of peaks, or its name.
        quantile: For peaks, the threshold rises to this smooth quantile of the values that exceed it.
        link: "log" or "identity", for the scale.
        **terms: A basis for any parameter of the family. For peaks there may also be one for the
            `rate`, the `threshold`, and `loc`, which moves a GPD's whole process up or dfamily.

    Raises:
        ValueError: If the family is a point process or has no such parameter, if a term is not a
            basis, or if `quantile` is not between 0 and 1 or is given for maxima.

    Example:
        >>> model = Regression("gev", loc=Linear("year"))
        >>> model.covariates
        ('year',)

        Fit it with `jaxev.fit(maxima, model, covariates={"year": years})`.
    """

    family: Family
    terms: tuple[tuple[str, Basis], ...]
    quantile: float | None
    link: str
    _has_even_places = False

    def __init__(
        self,
        family: str | Family = "gev",
        *,
        quantile: float | None = None,
        link: str = "log",
        **terms: Basis,
    ) -> None:
        family = resolve_family(family)
        require_choice("link", link, ("log", "identity"))
        if family.uses_threshold and family.fits_location:
            raise ValueError(
                f"{family.name} takes no covariates; use gpd, whose loc and rate can vary"
            )
        if quantile is not None and not (family.uses_threshold and 0 < quantile < 1):
            raise ValueError(
                f"a local quantile is for peaks, and lies between 0 and 1, not {quantile}"
            )
        self.family = family
        self.name = family.name
        self.uses_threshold = family.uses_threshold
        self.quantile = None if quantile is None else float(quantile)
        self.link = link
        # Once it is tied to data: the covariates, and the smallest and the largest value of each.
        self._names: tuple[str, ...] = ()
        self._ends: list[tuple[Numeric, Numeric]] = []
        self._prior: dict[str, PriorDistribution] = {}
        terms = {"scale" if name == "nu" else name: basis for name, basis in terms.items()}
        for name, basis in terms.items():
            require_choice(f"{family.name} parameter", name, parameters_with_terms(family))
            require_basis(name, basis)
        self.terms = tuple(terms.items())

    @property
    def covariates(self) -> tuple[str, ...]:  # type: ignore[override]
        """The names of the covariates that the terms use."""
        names = [name for _, basis in self.terms for name in basis.periods()]
        return tuple(dict.fromkeys(names))

    @property
    def spans(self) -> tuple[tuple[str, tuple[float, float]], ...]:
        """Each covariate with its smallest and largest value; empty until tied to data."""
        return tuple(zip(self._names, self._ends, strict=True))

    @property
    def prior(self) -> tuple[tuple[str, PriorDistribution], ...]:
        """Each parameter that has a prior, with that prior."""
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
    def _priors(self) -> dict[str, PriorDistribution]:
        return self._prior

    @property
    def _varies(self) -> bool:
        return True

    @property
    def _models_the_rate(self) -> bool:
        return self.uses_threshold

    @property
    def _is_smooth(self) -> bool:
        return any(not isinstance(term, Linear) for term in self._parameter_terms())

    def _parameter_terms(self) -> list[Basis]:
        """Return the single terms of every parameter, leaving out those of the threshold."""
        bases = [basis for name, basis in self.terms if name != "threshold"]
        return [term for basis in bases for term in basis.terms()]

    @property
    def _cells(self) -> Cells:
        return self.cells

    def _observed(self, data: Sample) -> tuple[Numeric, dict[str, Numeric]]:
        drift = (data.context.drift[..., None] * data.covariates.drift).sum(-2)
        covariates = {name: data.covariates.values[name] for name in self._names}
        return data.values + drift, covariates

    def with_prior(self, prior: Prior) -> "Regression":
        """Return the model with a prior on its xi.

        Args:
            prior: Such as `{"xi": numpyro.distributions.Normal(0, 0.2)}`.

        Raises:
            ValueError: If the prior is for another parameter, or xi is not constant.
        """
        varying = {name for name, basis in self.terms if basis.terms()}
        for name in prior:
            if name != "xi" or name in varying:
                raise ValueError(
                    f"with covariates, a prior is for a constant xi, and not for {name} here"
                )
        return self._replace(_prior=dict(prior))

    def _with_prior(self, prior: dict[str, PriorDistribution]) -> Model:
        return self.with_prior(check_prior(self.family, prior))

    def _without_prior(self) -> Model:
        return self._replace(_prior={})

    def completed(self, names: list[str], rate_known: bool) -> "Regression":
        """Return the model with its default terms filled in.

        Args:
            names: The names of the covariates.
            rate_known: Whether those that are not periodic are known over the whole record.

        Raises:
            ValueError: If a term needs a covariate, a background or a quantile that is missing.
        """
        for name in self.covariates:
            require_choice("covariate", name, names)
        terms = dict(self.terms)
        if not terms:
            terms = default_terms(self.family, names, rate_known, has_prior=bool(self.prior))
        elif self.uses_threshold:
            terms = with_rate_terms(terms, names, rate_known)
        terms = with_threshold_terms(terms, names, rate_known, self.quantile)
        varying = [
            (name, basis) for name, basis in terms.items() if basis.terms() or name == "threshold"
        ]
        return self._replace(terms=tuple(varying))

    def tied(self, data: Sample, background: Background) -> "Regression":
        """Return the model with its terms complete, and its spans fixed by a batch and its record."""
        if self.spans or not data.covariates:
            return self
        xp = namespace(data)
        # The covariates of an empty sample are only padding, which must not stretch the spans.
        observed = {name: xp.where(data.present, x, np.nan) for name, x in data.covariates.items()}
        observed |= dict(background.covariates or {})
        fixed_spans = background.spans or {}
        spans = {name: fixed_spans.get(name) or span_of(observed[name]) for name in data.covariates}
        model = self.completed(list(spans), rate_known=background.covariates is not None)
        return model.with_spans(spans)

    def with_spans(self, spans: Spans) -> "Regression":
        """Return the model tied to the smallest and the largest value of each covariate."""
        return self._replace(_names=tuple(spans), _ends=[tuple(span) for span in spans.values()])

    @property
    def periods(self) -> dict[str, float]:
        """The period of each periodic covariate."""
        default_periods = {name: PERIODS[name] for name, _ in self.spans if name in PERIODS}
        return default_periods | periods_of(dict(self.terms))

    @property
    def cells(self) -> Cells:
        """The grid over the periodic covariates of peaks. Maxima have a single cell."""
        return Cells(self.periods if self.uses_threshold else {})

    @property
    def lines(self) -> dict[str, tuple[float, float]]:
        """The spans of the covariates that the cells do not run over."""
        return {name: span for name, span in self.spans if name not in self.cells.periods}

    @property
    def formula(self) -> Formula:
        """The basis and the link of each linear predictor."""
        terms = dict(self.terms)
        names = list(self.family.parameter_names())
        if self.uses_threshold:
            names.append("rate")
            if "loc" in terms:
                names.append("loc")
        bases = tuple(terms.get(name, Constant()) for name in names)
        if self.family is GPD:
            names[names.index("scale")] = "nu"
        return Formula(Links(self.family, tuple(names), self.link), bases, self.spans)

    @property
    def threshold_formula(self) -> Formula:
        """The basis of the threshold, which is constant unless there is a `quantile`."""
        basis = dict(self.terms).get("threshold", Constant())
        return Formula(Quantile(self.quantile or 0.5), (basis,), self.spans)

    def quantile_curve(self) -> QuantileCurve:
        """Return the model of the smooth threshold."""
        assert self.quantile is not None
        formula = self.threshold_formula
        return QuantileCurve(formula.block_numbers(), formula.resolutions(), self.quantile)

    def points(self, values: Values, shape: tuple[int, ...]) -> Points:
        """Return the design at some values of the covariates.

        Args:
            values: Each covariate's values, which broadcast to `shape`.
            shape: (..., points). The columns come back with shape (..., columns, points).
        """
        xp = namespace(values, self)
        rows = math.prod(shape)
        flat = {name: xp.broadcast_to(values[name], shape).ravel() for name in self._names}

        def unflatten(matrix: Numeric) -> Numeric:
            return xp.swapaxes(matrix.reshape(*shape, matrix.shape[1]), -1, -2)

        formula = self.formula
        matrices = zip(formula.response.names, formula.matrices(flat, rows), strict=True)
        (threshold,) = self.threshold_formula.matrices(flat, rows)
        centred = [flat[name] - (low + high) / 2 for name, (low, high) in self.lines.items()]
        drift = xp.asarray(centred).reshape(len(centred), rows).T
        return Points(
            predictors={name: unflatten(matrix) for name, matrix in matrices},
            threshold=unflatten(threshold),
            drift=unflatten(drift),
            values={name: x.reshape(shape) for name, x in flat.items()},
        )

    def _lattice(self, at: Mapping[str, Numeric]) -> Points:
        """Return the design in every cell, at each node of the covariates that `at` does not fix."""
        cells = self.cells
        free_nodes = lattice_nodes(self.lines, bool(cells.periods))
        nodes = free_nodes | dict(at)
        node_count = max((x.size for x in nodes.values()), default=1)
        if node_count == 1 and self._has_even_places:
            node_count = max((x.size for x in free_nodes.values()), default=1)
        values = {name: x[:, None] for name, x in cells.centres.items()} | nodes
        xp = namespace(values)
        shape = (cells.count, node_count)
        flat = {name: xp.broadcast_to(x, shape).ravel() for name, x in values.items()}
        return self.points(flat, (cells.count * node_count,))

    def place(self, at: At, sector: Sector | None = None) -> Place:
        """Return what the kernel's `exceedance_rate` gets as `at`.

        Args:
            at: For any covariate that is not periodic, one value, or a path with one for each year.
                A covariate that is left out ranges over the record.
            sector: The directions or seasons that count; by default all.

        Raises:
            ValueError: If a covariate is unknown, or a path leaves one out or is not finite.
        """
        for name in at or {}:
            require_choice("covariate to fix", name, self.lines)
        at = {name: as_numbers(x, name) for name, x in (at or {}).items()}
        share: AnyArray = (sector or EVERYTHING).share_of(self.cells)
        years = max((x.size for x in at.values()), default=1)
        if years == 1:
            return Place(self._lattice(at), share)
        require_complete_path(self.lines, at)
        year_weights: AnyArray = np.full(years, 1 / years)
        return Place(self._lattice(at), share, year_weights)

    def _with_even_places(self) -> "Regression":
        """Return the same model, whose places repeat a fixed covariate at every node.

        Its levels are the same, and cost more. But they share the compiled programs of the levels
        over the whole record, which for one site is the greater saving.
        """
        return self._replace(_has_even_places=True)

    def _with_named_places(self, kernel: Model) -> "_NamedPlaces":
        return _NamedPlaces(self, kernel)

    def at_extremes(self, data: Sample) -> Points:
        """Return the design at the covariates of each extreme of a batch."""
        return self.points(wrap(data.covariates or {}, self.periods), data.values.shape)

    def bind(self, data: Sample, sign: int, background: Background) -> tuple[Model, Model, Sample]:
        """Tie the model to a batch, as `Model.bind` says. The kernel is a `Process`."""
        model = self.tied(data, background)
        points = model.at_extremes(data)
        site = site_context(model, data, sign, background, points)
        kernel = model._process(rate_is_known=background.rate is not None)
        return model, kernel, data._replace(covariates=points, context=site)

    def _process(self, without: str | None = None, rate_is_known: bool = False) -> Process:
        """Return the kernel, with the unpenalised terms of the covariate `without` fixed at zero."""
        formula = self.formula
        held: dict[str, list[bool]] = {}
        # For each coefficient of loc, whether it is the slope in each of the lines.
        is_slope = []
        for name, block in formula.layout():
            width = block.columns.shape[1]
            # For peaks, an intercept of loc would be confounded with those of rate and scale.
            is_origin = self.uses_threshold and (name, block.name) == ("loc", "intercept")
            is_dropped = block.name == without and not block.penalised
            is_known = name == "rate" and rate_is_known
            is_fixed = is_origin or is_dropped or is_known
            held.setdefault(name, []).extend([is_fixed] * width)
            if name == "loc":
                row = [block.name == line and not block.penalised for line in self.lines]
                is_slope.extend([row] * width)
        span_widths = namespace(self).asarray([high - low for low, high in self.lines.values()])
        return Process(
            blocks=formula.block_numbers(),
            resolutions=formula.resolutions(),
            family=self.family,
            names=formula.response.names,
            nodes=self._lattice({}),
            held={name: np.array(x, float) for name, x in held.items()},
            slopes=np.reshape(is_slope, (len(is_slope), len(self.lines))) * span_widths[None],
            prior=dict(self._prior),
            shrinkage=formula.shrinkage(),
            link=self.link,
            periods=tuple(self.cells.periods.items()),
            rate_is_known=rate_is_known,
        )

    def without(self, covariate: str) -> Model | None:
        """Return the kernel of the nested model that has no slope in a covariate.

        It is None unless the covariate has terms, and all of them are linear.
        """
        terms = [term for term in self._parameter_terms() if covariate in term.periods()]
        if terms and all(isinstance(term, Linear) for term in terms):
            return self._process(without=covariate)
        return None

    def summary(self, params: Params, data: Sample, sign: int) -> dict[str, Numeric]:
        """Return the intercepts and slopes, such as "loc: year", on the scale of each link."""
        formula = self.formula
        parts = [params[name] for name in formula.response.names]
        beta = namespace(params).concatenate(parts, -1)
        coefficients = formula.coefficients(beta)
        if self.uses_threshold:
            coefficients.pop("loc", None)
        for name in coefficients:
            if name == "loc" or name.startswith("loc:"):
                coefficients[name] = sign * coefficients[name]
        return coefficients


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
