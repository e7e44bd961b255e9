"""A stored class cannot change unless the table of the stored format changes with it."""

import dataclasses
import enum
from functools import cached_property
from pathlib import Path

import pytest

import jaxev
from jaxev.pipeline import stored_classes
from jaxev.pipeline.encoding import Encoder
from jaxev.pipeline.stored_classes import STORED_CLASSES
from jaxev.workflows.registry import all_workflows

# What an instance holds beside the fields that its class declares.
UNDECLARED = {
    "BoxCox": "name uses_threshold",
    "Process": "name uses_threshold",
    "RLargest": "covariates",
    "Stationary": "name uses_threshold",
    "Warming": "covariates name",
}
# These declare none of what they hold. Saving refuses any attribute of theirs that is not listed.
BUILT_BY_HAND = ("CovariateFit", "Regression")
# No instance of these is ever part of a result.
ONLY_BASES = {
    *("Basis", "ChainOptions", "Distribution", "Draws", "FamilyDraws", "Findings"),
    *("IntervalMethod", "Linked", "Logarithmic", "Maxima", "Method", "Model", "Peaks"),
    *("Response", "Scheme", "TailIndexed"),
}


def declared_fields(kind):
    if dataclasses.is_dataclass(kind):
        # A field that is a property is a released view of another, and holds nothing.
        names = {field.name for field in dataclasses.fields(kind)}
        return {name for name in names if not isinstance(getattr(kind, name, None), property)}
    if issubclass(kind, enum.Enum):
        return set()
    return set(getattr(kind, "_fields", ()))


@pytest.mark.parametrize("name", sorted(STORED_CLASSES.keys() - BUILT_BY_HAND))
def test_a_class_has_the_fields_of_the_table(name):
    """If this fails, the top of jaxev/pipeline/stored_classes.py says what to do."""
    row = STORED_CLASSES[name]
    held = declared_fields(row.load()) | set(UNDECLARED.get(name, "").split())
    assert held == set(row.fields)


def test_classes_that_are_built_by_hand_have_the_fields_of_the_table():
    regression = jaxev.Regression("gev", loc=jaxev.Linear("year"))
    assert set(vars(regression)) == set(STORED_CLASSES["Regression"].fields)
    view = jaxev.load(Path(__file__).parents[1] / "stored" / "result-1-trend.nc").fit
    assert set(vars(view)) <= set(STORED_CLASSES["CovariateFit"].fields)


def test_every_model_method_and_result_of_a_workflow_is_in_the_table():
    for name in jaxev.__all__:
        getattr(jaxev, name)
    for workflow in all_workflows().values():
        workflow.load_steps()
    # A workflow's options extend the settings, and are not stored.
    bases = [base for base in stored_classes.extensible_classes() if base is not jaxev.Settings]
    kinds = {kind for base in bases for kind in stored_classes.family_tree(base)}
    unlisted = {
        kind.__name__
        for kind in kinds
        if stored_classes.stored_name(kind) is None and not kind.__name__.startswith("_")
    }
    assert unlisted == ONLY_BASES


def test_an_attribute_with_no_place_in_the_format_is_refused():
    model = jaxev.Regression("gev")._replace(offset=1.0)
    with pytest.raises(ValueError, match=r"no place for Regression\.offset"):
        Encoder().encode(model)


def test_what_is_only_cached_is_not_stored():
    class CachingModel(jaxev.Model):
        @cached_property
        def costly(self):
            return object()

    model = CachingModel()
    assert model.costly
    assert Encoder().encode(model) == {"class": "own.CachingModel", "fields": {}}
