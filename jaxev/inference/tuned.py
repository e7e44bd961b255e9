"""Estimates for a batch of prepared samples, by the kernels of a stationary family."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxev.distributions import GEV, Family
from jaxev.extremes.sample import Estimate, Sample, has_estimate, in_logs, screen
from jaxev.inference import mle
from jaxev.inference.least_squares import LEAST_SQUARES, fit_least_squares
from jaxev.inference.product_moments import fit_product_moments
from jaxev.inference.pwm import fit_moments
from jaxev.inference.sensitivity import attach_derivatives
from jaxev.inference.shortcuts import SHORTCUTS
from jaxev.numerics.batching import batch_map
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric


def estimate(
    family: Family, method: str, sample: Sample, chunk_size: int | None = None
) -> Estimate:
    """Estimates for a batch of prepared samples."""
    if family.of_logs is not None:
        logs, gain = in_logs(family, sample)
        found = estimate(family.of_logs, method, logs, chunk_size)
        return found._replace(loglik=found.loglik - gain)
    xp, shape, single = namespace(sample), np.shape(sample.n), family.observation_family()
    status = screen(family, sample)
    usable = status == int(Status.OK)
    missing = xp.full((*shape, 3), np.nan, sample.values.dtype)
    result = Estimate(missing, missing[..., 0], status)

    def revise(
        function: Any, rows: tuple, where: Numeric, *static: Any, shared: tuple = ()
    ) -> Estimate:
        return batch_map(
            function,
            rows,
            shape,
            static=static,
            shared=shared,
            where=where,
            otherwise=result,
            chunk_size=chunk_size,
        )

    if method in LEAST_SQUARES:
        result = revise(fit_least_squares, (sample,), usable, LEAST_SQUARES[method])
    elif method == "moments":
        result = revise(fit_product_moments, (sample,), usable, single)
    elif method != "mle":
        result = revise(fit_moments, (sample,), usable, single, method == "pwm-plotting")
    else:
        data = jax.lax.stop_gradient(sample) if is_traced(sample) else sample
        pending = usable
        # Under a trace, each pass would be compiled apart.
        passes: list[tuple[Any, int]] = [(mle.fit_from_moments, x) for x in mle.QUICK_PASSES]
        if single in SHORTCUTS and not sample.grouped:
            passes = [(mle.fit_by_shortcut, 6), (mle.fit_by_shortcut, 16), passes[-1]]
        for search, iterations in passes[-1:] if is_traced(sample) else passes:
            result = revise(search, (data,), pending, single, shared=(np.int32(iterations),))
            pending = result.status == int(Status.NOT_CONVERGED)
        doubtful = usable & mle.is_doubtful(single, data, result)
        result = revise(mle.fit_from_many_starts, (data, result), doubtful, single)
        result = _without_collapses(single, data, result)
        if is_traced(sample):
            result = revise(
                attach_derivatives, (sample, result), has_estimate(result.status), single
            )
    if single is not family:
        result = revise(_add_count, (sample, result), has_estimate(result.status), family)
    return result


def _without_collapses(family: Family, sample: Sample, result: Estimate) -> Estimate:
    """Ties at a GEV's least value let its likelihood grow without bound as the scale shrinks."""
    if family is not GEV or sample.grouped:
        return result
    xp, xi = namespace(sample, result), result.theta[..., 2]
    suspect = (sample.values[..., :2].max(-1) == sample.values[..., 0]) & ~(xi < 1)
    if xp is np and not suspect.any():
        return result
    inside = np.arange(sample.values.shape[-1]) < sample.n[..., None]
    ties = ((sample.values == sample.values[..., :1]) & inside).sum(-1)
    xi = xp.where(result.status == int(Status.NOT_CONVERGED), family.shape_range[1], xi)
    collapsed = suspect & (ties * (xi + 1) >= 0.999 * sample.n)
    return Estimate(
        xp.where(collapsed[..., None], np.nan, result.theta),
        xp.where(collapsed, np.nan, result.loglik)[()],
        xp.where(collapsed, int(Status.DEGENERATE), result.status).astype(result.status.dtype)[()],
    )


def _add_count(family: Family, sample: Sample, single: Estimate) -> Estimate:
    """The rate's estimate is n / years whatever the sizes are, so the two fits only combine."""
    observation = family.observation_family().from_theta(single.theta)
    model = family.from_observation(observation, sample.rate)
    count = sample.n * (jnp.log(sample.rate) - 1)
    return Estimate(model.theta, single.loglik + count, single.status)
