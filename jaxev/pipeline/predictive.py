"""What a predictive level rests on, in the words that go wherever it is shown."""

from dataclasses import replace
from typing import NamedTuple, Self

from jaxev.estimates.estimate import Estimate
from jaxev.methods.predictive.draws import DrawSource, takes_weak_prior
from jaxev.models.named_priors import WEAK_PRIOR
from jaxev.models.priors import describe_prior
from jaxev.pipeline.meanings import Meaning
from jaxev.pipeline.results import PREDICTIVE_PRIOR, Results

WHICH_LEVEL = (
    "design to the predictive level, which allows for the error in the fit, and quote the "
    "estimate where a design code asks for the fitted level"
)
_WEAK_TEXT = describe_prior({"xi": WEAK_PRIOR})


class PredictiveBasis(NamedTuple):
    """What a predictive level rests on.

    Attributes:
        words: A phrase that follows "predictive level", such as "under a flat prior".
        prior: The prior as text, or None if there is none but a flat one.
    """

    words: str
    prior: str | None = None

    @classmethod
    def weak(cls) -> Self:
        """The basis of a level that rests on the weak prior alone."""
        return cls(f"under the weak prior {_WEAK_TEXT}", _WEAK_TEXT)

    @classmethod
    def of(cls, estimate: Estimate) -> Self:
        """The basis of `jaxev.predictive_level` for an estimate."""
        estimate = estimate.unwrapped()
        source = DrawSource.of(estimate)
        chosen = describe_prior(estimate.prior)
        is_sampled = source in (DrawSource.NODES, DrawSource.IMPORTANCE)
        if is_sampled and takes_weak_prior(estimate.kernel):
            weak = cls.weak()
            if not chosen:
                return weak
            return cls(f"{weak.words}, with {chosen}", f"{weak.prior}, {chosen}")
        if chosen:
            return cls(f"under the prior {chosen}", chosen)
        if estimate.is_posterior:
            return cls("from the posterior")
        if is_sampled:
            return cls("under a flat prior")
        return cls(f"from {source.value}")

    def meaning(self, of: Meaning) -> Meaning:
        """The meaning of the predictive level that goes with a level of this meaning."""
        return replace(of, title=f"predictive {of.title}, {self.words}")

    def describe_in(self, results: Results) -> None:
        """Add the basis to the summary and the facts of some results, once those are set."""
        results.summary["Predictive"] = f"{self.words}\n{WHICH_LEVEL}"
        results.facts[PREDICTIVE_PRIOR] = self.prior
