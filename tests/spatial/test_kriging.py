"""The algebra of one patch, against the textbook formulas on dense matrices."""

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from jaxev.spatial import kriging
from jaxev.spatial.dependence import Dependence
from jaxev.spatial.patches import CONDITIONING_SITES, MAX_MEMBERS, NEAR_SITES
from jaxev.spatial.prior import FieldPrior, Spots

SITES = 150
TARGETS = np.arange(140, 160)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


class Patch:
    """A random patch with padding. Half of the targets are its sites, and half are new places."""

    def __init__(self, fields):
        rng = np.random.default_rng(fields)
        size = CONDITIONING_SITES
        self.fields = fields
        self.spots = Spots(
            points=rng.uniform(0, 12, (size, 3)),
            detours=rng.uniform(0, 1, (size, 4)),
            covariates=rng.normal(size=(size, 2)),
            number=np.arange(size),
            outlier_variance=rng.uniform(0, 0.1, (size, fields)),
        )
        self.data = kriging.PatchData(
            spots=self.spots._replace(
                number=np.where(np.arange(size) < SITES, np.arange(size), -1)
            ),
            values=rng.normal(size=(size, fields)),
            loadings=np.eye(fields) + 0.2 * rng.normal(size=(size, fields, fields)),
            years=rng.uniform(20, 60, size),
            bits=rng.integers(2**52, size=(size, fields)),
        )
        correlograms = rng.uniform([0.1, 0, 2, 1], [0.4, 0.3, 6, 1.9], (fields, 4))
        self.dependence = Dependence(*correlograms.T, variance_inflation=np.float64(1.2))
        scalars = rng.normal([-0.3, -2, -3, 2, 2, 0], 0.2, (fields, 6))
        self.priors = FieldPrior(*scalars.T, *rng.normal(-1, 0.2, (2, fields, 2)))
        self.factors = rng.uniform(0.5, 2, fields)
        targets = self.spots.take(TARGETS)
        self.arguments = (self.data, self.dependence, self.factors, targets, self.priors)

    def prior(self, field, factor):
        prior = jax.tree.map(np.exp, self.priors.of_field(field))
        points, detours, covariates = self.spots[:3]

        def distances(*coordinates):
            joined = np.hstack(coordinates)
            return np.linalg.norm(joined[:, None] - joined, axis=2)

        space = np.hstack([points * [1, 1, prior.north_weight], detours / 2])
        r = 5**0.5 * distances(space / prior.smooth_length, covariates * prior.covariate_weights)
        smooth = prior.smooth**2 * (1 + r + r**2 / 3) * np.exp(-r)
        rough = prior.rough**2 * np.exp(-distances(space) / prior.rough_length)
        trend = 100 + covariates * prior.slopes**2 @ covariates.T
        return factor * (smooth + rough + prior.nugget**2 * np.eye(len(points))) + trend

    def errors(self, count):
        """Their covariance at the first sites, with shape (fields, sites, fields, sites)."""
        points = self.spots.points[:count]
        years = self.data.years[:count]
        loadings = self.data.loadings[:count]
        nugget, common, length, power = np.array(self.dependence[:4])[:, :, None, None]
        decay = np.exp(-((np.linalg.norm(points[:, None] - points, axis=2) / length) ** power))
        overlap = np.sqrt(np.minimum.outer(years, years) / np.maximum.outer(years, years))
        shared = (1 - nugget) * (common + (1 - common) * decay) * overlap
        return np.einsum("ifc,cij,jgc->figj", loadings, shared + nugget * np.eye(count), loadings)


@pytest.mark.parametrize("fields", [2, 3])
def test_the_posterior_is_that_of_one_dense_system(fields):
    patch = Patch(fields)
    priors = [
        patch.prior(field, factor) + np.diag(patch.spots.outlier_variance[:, field])
        for field, factor in enumerate(patch.factors)
    ]
    observed = block_diag(*(prior[:SITES, :SITES] for prior in priors))
    observed += patch.errors(SITES).reshape(observed.shape)
    cross = block_diag(*(prior[TARGETS, :SITES] for prior in priors))
    weights = np.linalg.solve(observed, cross.T).T
    local_mean = patch.data.values[:NEAR_SITES].mean(0)
    anomalies = weights @ (patch.data.values[:SITES] - local_mean).T.ravel()
    joint = block_diag(*(prior[np.ix_(TARGETS, TARGETS)] for prior in priors)) - weights @ cross.T
    joint = joint.reshape(fields, len(TARGETS), fields, len(TARGETS))

    mean, covariance = jax.jit(kriging.posterior)(*patch.arguments)
    np.testing.assert_allclose(mean, local_mean + anomalies.reshape(fields, -1).T, atol=1e-8)
    np.testing.assert_allclose(covariance, 1.2 * np.einsum("figi->ifg", joint), atol=1e-8)
    np.testing.assert_allclose(
        jax.jit(kriging.joint_covariance)(*patch.arguments), joint, atol=1e-8
    )


def test_evidence_and_left_out_residuals_are_those_of_the_near_sites():
    patch = Patch(3)
    given = (patch.data, patch.dependence)
    evidence = jax.jit(kriging.variance_factor_evidence)(*given, patch.priors)
    residuals, variances = jax.jit(kriging.leave_one_out)(*given, patch.factors, patch.priors)
    near = slice(NEAR_SITES)
    for field in range(3):
        errors = patch.errors(NEAR_SITES)[field, :, field]
        values = patch.data.values[near, field] - patch.data.values[near, field].mean()
        densities = [
            multivariate_normal(cov=patch.prior(field, factor)[near, near] + errors).logpdf(values)
            for factor in kriging.VARIANCE_FACTORS
        ]
        np.testing.assert_allclose(np.diff(evidence[field]), np.diff(densities), atol=1e-5)
        precision = np.linalg.inv(patch.prior(field, patch.factors[field])[near, near] + errors)
        variance = 1 / np.diag(precision)[:MAX_MEMBERS]
        residual = variance * (precision @ values)[:MAX_MEMBERS]
        np.testing.assert_allclose(variances[:, field], variance, atol=1e-8)
        np.testing.assert_allclose(residuals[:, field], residual, atol=1e-7)


def test_the_posterior_exports_for_cuda_and_stays_on_the_device():
    exported = jax.export.export(jax.jit(kriging.posterior), platforms=["cuda"])
    assert "callback" not in exported(*Patch(3).arguments).mlir_module()
