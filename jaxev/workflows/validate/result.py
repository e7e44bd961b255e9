"""The result of a validation."""

from dataclasses import dataclass

import pandas as pd

from jaxev.pipeline.findings import Findings
from jaxev.pipeline.meanings import Meaning
from jaxev.pipeline.results import Results
from jaxev.workflows.validate import WORKFLOW

_LABELS = ["split", "period", "method", "level"]
_STATISTICS = {
    "exceeded": "share of the held-out years that exceed the level",
    "quantile_score": "mean quantile score, in standard deviations of the yearly extremes",
    "quantile_ratio": "quantile score over that of the base's estimate",
    "crps": "mean CRPS, in standard deviations of the yearly extremes",
    "crps_ratio": "CRPS over that of the base's estimate",
}
_MEANINGS = {
    "split": Meaning("how the years are split: at random, or in order of time"),
    "method": Meaning("name of the settings"),
    "level": Meaning("which level is scored: the estimate, or the predictive one"),
    "held_out": Meaning("number of distinct site-years that are scored"),
    "nominal": Meaning("share of years that should exceed the level"),
    "rank": Meaning("rank by quantile score within the split and period, where 1 is best"),
    **{name: Meaning(title) for name, title in _STATISTICS.items()},
    **{f"{name}_error": Meaning(f"standard error of the {x}") for name, x in _STATISTICS.items()},
}
_SITE_MEANINGS = {
    "n": Meaning("number of yearly extremes"),
    "used": Meaning("whether the site has enough years, and a spread"),
    "splits_left_out": Meaning("number of splits in which some method has no estimate"),
}
_PRINTED_MEANINGS = {
    "exceeded %": Meaning("per cent of the held-out years that exceed the level"),
    "nominal %": Meaning("per cent of years that should exceed the level"),
    "quantile score": _MEANINGS["quantile_ratio"],
    "CRPS": _MEANINGS["crps_ratio"],
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation(Findings):
    """The scores of some methods on held-out years, as `jaxev.validate` gives them.

    Attributes:
        scores: A row for each `split` ("random" or "time"), `period`, `method` and `level`
            ("estimate" or "predictive"). It has the number of site-years `held_out`; the share
            `exceeded`, beside the `nominal`; the `quantile_score` and the `crps`, in standard
            deviations of each site's extremes; those over the base's estimate's, as
            `quantile_ratio` and `crps_ratio`; a standard error for each, such as `crps_error`;
            and the `rank` by quantile score.
        sites: Each `site`'s number of years `n`, whether it is `used`, and the number of
            `splits_left_out` because some method had no estimate.
        methods: Each method in words, by its name. The first is "base".
        predictive_bases: What each method's predictive level rests on, by its name.
        fit_years: The number of each site's years that are fitted.
        splits: The number of random splits.

    Example:
        >>> import jaxev
        >>> maxima = jaxev.GEV(100, 30, 0.1).sample(0, (20, 60))  # simulated
        >>> jaxev.validate(maxima, "gev").methods
        {'base': 'gev by mle'}
    """

    scores: pd.DataFrame
    sites: pd.DataFrame
    methods: dict[str, str]
    predictive_bases: dict[str, str]
    fit_years: int
    splits: int

    def write_into(self, results: Results) -> None:
        results.workflow = WORKFLOW.name
        results.title = "Scores on held-out years"
        results.summary = self._summary()
        results.facts = {
            "fit_years": self.fit_years,
            "splits": self.splits,
            "methods": self.methods,
            "predictive_bases": self.predictive_bases,
        }
        results.add_table(
            "scores", "Scores", self.scores, along=_LABELS, meanings=_MEANINGS, is_printed=False
        )
        results.add_table(
            "sites", "Sites", self.sites, along=["site"], meanings=_SITE_MEANINGS, is_printed=False
        )
        results.add_table(
            "ranking",
            "Scores over those of the base's estimate, with standard errors; less is better",
            self._ranking(),
            meanings=_MEANINGS | _PRINTED_MEANINGS,
            in_json=False,
        )

    def _summary(self) -> dict[str, str]:
        used = self.sites[self.sites["used"]]
        sites = "1 site" if len(used) == 1 else f"{len(used):,} sites"
        kinds = {"random": f"{self.splits:,} at random", "time": "1 in order of time"}
        splits = " and ".join(kinds[kind] for kind in self.scores["split"].unique())
        methods = [f"{name} is {words}" for name, words in self.methods.items()]
        return {
            "Data": f"{used['n'].sum():,} yearly extremes at {sites}",
            "Splits": f"{splits}; each fits {self.fit_years} years of a site, and scores the rest",
            "Methods": "; ".join(methods),
            "Predictive": self._bases_in_words(),
            "Errors": "from resampling whole years, with all sites together, and the random splits",
        }

    def _bases_in_words(self) -> str:
        names_by_basis: dict[str, list[str]] = {}
        for name, basis in self.predictive_bases.items():
            names_by_basis.setdefault(basis, []).append(name)
        if len(names_by_basis) == 1:
            return next(iter(names_by_basis))
        return "; ".join(f"{', '.join(names)}: {x}" for x, names in names_by_basis.items())

    def _ranking(self) -> pd.DataFrame:
        """Return the scores in a table that is narrow enough to print, with the best first."""
        scores = self.scores.sort_values(["split", "period", "rank"], kind="stable")
        table = scores[["split", "period", "rank", "method", "level"]].copy()
        table["nominal %"] = [f"{100 * share:.3g}" for share in scores["nominal"]]
        table["exceeded %"] = _with_errors(scores, "exceeded", factor=100, decimals=2)
        table["quantile score"] = _with_errors(scores, "quantile_ratio")
        table["CRPS"] = _with_errors(scores, "crps_ratio")
        return table


def _with_errors(scores: pd.DataFrame, name: str, factor: int = 1, decimals: int = 3) -> list[str]:
    """Return a column as text, such as "0.912 (0.020)"."""
    cells = []
    for value, error in zip(factor * scores[name], factor * scores[f"{name}_error"], strict=True):
        if pd.isna(error):
            cells.append(f"{value:.{decimals}f}")
        else:
            cells.append(f"{value:.{decimals}f} ({error:.{decimals}f})")
    return cells
