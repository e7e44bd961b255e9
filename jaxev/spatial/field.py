"""Max-and-Smooth (Hrafnkelsson et al. 2021), in patches, with errors that neighbours share.

Each site's own estimate is taken as a noisy observation of a few smooth fields. Those have Gaussian
process priors, so their posterior is found by kriging.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxev.distributions import Family
from jaxev.numerics.batching import batch_map
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.types import PyTree, Scalar, Theta
from jaxev.spatial import kriging
from jaxev.spatial.dependence import Dependence
from jaxev.spatial.errors import MIN_SAMPLE_SIZE, Estimates, error_moments
from jaxev.spatial.hyperparameters import TrainingPatches, fit_prior, mean_variance_factors
from jaxev.spatial.kriging import PatchData
from jaxev.spatial.links import Fields, Link, levels_with_limits
from jaxev.spatial.neighbours import NeighbourSearch
from jaxev.spatial.patches import CONDITIONING_SITES, MAX_MEMBERS, grouped, make_patches
from jaxev.spatial.places import Places, Points, chord, spread_evenly
from jaxev.spatial.predictive import NODE_COUNT, predictive_levels
from jaxev.spatial.prior import FieldPrior, Spots
from jaxev.spatial.waterways import label_basins

MIN_SITES = 5
_MAX_SITES_FOR_SPACING = 5000
_PILOT_NEIGHBOURS = 32
_MAX_TRAINING_PATCHES = 16
_PATCHES_PER_BATCH = 512
# A site whose leave-one-out residual is over this many standard deviations gets further variance.
_OUTLIER_SCORE = 3.0
# Over this many, it is also reported.
_DISAGREEMENT_SCORE = 4.0
# Below this ratio of scale to location, the zero of the units is too far away to mean anything.
_MIN_SCALE_TO_LOC = 0.06
# In standardised units, a new place within this of a site's position and covariates is that site.
_SAME_PLACE_TOLERANCE = 1e-3


class SmoothField:
    """The posterior of a map's fields, given every site's own estimate. Use it in double precision.

    Args:
        family: The distribution that was fitted at each site.
        method: The name of the method that fitted it.
        estimates: The sites' own fits.
        places: The sites' geography.
        ratio: Whether the values have a true zero. By default this is judged from the estimates.

    Attributes:
        usable: Whether each site's estimate informs the map. The other sites only borrow from it.
        in_company: Whether each site's basin has enough usable sites to be smoothed.
        spacing: The typical distance between neighbouring sites, in the units of `places`.
        points: The sites' positions, in units of `spacing`.
        covariates: The sites' covariates, standardised.
        rate: For peaks, the yearly rate at which the location field is exceeded. Otherwise 1.
        link: The transformation between parameters and fields.
        centre: The mean of each field over the map.
        unit: The standard deviation by which each field is standardised.
        patches: The division of the map.
        dependence: Each patch's correlogram of errors.
        priors: Each field's hyperparameters, stacked.
        variance_factors: Each patch's factor on the prior variance of each field.
        surprise: Each usable site's largest leave-one-out residual, in standard deviations.

    Raises:
        NoEstimate: If too few sites have a usable estimate.
        ValueError: If those sites are all at one place.
    """

    def __init__(
        self,
        family: Family,
        method: str,
        estimates: Estimates,
        places: Places,
        ratio: bool | None = None,
    ) -> None:
        self.usable = estimates.usable(family)
        if self.usable.sum() < MIN_SITES:
            raise NoEstimate(
                f"smoothing needs {MIN_SITES} sites with a regular fit to at least "
                f"{MIN_SAMPLE_SIZE} extremes, and there are {self.usable.sum()}"
            )
        self.places = places
        self._bits = estimates.bits
        self._years = estimates.years
        self._basins = label_basins(places)
        usable_in_basin = np.bincount(self._basins, self.usable)
        self.in_company = usable_in_basin[self._basins] >= MIN_SITES

        self._standardise_places()
        standardised = places._replace(points=self.points)
        with ThreadPoolExecutor(1) as pool:
            # The division needs no estimate, so it takes the core that simulating and compiling leave.
            division = pool.submit(copy_context().run, make_patches, standardised, self.usable)
            self._standardise_estimates(family, method, estimates.only(self.usable), ratio)
        self.patches = division.result()
        self._outlier_variance = np.zeros_like(self._values)

        all_patches = np.arange(len(self.patches.seeds))
        self.dependence: Dependence = self.map_patches(kriging.error_dependence, all_patches)
        self.priors = self._fit_priors()
        evidence = self.map_patches(
            kriging.variance_factor_evidence,
            all_patches,
            per_patch=(self.dependence,),
            shared=(self.priors,),
        )
        self.variance_factors = mean_variance_factors(evidence)
        self._allow_for_outliers(all_patches)

    @property
    def disagrees(self) -> Bool[np.ndarray, " sites"]:
        """Whether each site's estimate is far from what its neighbours predict."""
        return self.surprise > _DISAGREEMENT_SCORE

    def spots(self, sites: Int[np.ndarray, "..."], detours: np.ndarray | None = None) -> Spots:
        """Return the sites' locations, by default with the detours within their own patches."""
        if detours is None:
            detours = self.patches.member_detours[sites]
        return Spots(
            points=self.points[sites],
            detours=detours,
            covariates=self.covariates[sites],
            number=sites,
            outlier_variance=self._outlier_variance[sites],
        )

    def place(
        self, places: Places
    ) -> tuple[Spots, Int[np.ndarray, " places"], Float[np.ndarray, " places"]]:
        """Locate new places on the map. Each takes the patch and the detours of its nearest site.

        Returns:
            Their locations, the site nearest to each, and the distance to it in the units of
            `places`.
        """
        from scipy.spatial import KDTree

        points = places.points / self.spacing
        covariates = self._standardise_covariates(places.covariates)
        distance, nearest_site = KDTree(self.points).query(points)
        covariate_gaps = np.abs(covariates - self.covariates[nearest_site])
        has_same_covariates = (covariate_gaps < _SAME_PLACE_TOLERANCE).all(1)
        is_site = (distance < _SAME_PLACE_TOLERANCE) & has_same_covariates
        new_numbers = len(self.points) + np.arange(len(points))
        spots = Spots(
            points=points,
            detours=self.patches.member_detours[nearest_site],
            covariates=covariates,
            number=np.where(is_site, nearest_site, new_numbers),
            outlier_variance=is_site[:, None] * self._outlier_variance[nearest_site],
        )
        return spots, nearest_site, distance * self.spacing

    def posterior(
        self, spots: Spots, sites: Int[np.ndarray, " places"]
    ) -> tuple[Float[np.ndarray, "places fields"], Float[np.ndarray, "places fields fields"]]:
        """Return the mean and covariance of the fields at each location, in the data's units.

        Each is estimated in the patch of its entry in `sites`. The mean is NaN in a basin that has
        too few usable sites.
        """
        patch_of_spot = self.patches.patch_of_site[sites]
        rows, _ = grouped(patch_of_spot, MAX_MEMBERS)
        mean, covariance = self.map_posterior(
            kriging.posterior, patch_of_spot[rows[:, 0]], spots.take(rows)
        )
        present = rows >= 0
        original_order = np.argsort(rows[present])
        mean = mean[present][original_order]
        covariance = covariance[present][original_order]
        mean[~self.in_company[sites]] = np.nan
        return self.centre + self.unit * mean, self.unit[:, None] * covariance * self.unit

    def parameters(self, mean: Float[np.ndarray, "places fields"]) -> Float[np.ndarray, "places 3"]:
        """Convert the fields to (loc, scale, shape)."""
        return batch_map(Link.theta, (mean,), mean.shape[:1], static=(self.link,))

    def too_short(self, periods: np.ndarray) -> Bool[np.ndarray, " periods"]:
        """Whether each period is so short that its level lies below most sites' thresholds."""
        return (self.rate * periods <= 1) & self.link.family.uses_threshold

    def variates(self, periods: np.ndarray) -> Float[np.ndarray, " periods"]:
        """Convert return periods in years to the family's reduced variates."""
        family = self.link.family
        if family.uses_threshold:
            return np.log(self.rate * periods)
        return np.asarray(family.period_variate(jnp.asarray(periods), jnp.ones(())))

    def levels(
        self,
        mean: Float[np.ndarray, "places fields"],
        covariance: Float[np.ndarray, "places fields fields"],
        periods: np.ndarray,
        level: float,
    ) -> Float[np.ndarray, "places periods 3"]:
        """Return each return level, with its lower and upper limits at the confidence `level`."""
        return batch_map(
            levels_with_limits,
            (mean, covariance),
            mean.shape[:1],
            static=(self.link, level),
            shared=(self.variates(periods),),
        )

    def predictive_levels(
        self,
        mean: Float[np.ndarray, "places fields"],
        covariance: Float[np.ndarray, "places fields fields"],
        periods: np.ndarray,
    ) -> Float[np.ndarray, "places periods"]:
        """Return the levels that are exceeded once in each period, on average over the posterior."""
        return batch_map(
            predictive_levels,
            (mean, covariance),
            mean.shape[:1],
            static=(self.link,),
            shared=(self.variates(periods),),
            where=np.isfinite(mean).all(1),
            elements=NODE_COUNT * len(periods),
        )

    def map_patches(
        self,
        function: Callable[..., PyTree],
        patches: Int[np.ndarray, " rows"],
        *,
        per_patch: tuple[PyTree, ...] = (),
        per_row: tuple[PyTree, ...] = (),
        shared: tuple[PyTree, ...] = (),
    ) -> PyTree:
        """Apply `function(data, *per_patch, *per_row, *shared)` to patches, a batch at a time.

        Args:
            function: A pure function of one patch's `PatchData`.
            patches: The patches, in any order and with any repeats.
            per_patch: Arguments with a leading axis over all the patches of the map.
            per_row: Arguments with a leading axis that matches `patches`.
            shared: Arguments that are the same for every patch.
        """
        results = []
        for first in range(0, len(patches), _PATCHES_PER_BATCH):
            rows = np.arange(first, min(first + _PATCHES_PER_BATCH, len(patches)))
            batch = patches[rows]
            arguments = (self._patch_data(batch), *_take(per_patch, batch), *_take(per_row, rows))
            result = batch_map(
                function,
                arguments,
                rows.shape,
                shared=shared,
                elements=CONDITIONING_SITES**2,
                on_cpu=1,
            )
            results.append(result)
        return jax.tree.map(lambda *batches: np.concatenate(batches), *results)

    def map_posterior(
        self, function: Callable[..., PyTree], patches: Int[np.ndarray, " rows"], targets: Spots
    ) -> PyTree:
        """Apply a function with the arguments of `kriging.posterior`, to a row of targets a patch."""
        return self.map_patches(
            function,
            patches,
            per_patch=(self.dependence, self.variance_factors),
            per_row=(targets,),
            shared=(self.priors,),
        )

    def _patch_data(self, patches: Int[np.ndarray, " rows"]) -> PatchData:
        sites = self.patches.conditioning[patches]
        return PatchData(
            spots=self.spots(sites, self.patches.conditioning_detours[patches]),
            values=self._values[sites],
            loadings=self._loadings[sites],
            years=np.where(sites >= 0, self._years[sites], 1.0),
            bits=self._bits[sites, : self.link.field_count],
        )

    def _standardise_places(self) -> None:
        """Put positions in units of the typical spacing, and covariates in standard deviations."""
        self.spacing = _typical_spacing(self.places.points[self.usable])
        self.points = self.places.points / self.spacing
        covariates = self.places.covariates[self.usable]
        self._covariate_mean = covariates.mean(0)
        # An infinite unit turns a constant covariate into zeros.
        self._covariate_unit = np.where(np.ptp(covariates, 0) > 0, covariates.std(0), np.inf)
        self.covariates = self._standardise_covariates(self.places.covariates)

    def _standardise_covariates(self, covariates: np.ndarray) -> np.ndarray:
        return (covariates - self._covariate_mean) / self._covariate_unit

    def _standardise_estimates(
        self, family: Family, method: str, estimates: Estimates, ratio: bool | None
    ) -> None:
        """Turn the usable sites' estimates into unbiased standardised fields, with error loadings."""
        site_count = len(estimates.n)
        if family.uses_threshold:
            self.rate = float(np.quantile(estimates.rate, 0.25))
            log_rate_ratio = np.log(estimates.rate / self.rate)
        else:
            self.rate = 1.0
            log_rate_ratio = np.zeros(site_count)

        self.link = _choose_link(family, estimates.theta, log_rate_ratio, ratio)
        values = batch_map(
            _fields_at_common_rate,
            (estimates.theta, log_rate_ratio),
            (site_count,),
            static=(self.link,),
        )
        search = NeighbourSearch.within_basins(self.points[self.usable], self._basins[self.usable])
        pilot = _pilot_fields(values, estimates.n, search)
        bias, loadings = error_moments(self.link, method, pilot, estimates.n, log_rate_ratio)
        values -= bias

        self.centre = values.mean(0)
        mean_error_variance = (loadings**2).sum(2).mean(0)
        self.unit = np.sqrt(np.maximum(values.var(0), mean_error_variance))
        field_count = self.link.field_count
        self._values = np.zeros((len(self.usable), field_count))
        self._values[self.usable] = (values - self.centre) / self.unit
        self._loadings = np.zeros((len(self.usable), field_count, field_count))
        self._loadings[self.usable] = loadings / self.unit[:, None]

    def _fit_priors(self) -> FieldPrior:
        """Fit each field's hyperparameters to a few patches, and stack them."""
        patches = self._training_patches()
        error_covariances, values = self.map_patches(
            _errors_and_values, patches, per_patch=(self.dependence,)
        )
        spots = self._patch_data(patches).spots
        sites = spots.number[spots.present]
        weight = len(np.unique(sites)) / len(sites)
        distances = np.where(spots.present, chord(spots.points, spots.points[:, :1]), 0)
        extent = max(float(np.median(distances.max(1))), 2.0)

        def fit_field(field: int) -> FieldPrior:
            training = TrainingPatches(spots, error_covariances[:, field], values[:, field])
            # The precision is a setting of each thread.
            with jax.enable_x64(True):
                return fit_prior(training, weight, extent)

        with ThreadPoolExecutor(self.link.field_count) as pool:
            priors = list(pool.map(fit_field, range(self.link.field_count)))
        return jax.tree.map(lambda *fields: np.stack(fields), *priors)

    def _training_patches(self) -> Int[np.ndarray, " patches"]:
        """Choose well-informed patches across the map: a power of two, so that few sizes compile."""
        sizes = (self.patches.conditioning >= 0).sum(1)
        well_informed = np.flatnonzero(sizes >= sizes.max() / 4)
        count = np.clip(self.usable.sum() / MAX_MEMBERS, 1, _MAX_TRAINING_PATCHES)
        count = 2 ** int(np.log2(count))
        centres = self.points[self.patches.seeds[well_informed]]
        return well_informed[spread_evenly(centres, count)]

    def _allow_for_outliers(self, all_patches: Int[np.ndarray, " patches"]) -> None:
        """Give a site far from its neighbours variance of its own, so that it keeps its value."""
        residuals, variances = self.map_patches(
            kriging.leave_one_out,
            all_patches,
            per_patch=(self.dependence, self.variance_factors),
            shared=(self.priors,),
        )
        leading_sites = self.patches.conditioning[:, :MAX_MEMBERS]
        is_in_patch = self.patches.patch_of_site[leading_sites] == all_patches[:, None]
        is_member = (leading_sites >= 0) & is_in_patch
        sites = leading_sites[is_member]

        excess_variance = np.maximum(residuals**2 - _OUTLIER_SCORE**2 * variances, 0)
        self._outlier_variance[sites] = excess_variance[is_member]
        largest_scores = np.abs(residuals / np.sqrt(variances)).max(2)
        self.surprise = np.full(len(self.usable), np.nan)
        self.surprise[sites] = largest_scores[is_member]


