import numpy as np
import pytest

import jaxev
from jaxev.numerics.notes import Severity, collect_notes

pytestmark = pytest.mark.usefixtures("unoptimised")

MAXIMA = jaxev.GEV(10, 2, 0.1).to_scipy().rvs(40, random_state=0)
YEARS = {"year": np.arange(40.0)}


def unused_options(notes):
    return [note.text for note in notes if note.code == "option_unused"]


def test_a_lone_sample_with_no_estimate_has_a_serious_note():
    with collect_notes() as notes:
        jaxev.fit([*MAXIMA, np.inf], "gumbel")
    (note,) = notes
    assert (note.code, note.severity) == ("no_estimate", Severity.SERIOUS)
    assert note.text == "no estimate: the values include an infinity"
    assert note.remedy == "use NaN for a missing value"


@pytest.mark.parametrize(
    "options, subject",
    [
        ({"draws": 500}, "the method 'grid'"),
        ({"chains": 2}, "the method 'grid'"),
        ({"warmup": 500}, "the method 'grid'"),
        ({"lam_range": (0, 2)}, "the model 'exponential'"),
        ({"background": jaxev.Background(YEARS)}, "the model 'exponential'"),
    ],
)
def test_an_option_that_a_grid_does_not_use_is_named(goda, options, subject):
    with collect_notes() as notes:
        jaxev.posterior(goda.values, "exponential", threshold=4, **options)
    (name,) = options
    assert unused_options(notes) == [f"`{name}=` has no effect on {subject}"]


def test_a_sampler_uses_its_own_options_but_not_points(goda):
    with collect_notes() as notes:
        post = jaxev.posterior(
            goda.values, "exponential", threshold=4, method="mh", points=30, draws=20, warmup=20
        )
    assert unused_options(notes) == ["`points=` has no effect on the method 'mh'"]
    assert post.chains["scale"].shape == (4, 20)


def test_a_regression_uses_its_background():
    with collect_notes() as notes:
        jaxev.fit(MAXIMA, "gumbel", covariates=YEARS, background=jaxev.Background(YEARS))
    assert unused_options(notes) == []


def test_warming_does_not_use_a_background():
    model = jaxev.Warming("gumbel", "year")
    with collect_notes() as notes:
        jaxev.fit(MAXIMA, model, covariates=YEARS, background=jaxev.Background(YEARS))
    assert len(unused_options(notes)) == 1


def test_the_thresholds_of_one_sample_are_not_counted_as_sites():
    heavy_tail = 4 + 10.0 ** np.arange(-2, 4)
    with collect_notes() as notes:
        jaxev.aggregate_thresholds(heavy_tail, [3.9, 4.0], points=30)
    (note,) = [note for note in notes if note.code == "mass_at_grid_edge"]
    assert note.sites is None
