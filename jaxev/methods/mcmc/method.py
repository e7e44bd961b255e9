"""`MCMC`, which runs one driver in whichever coordinates suit the model."""

from jaxtyping import Array

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.methods.backfit import Backfit
from jaxev.methods.base import Method, Mode
from jaxev.methods.family_posterior import logs_have_no_posterior, run_for_family
from jaxev.methods.mcmc.any_model import sample_any_model
from jaxev.methods.mcmc.boxcox import BOXCOX_SAMPLERS, sample_boxcox
from jaxev.methods.mcmc.family import sample_family
from jaxev.methods.mcmc.options import ChainOptions
from jaxev.methods.mcmc.smooth import sample_with_roughness
from jaxev.methods.ml import ML, ONLY_SAMPLED
from jaxev.methods.penalised.parts import why_not_separable
from jaxev.models.base import Model
from jaxev.models.boxcox import NO_EXTRAS, BoxCox


class MCMC(ChainOptions):
    """A posterior by Markov chain Monte Carlo: "hmc", "mh", "mmala", "nuts" or "independence".

    The chains mix well if R-hat < 1.05, there are 400 effective draws, and at most 1% of the steps
    diverge. Otherwise the status is `not_converged`, and there is a warning.

    Args:
        kernel: "mh" (a random walk), "mmala" (manifold MALA) or "nuts" for any model; "hmc" for all
            but a family with one shape; and for "boxcox-pp", "independence", "mh" or "nuts".
        draws: The number that each chain keeps.
        warmup: The steps of tuning before them. With `sample_roughness`, each is `thin` steps.
            "independence" needs no tuning, and has a short fixed burn-in instead.
        chains: The number of chains.
        thin: The steps between kept draws. By default it suits the kernel.
        sample_roughness: Draw the roughness of smooth terms too, in place of holding it where ML
            puts it. It is for a regression of the GEV, or of the GPD with no terms in `loc`.
            Unless `thin` is given, chains that mix poorly then run on, for up to thirteen times
            their first length.

    Raises:
        ValueError: For an unknown kernel, fewer than 2 chains, or fewer than 20 draws or steps of
            warm-up.

    Example:
        >>> import jaxev
        >>> sampler = jaxev.MCMC("mmala", draws=500)  # for `method=` of `jaxev.posterior`
        >>> sampler.name, sampler.chains
        ('mmala', 4)
    """

    def cannot(self, model: Model, sample: Sample) -> str | None:
        """Refuse a model that this kernel is not for. See `Method.cannot`."""
        if isinstance(model, BoxCox):
            if self.kernel not in BOXCOX_SAMPLERS:
                return ONLY_SAMPLED
            if sample.grouped:
                return NO_EXTRAS
            return None
        if self.kernel == "independence":
            return f"method 'independence' is for the model 'boxcox-pp', not {model.name!r}"
        if self.sample_roughness:
            return why_not_separable(model, "sampling the roughness")
        if self.kernel == "hmc" and model._tuned_family is not None:
            reason = f"{model.name} has samplers of its own: use mh, mmala or nuts"
            return logs_have_no_posterior(model) or reason
        return logs_have_no_posterior(model)

    def run(self, model: Model, sample: Sample, key: Array) -> Estimate:
        """Run each sample's chains, and warn if any mix poorly. See `Method.run`."""
        if isinstance(model, BoxCox):
            estimate = sample_boxcox(self, model, sample, key)
        elif self.sample_roughness:
            estimate = sample_with_roughness(self, model, sample, key)
        elif model._tuned_family is not None:
            estimate = run_for_family(self, sample_family, model, sample, key)
        else:
            estimate = sample_any_model(self, model, sample, key)
        assert estimate.diagnostics is not None
        estimate.diagnostics.warn()
        return estimate

    def point_method(self, estimate: Estimate) -> Method:
        """Return `ML` if the chains started from its fit, and otherwise the posterior's mode."""
        if estimate.curvature is None:
            return Mode()
        return ML()

    def threshold_method(self) -> Method | None:
        """Return `Backfit` for a smooth threshold if the roughness is sampled, and otherwise None."""
        if self.sample_roughness:
            return Backfit()
        return None