def _take(tree: PyTree, rows: np.ndarray) -> PyTree:
    return jax.tree.map(lambda array: array[rows], tree)


def _errors_and_values(
    data: PatchData, dependence: Dependence
) -> tuple[Float[Array, "fields n n"], Float[Array, "fields n"]]:
    return kriging.error_covariances(data, dependence), data.centred


def _fields_at_common_rate(link: Link, theta: Theta, log_rate_ratio: Scalar) -> Fields:
    return link.fields(link.shift_location(theta, log_rate_ratio))


def _typical_spacing(points: Points) -> float:
    """Return the median distance from a position to the nearest different one."""
    from scipy.spatial import KDTree

    distinct = np.unique(points, axis=0)
    if len(distinct) < 2:
        raise ValueError("all the sites are at one place, so there is nothing to smooth over")
    stride = math.ceil(len(distinct) / _MAX_SITES_FOR_SPACING)
    # A point's nearest is itself, so this asks for the second nearest.
    distances, _ = KDTree(distinct).query(distinct[::stride], [2])
    return float(np.median(distances))


def _choose_link(
    family: Family,
    theta: Float[np.ndarray, "sites 3"],
    log_rate_ratio: Float[np.ndarray, " sites"],
    ratio: bool | None,
) -> Link:
    """Take the index-flood link if the values have a true zero, and every loc is well above it."""
    at_common_rate = batch_map(
        Link.shift_location,
        (theta, log_rate_ratio),
        log_rate_ratio.shape,
        static=(Link(family, ratio=False),),
    )
    loc, scale, _ = at_common_rate.T
    if ratio is None:
        is_near_zero = np.median(scale / np.abs(loc)) > _MIN_SCALE_TO_LOC
        varies_twofold = loc.max() > 2 * loc.min()
        ratio = bool(is_near_zero or varies_twofold)
    is_clearly_positive = bool((loc > scale / 4).all())
    return Link(family, ratio and is_clearly_positive)


