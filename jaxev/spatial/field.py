"""Max-and-Smooth (Hrafnkelsson et al. 2021), with errors that neighbours share, in patches."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float, Int

from jaxev.distributions import Family
from jaxev.numerics.batching import batch_map
from jaxev.numerics.errors import NoEstimate
from jaxev.spatial import kriging
from jaxev.spatial.errors import LEAST_SIZE, Estimates, error_law, is_usable
from jaxev.spatial.kriging import GAINS, Given
from jaxev.spatial.links import Link, levels_with_limits
from jaxev.spatial.patches import (
    GIVEN,
    OWN,
    basins_of,
    grouped,
    kept_apart,
    make_patches,
    nearest,
)
from jaxev.spatial.places import Places, chord, spread
from jaxev.spatial.prior import FieldPrior, Gaps, Spots, first_prior, log_hyperprior

LEAST_SITES = 5
_PILOT_SITES, _TRAINING_PATCHES, _PATCHES_TOGETHER = 32, 16, 512
# A site this many deviations from its neighbours is given room; and at the second, is pointed out.
_APART, _DISAGREES = 3.0, 4.0
# Below this ratio of scale to location, the zero of the units is too far away to mean anything.
_LEAST_RATIO = 0.06


def _loss(prior: FieldPrior, data: tuple, weight: Any, extent: Any) -> Any:
    def of_patch(patch: tuple) -> Any:
        spots, noise, values = patch
        gaps = Gaps.between(spots, spots)
        return jax.value_and_grad(kriging.evidence)(prior, gaps, noise, values, spots.number >= 0)

    return jax.tree.map(
        lambda each, vague: -weight * each.sum(0) - vague,
        jax.lax.map(of_patch, data),
        jax.value_and_grad(log_hyperprior)(prior, extent),
    )


_compiled_loss = jax.jit(_loss)


def _noise_and_values(given: Given, dependence: Any) -> tuple[Any, Any]:
    return kriging.own_noise(given, dependence), given.centred


def _fields(link: Link, theta: Any, shift: Any) -> Any:
    return link.fields(link.moved(theta, shift))


def _mean_gains(evidence: Float[np.ndarray, "patches fields gains"]) -> np.ndarray:
    """Each patch's posterior mean, under a law of the gains that is learnt from all the patches."""
    likelihood = np.exp(evidence - np.nanmax(evidence, axis=2, keepdims=True))
    likelihood, usual = np.nan_to_num(likelihood), np.exp(-(np.log(GAINS) ** 2) / 2) + 1e-3
    law = usual = usual / usual.sum()
    for _ in range(30):
        shares = likelihood * law
        shares /= shares.sum(2, keepdims=True)
        # Patches overlap, so each counts for less than one.
        law = shares.sum(0) / 3 + 5 * usual
    return shares @ GAINS


