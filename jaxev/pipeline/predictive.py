"""What a predictive level rests on, in the words that go wherever it is shown."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

from jaxev.estimates.estimate import Estimate
from jaxev.methods.predictive.draws import DrawSource, takes_weak_prior
from jaxev.models.named_priors import WEAK_PRIOR
from jaxev.models.priors import describe_prior
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL, Meaning
from jaxev.pipeline.results import PREDICTIVE, PREDICTIVE_PRIOR, Results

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
        is_sampled = source not in (DrawSource.OWN, DrawSource.NORMAL)
        if is_sampled and takes_weak_prior(estimate.kernel):
            weak = cls.weak()
            if not chosen:
                return weak
            return cls(
                f"under the prior {chosen} times the weak prior {weak.prior}",
                f"{weak.prior}, {chosen}",
            )
        if chosen:
            return cls(f"under the prior {chosen}", chosen)
        if estimate.is_posterior:
            return cls("from the posterior")
        if is_sampled:
            return cls("under a flat prior")
        return cls(f"from {source.value}")

    @classmethod
    def of_several(cls, estimates: Mapping[str, Estimate]) -> Self:
        """The basis of several fits by name, which says for which each part of it holds."""
        names_by_basis = defaultdict(list)
        for name, estimate in estimates.items():
            names_by_basis[cls.of(estimate)].append(name)
        if len(names_by_basis) == 1:
            return next(iter(names_by_basis))
        words = []
        priors = []
        for basis, names in names_by_basis.items():
            words.append(f"{basis.words} for {', '.join(names)}")
            if basis.prior is not None:
                priors.append(f"{basis.prior} for {', '.join(names)}")
        return cls("; ".join(words), "; ".join(priors) or None)

    def meaning(self, of: Meaning) -> Meaning:
        """The meaning of the predictive level that goes with a level of this meaning."""
        return replace(of, title=f"{of.predictive().title}, {self.words}")

    def label_variables(self, results: Results) -> None:
        """Put the basis in the facts of some results, and in the titles of their predictive levels."""
        results.facts[PREDICTIVE_PRIOR] = self.prior
        for name, variable in results.variables.items():
            if name.endswith((PREDICTIVE_LEVEL, PREDICTIVE)):
                meaning = replace(variable.meaning, title=f"{variable.title}, {self.words}")
                results.variables[name] = replace(variable, meaning=meaning)

    @property
    def label(self) -> str:
        """A short name for the predictive level, as in a legend."""
        if self.prior == _WEAK_TEXT:
            return "predictive level (weak prior on xi)"
        if self.prior is not None and _WEAK_TEXT in self.prior:
            return "predictive level (given and weak priors)"
        return "predictive level"

    @property
    def sentences(self) -> str:
        """What a report says of its predictive levels."""
        return f"The predictive levels are {self.words}. {WHICH_LEVEL.capitalize()}."

    def explain_in(self, results: Results) -> None:
        """Do both `label_variables` and `describe_in`, once a site's tables are all there."""
        self.label_variables(results)
        self.describe_in(results)

    def describe_in(self, results: Results) -> None:
        """Add the basis to the summary and the facts of some results, once those are set."""
        results.summary["Predictive"] = f"{self.words}\n{WHICH_LEVEL}"
        results.facts[PREDICTIVE_PRIOR] = self.prior