def _pilot_fields(
    values: Float[np.ndarray, "sites fields"], n: np.ndarray, search: NeighbourSearch
) -> Float[np.ndarray, "sites fields"]:
    """Return rough fields at which to simulate each site's errors.

    A site keeps its own location. It takes its neighbours' scale, as far as its own estimate
    allows, and their shape.
    """
    sites = np.arange(len(values))
    neighbours = search.nearest(sites, among=sites, count=_PILOT_NEIGHBOURS)
    weights = np.where(neighbours >= 0, n[neighbours], 0)

    def neighbours_mean(field: int) -> np.ndarray:
        return (weights * values[neighbours, field]).sum(1) / weights.sum(1)

    pilot = values.copy()
    # About three standard errors of a log scale.
    tolerance = 3 / np.sqrt(n)
    pilot[:, 1] = np.clip(neighbours_mean(1), values[:, 1] - tolerance, values[:, 1] + tolerance)
    if values.shape[1] == 2:
        return pilot

    pilot[:, 2] = neighbours_mean(2)
    # Near neighbours share a site's error in the shape, so that is averaged again further afield.
    thinned = spread_evenly(search.points, math.ceil(len(sites) / 8))
    distant = search.nearest(sites, among=thinned, count=_PILOT_NEIGHBOURS)
    distant = np.column_stack([sites, distant])
    pilot[:, 2:] = pilot[distant, 2:].mean(1, where=distant[..., None] >= 0)
    return pilot