class SmoothField:
    """The fields of a map, given every site's own estimate. Use it in double precision.

    Args:
        ratio: whether the values have a true zero; by default this is judged from them.
    """

    def __init__(
        self,
        family: Family,
        method: str,
        estimates: Estimates,
        places: Places,
        ratio: bool | None = None,
    ) -> None:
        self.usable = is_usable(family, *estimates[:3])
        if self.usable.sum() < LEAST_SITES:
            raise NoEstimate(
                f"smoothing needs {LEAST_SITES} sites with a regular fit to at least {LEAST_SIZE} "
                f"extremes, and there are {self.usable.sum()}"
            )
        self.places, self.bits, self.years = places, estimates.bits, estimates.years
        self._measure(places)
        self._read(family, method, estimates.only(self.usable), ratio)
        self.patches = make_patches(places._replace(points=self.points), self.usable)
        self.excess, every = np.zeros_like(self.values), np.arange(len(self.patches.own))
        self.dependence = self.over(kriging.dependence_of, every, lambda given, _: (given,))
        self.priors = self._fit_priors()
        self.gains = np.ones((len(every), self.link.count))
        evidence = self.over(kriging.gain_evidence, every, self._with_errors, self.priors)
        self.gains = _mean_gains(evidence)
        self._make_room(every)

    def _measure(self, places: Places) -> None:
        """Distances go into units of the usual spacing, and covariates into their deviations."""
        from scipy.spatial import KDTree

        distinct = np.unique(places.points[self.usable], axis=0)
        if len(distinct) < 2:
            raise ValueError("all the sites are at one place, so there is nothing to smooth over")
        some = distinct[:: -(-len(distinct) // 5000)]
        self.spacing = float(np.median(KDTree(distinct).query(some, [2])[0]))
        self.points, known = places.points / self.spacing, places.covariates[self.usable]
        self._covariate_frame = known.mean(0), np.where(np.ptp(known, 0) > 0, known.std(0), np.inf)
        self.covariates = self._standard(places.covariates)

    def _standard(self, covariates: np.ndarray) -> np.ndarray:
        return (covariates - self._covariate_frame[0]) / self._covariate_frame[1]

    def _read(self, family: Family, method: str, own: Estimates, ratio: bool | None) -> None:
        """The fields at each usable site, less their bias, and the loadings of their errors."""
        self.rate = float(np.quantile(own.rate, 0.25)) if family.uses_threshold else 1.0
        shift = np.log(own.rate / self.rate) if family.uses_threshold else 0.0 * own.n
        rows = (own.theta, shift), shift.shape
        loc, scale, _ = batch_map(Link.moved, *rows, static=(Link(family, False),)).T
        if ratio is None:
            ratio = bool(np.median(scale / np.abs(loc)) > _LEAST_RATIO or loc.max() > 2 * loc.min())
        self.link = Link(family, ratio and bool((loc > scale / 4).all()))
        values = batch_map(_fields, *rows, static=(self.link,))
        pilot = self._pilot(values, own.n)
        bias, loadings = error_law(self.link, method, pilot, own.n, shift)
        values -= bias
        self.centre = values.mean(0)
        self.unit = np.sqrt(np.maximum(values.var(0), (loadings**2).sum(2).mean(0)))
        self.values = np.zeros((len(self.usable), self.link.count))
        self.loadings = np.zeros((*self.values.shape, self.link.count))
        self.values[self.usable] = (values - self.centre) / self.unit
        self.loadings[self.usable] = loadings / self.unit[:, None]

    def _pilot(self, values: np.ndarray, n: np.ndarray) -> np.ndarray:
        """Each site's own location, with its neighbours' scale and shape as far as its own allow."""
        basins = basins_of(self.places)
        self.in_company = np.bincount(basins, self.usable)[basins] >= LEAST_SITES
        apart, reach = kept_apart(self.points[self.usable], basins[self.usable])
        sites = np.arange(len(values))
        near = nearest(apart, sites, sites, _PILOT_SITES, reach)
        weights, room = np.where(near >= 0, n[near], 0), 3 / np.sqrt(n)
        pilot = values.copy()
        for k in range(1, self.link.count):
            mean = (weights * values[near, k]).sum(1) / weights.sum(1)
            pilot[:, k] = (
                np.clip(mean, values[:, k] - room, values[:, k] + room) if k == 1 else mean
            )
        # Near neighbours share a site's error in the shape, so that comes from further afield.
        wide = nearest(apart, spread(apart[:, :3], -(-len(sites) // 8)), sites, _PILOT_SITES, reach)
        wide = np.column_stack([sites, wide])
        pilot[:, 2:] = pilot[wide, 2:].mean(1, where=wide[..., None] >= 0)
        return pilot

    def spots(self, sites: Int[np.ndarray, "..."], detours: np.ndarray | None = None) -> Spots:
        detours = self.patches.own_detours[sites] if detours is None else detours
        return Spots(self.points[sites], detours, self.covariates[sites], sites, self.excess[sites])

    def given(self, patches: np.ndarray) -> Given:
        sites = self.patches.given[patches]
        years = np.where(sites >= 0, self.years[sites], 1.0)
        spots = self.spots(sites, self.patches.detours[patches])
        bits = self.bits[sites, : self.link.count]
        return Given(spots, self.values[sites], self.loadings[sites], years, bits)

    def _with_errors(self, given: Given, patches: np.ndarray) -> tuple:
        return given, jax.tree.map(lambda x: x[patches], self.dependence)

    def with_gains(self, given: Given, patches: np.ndarray) -> tuple:
        return *self._with_errors(given, patches), self.gains[patches]

    def over(
        self,
        function: Callable[..., Any],
        patches: np.ndarray,
        inputs: Callable[[Given, np.ndarray], tuple],
        *shared: Any,
        at: Spots | None = None,
    ) -> Any:
        """Map over some patches, a few hundred at a time. `at` has a row of spots for each."""
        parts = []
        for first in range(0, len(patches), _PATCHES_TOGETHER):
            rows = np.arange(first, min(first + _PATCHES_TOGETHER, len(patches)))
            batched = inputs(self.given(patches[rows]), patches[rows])
            batched += () if at is None else (Spots(*(x[rows] for x in at)),)
            parts.append(
                batch_map(function, batched, rows.shape, shared=shared, elements=GIVEN**2, on_cpu=1)
            )
        return jax.tree.map(lambda *x: np.concatenate(x), *parts)

    def _fit_priors(self) -> FieldPrior:
        """Each field's, at the mode of a composite likelihood over a few patches."""
        from scipy.optimize import minimize

        sizes = (self.patches.given >= 0).sum(1)
        full = np.flatnonzero(sizes >= sizes.max() / 4)
        wanted = 2 ** int(np.log2(np.clip(self.usable.sum() / 64, 1, _TRAINING_PATCHES)))
        chosen = full[spread(self.points[self.patches.seeds[full]], wanted)]
        noise, values = self.over(_noise_and_values, chosen, self._with_errors)
        spots, used = self.given(chosen).spots, self.patches.given[chosen]
        weight = len(np.unique(used[used >= 0])) / (used >= 0).sum()
        reaches = np.where(used >= 0, chord(spots.points, spots.points[:, :1]), 0).max(1)
        extent = max(float(np.median(reaches)), 2.0)
        start, unravel = ravel_pytree(first_prior(extent, self.covariates.shape[1]))
        found = []
        for k in range(self.link.count):
            data = jax.device_put((spots, noise[:, k], values[:, k]))

            def loss(x: np.ndarray, data: Any = data) -> tuple[float, np.ndarray]:
                prior = FieldPrior(*x[:6], *np.split(x[6:], 2))
                value, slope = jax.device_get(_compiled_loss(prior, data, weight, extent))
                return (value, np.hstack(slope)) if np.isfinite(value) else (1e12, 0 * x)

            bounds = np.asarray(start)[:, None] + np.array([-8, 4])
            options = {"maxiter": 60, "ftol": 1e-6, "gtol": 0.02}
            best = minimize(
                loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )
            found.append(unravel(best.x))
        return jax.tree.map(lambda *x: np.stack(x), *found)

    def _make_room(self, every: np.ndarray) -> None:
        """A site that stands far apart gets variance of its own, so that it is not dragged into line."""
        gap, variance = self.over(kriging.left_out, every, self.with_gains, self.priors)
        sites = self.patches.given[:, :OWN]
        own = (sites >= 0) & (self.patches.owner[sites] == every[:, None])
        self.excess[sites[own]] = np.maximum(gap**2 - _APART**2 * variance, 0)[own]
        self.surprise = np.full(len(self.usable), np.nan)
        self.surprise[sites[own]] = np.abs(gap / np.sqrt(variance)).max(2)[own]

    @property
    def disagrees(self) -> Bool[np.ndarray, " sites"]:
        return self.surprise > _DISAGREES

    def place(self, places: Places) -> tuple[Spots, Int[np.ndarray, " places"], np.ndarray]:
        """New places as spots; the site nearest to each; and how far away that is."""
        from scipy.spatial import KDTree

        points, covariates = places.points / self.spacing, self._standard(places.covariates)
        far, site = KDTree(self.points).query(points)
        same = (far < 1e-3) & (np.abs(covariates - self.covariates[site]) < 1e-3).all(1)
        number = np.where(same, site, len(self.points) + np.arange(len(site)))
        excess = same[:, None] * self.excess[site]
        spots = Spots(points, self.patches.own_detours[site], covariates, number, excess)
        return spots, site, far * self.spacing

    def posterior(self, spots: Spots, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the fields at spots, each in the patch of one of the `sites`."""
        owner = self.patches.owner[sites]
        rows, _ = grouped(owner, OWN)
        at = Spots(*(x[rows] for x in spots))
        found = self.over(kriging.posterior, owner[rows[:, 0]], self.with_gains, self.priors, at=at)
        back = np.argsort(rows[rows >= 0])
        mean, covariance = (x[rows >= 0][back] for x in found)
        alone = np.where(self.in_company[sites], 1, np.nan)[:, None]
        return self.centre + alone * self.unit * mean, self.unit[:, None] * covariance * self.unit

    def parameters(self, mean: np.ndarray) -> Float[np.ndarray, "places 3"]:
        return batch_map(Link.theta, (mean,), mean.shape[:1], static=(self.link,))

    def too_short(self, periods: np.ndarray) -> Bool[np.ndarray, " periods"]:
        """Those whose levels lie below most sites' thresholds."""
        return (self.rate * periods <= 1) & self.link.family.uses_threshold

    def variates(self, periods: np.ndarray) -> np.ndarray:
        if self.link.family.uses_threshold:
            return np.log(self.rate * periods)
        return np.asarray(self.link.family.period_variate(jnp.asarray(periods), jnp.ones(())))

    def levels(
        self, mean: np.ndarray, covariance: np.ndarray, periods: np.ndarray, level: float
    ) -> Float[np.ndarray, "places periods 3"]:
        """Each estimate, with its lower and upper limits."""
        return batch_map(
            levels_with_limits,
            (mean, covariance),
            mean.shape[:1],
            static=(self.link, level),
            shared=(self.variates(periods),),
        )
