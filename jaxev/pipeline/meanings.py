"""What a result's variables mean: a title and units for each, with the usual ones by name."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

if TYPE_CHECKING:
    from jaxev.distributions import Family

# In `units_of`, the variable that was analysed.
MAIN = ""
PREDICTIVE_LEVEL = "predictive_level"
HALF_SAMPLES = ("half_samples_1", "half_samples_2", "half_samples_3")


@dataclass(frozen=True)
class Meaning:
    """What a variable's values are.

    Attributes:
        title: What they are, in a few words.
        units: Their units, where those are known.
        units_of: The input variable whose units they have, or `MAIN` for the one that was
            analysed. `Results` fills in `units` from it.
        per: A unit by which those units are divided, such as "h" for an intensity.
        units_by: In a table whose rows are of different input variables, the column that names
            the variable of each row.
        codes: Whether integers are the codes of a `Status`, or sums of `Caution` flags.
    """

    title: str
    units: str | None = None
    units_of: str | None = None
    per: str | None = None
    units_by: str | None = None
    codes: Literal["status", "caution"] | None = None

    def limit(self, side: str) -> Self:
        """The meaning of its "lower" or "upper" limit."""
        return replace(self, title=f"{side} limit of the {self.title}")

    def predictive(self) -> Self:
        """The meaning of the predictive level that goes with it."""
        return replace(self, title=f"predictive {self.title}")

    def in_units(self, units: str | None) -> Self:
        """This meaning, where the input variable has these units."""
        if units is None:
            return self
        if self.per is not None:
            units = f"{units} {self.per}-1"
        return replace(self, units=units)


def in_data_units(title: str) -> Meaning:
    """The meaning of values that have the units of the variable that was analysed."""
    return Meaning(title, units_of=MAIN)


RETURN_LEVEL = in_data_units("return level")

_USUAL = {
    "period": Meaning("return period in years"),
    "size": in_data_units("size"),
    "risk": Meaning("chance of an exceedance in the design life"),
    "return_level": RETURN_LEVEL,
    "lower": RETURN_LEVEL.limit("lower"),
    "upper": RETURN_LEVEL.limit("upper"),
    PREDICTIVE_LEVEL: RETURN_LEVEL.predictive(),
    "median": in_data_units("posterior median of the return level"),
    "without_prior": in_data_units("return level by maximum likelihood with no prior"),
    "design": in_data_units("design value, of a set that is exceeded once in the period"),
    "maximum_37.5": in_data_units("37.5% quantile of the maximum in the period"),
    "return_period": Meaning("return period in years"),
    "life_level": in_data_units("level that is exceeded with the risk in the design life"),
    "life_risk": Meaning("chance that the size is exceeded in the design life"),
    "exceedances": Meaning("number of times that the record exceeds the level"),
    "expected_exceedances": Meaning("expected number of times that the record exceeds the level"),
    "unknown_exceedances": Meaning("number of further values that may exceed the level"),
    "censored_below": in_data_units("level under which values count only as being under it"),
    "fit_p_value": Meaning("p-value of a smooth test of fit"),
    "loc": in_data_units("location"),
    "scale": in_data_units("scale"),
    "threshold": in_data_units("threshold"),
    "xi": Meaning("tail index, positive for a heavy tail"),
    "lam": Meaning("Box-Cox power"),
    "slope": Meaning("change in the transformed shape for each unit of the Box-Cox power"),
    "ratio": Meaning("posterior median level over the three-parameter ML level"),
    "loglik_per_peak": Meaning("posterior median log-likelihood for each peak"),
    "poor_fit": Meaning("1 where the p-value of the test of fit is under 0.01"),
    "under_threshold": Meaning("1 where the level lies under a part of the threshold"),
    "peak_direction": Meaning("centre of the selected sector in degrees"),
    "retained": Meaning("share of the block maxima over the threshold that the selection keeps"),
    "k": Meaning("Weibull exponent"),
    "trend": Meaning("change in the location for each unit of the covariate"),
    "trend_p_value": Meaning("p-value of the likelihood-ratio test against no trend"),
    "p_value": Meaning("p-value of the test of fit"),
    "aic": Meaning("Akaike's information criterion"),
    "kappa": Meaning("power of the extended GPD"),
    "loglik": Meaning("log-likelihood"),
    "n": Meaning("number of extremes"),
    "years": Meaning("observed length of the record in years"),
    "span_years": Meaning("years from the first value to the last"),
    "cautions": Meaning("what deserves a second look", codes="caution"),
    "status": Meaning("outcome of the fit", codes="status"),
    "interval_status": Meaning("outcome of the interval", codes="status"),
    "failures": Meaning("bootstrap resamples with no estimate"),
    "edge_mass": Meaning("posterior mass at the edge of the grid"),
    "rhat": Meaning("largest R-hat"),
    "ess": Meaning("least effective sample size"),
    "acceptance": Meaning("acceptance rate"),
    "rate": Meaning("peaks a year over the threshold"),
    "surprise": Meaning("standard deviations between the site and what its neighbours predict"),
    "distance": Meaning("distance to the nearest site, in km or in the units of x and y"),
    "land": Meaning("true where nothing is estimated, and across which nothing is smoothed"),
    "mesh_faces": Meaning("nodes of each face, counted from 0"),
    **dict.fromkeys(HALF_SAMPLES, Meaning("signs of the error in half-samples of years, as bits")),
}
for _answer in ("return_period", "life_level", "life_risk"):
    _USUAL[f"{_answer}_lower"] = _USUAL[_answer].limit("lower")
    _USUAL[f"{_answer}_upper"] = _USUAL[_answer].limit("upper")


def meaning_of(name: str) -> Meaning:
    """The meaning of a usual name. Any other, such as a user's parameter, is its own title."""
    return _USUAL.get(name) or Meaning(name)


def parameter_meaning(name: str, family: "Family | None") -> Meaning:
    """The meaning of a family's parameter. One that is of logarithms has no units."""
    meaning = meaning_of(name)
    if meaning.units_of is None or name == "threshold" or family is None or family.of_logs is None:
        return meaning
    return Meaning(f"{meaning.title} of the logarithms")


def by_group(name: str, group: str) -> Meaning:
    """The meaning of a usual name, where it is given for each "sector" or "month"."""
    meaning = meaning_of(name)
    return replace(meaning, title=f"{meaning.title} by {group}")
