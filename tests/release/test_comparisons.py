"""The comparisons let a gain pass and catch a loss. If they were blind, all else here would pass."""

import pytest

from tests.release.figures import differences
from tests.release.interface import broken_calls, parameters_of

RECORDED = {"n": 21, "rows": [{"upper": 12.0, "status": "ok"}], "warnings": ["a doubt"]}


def count_differences(changes, margins=None):
    return len(list(differences(RECORDED, RECORDED | changes, 1e-4, margins)))


def test_new_keys_other_warnings_and_small_errors_pass():
    row = {"upper": 12.0001, "status": "ok", "new": 1}
    assert count_differences({"rows": [row], "warnings": [], "new": 2}) == 0


@pytest.mark.parametrize(
    "changes",
    [
        {"n": 22},
        {"n": 21.0},
        {"warnings": "a doubt"},
        {"rows": []},
        {"rows": [{"upper": 12.0}]},
        {"rows": [{"upper": 12.01, "status": "ok"}]},
        {"rows": [{"upper": None, "status": "ok"}]},
        {"rows": [{"upper": 12.0, "status": "boundary"}]},
    ],
)
def test_a_changed_result_is_caught(changes):
    assert count_differences(changes) == 1


def test_a_margin_serves_its_own_column_alone():
    moved = {"rows": [{"upper": 12.4, "status": "ok"}]}
    assert count_differences(moved, {"/rows/upper": 0.5}) == 0
    assert count_differences(moved, {"/rows/lower": 0.5}) == 1


@pytest.mark.parametrize(
    ("function", "is_broken"),
    [
        (lambda values, model="gev", seed=0, new=1, **more: None, False),
        (lambda values, model="gev", *, seed=0: None, True),
        (lambda values, model="gpd", *, seed=0, **more: None, True),
        (lambda values, new=1, model="gev", *, seed=0, **more: None, True),
        (lambda values, *, model="gev", seed=0, **more: None, True),
        (lambda values, /, model="gev", *, seed=0, **more: None, True),
        (lambda values, model="gev", **more: None, True),
        (lambda values, model="gev", *, new, seed=0, **more: None, True),
    ],
)
def test_a_signature_may_only_gain(function, is_broken):
    recorded = parameters_of(lambda values, model="gev", *, seed=0, **more: None)
    assert bool(list(broken_calls(recorded, function))) == is_broken
