"""The methods that are compared: the base settings, and each change to them."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from jaxev.models.registry import resolve_model
from jaxev.numerics.checks import require_choice
from jaxev.numerics.errors import NoEstimate
from jaxev.pipeline.options import derive
from jaxev.pipeline.settings import Extraction, Inference, Modelling, Settings
from jaxev.workflows.validate import ValidateOptions

BASE = "base"
MOST_METHODS = 20

Change = dict[str, Any]

_SETTINGS = [
    field.name
    for stage in (Modelling, Inference, Extraction)
    for field in dataclasses.fields(stage)
    if field.name != "years"
]
# These say what a yearly extreme is, so methods that differ in them are not scored on the same.
_OF_THE_DATA = (
    *("members", "months", "peak_sector", "running_mean", "running_total"),
    *("year_start", "min_coverage", "minima"),
)
_OF_PEAKS = ("threshold", "quantile", "block")
_NUMBER_TYPES = {"quantile": float, "local_quantile": float, "draws": int, "seed": int}
_NAMED = re.compile(r"(?P<name>[^=]+):(?P<changes>.*)", re.DOTALL)
# A value may hold commas and equals signs, so a change ends only where another setting is named.
# In `terms`, "threshold=spline(...)" is a part of the value.
_ANY_SETTING = "|".join(name.replace("_", "[-_]") for name in _SETTINGS)
_BETWEEN_CHANGES = re.compile(rf"[\s,;]+(?=(?:{_ANY_SETTING})=)(?!threshold=\w+\()")


def changes_by_method(compare: Any) -> dict[str, Change]:
    """Return each method's change to the settings, by its name. The base is first, and has none.

    Args:
        compare: A mapping from names to changes, a list of changes, or one. A change is a mapping
            of settings, or text such as "method=pwm".

    Raises:
        ValueError: If a change cannot be read or is not allowed, or two have one name.

    Example:
        >>> changes_by_method(["method=pwm", "light: model=gpd, quantile=0.9"])
        {'base': {}, 'method=pwm': {'method': 'pwm'}, 'light': {'model': 'gpd', 'quantile': 0.9}}
    """
    changes: dict[str, Change] = {BASE: {}}
    for name, change in _entries(compare):
        if isinstance(change, str):
            own_name, change = _read_text(change)
            name = name or own_name
        _check(change)
        name = name or change_in_words(change)
        if name in changes:
            raise ValueError(f"two methods have the name {name!r}")
        changes[name] = dict(change)
    if len(changes) > MOST_METHODS:
        raise ValueError(f"{len(changes)} methods are beyond the limit of {MOST_METHODS}")
    return changes


def change_in_words(change: Change) -> str:
    """Return a change as a user would type it, such as "model=gumbel method=pwm"."""
    words = []
    for key, value in change.items():
        if isinstance(value, tuple | list):
            value = ",".join(map(str, value))
        words.append(f"{key}={getattr(value, 'name', value)}")
    return " ".join(words)


def settings_with(options: ValidateOptions, change: Change) -> Settings:
    """Return the base settings with one method's change. No interval is computed."""
    cleared: tuple[str, ...] = ()
    if "threshold" in change or "quantile" in change:
        cleared = ("threshold", "quantile")
    if change.get("model") is not None and not resolve_model(change["model"]).uses_threshold:
        cleared = _OF_PEAKS
    fixed = dict.fromkeys(cleared) | change
    return derive(Settings, options, **fixed, interval="none", periods=None, years=None)


@contextmanager
def errors_of(name: str) -> Iterator[None]:
    """Within this context, an error starts with the name of its method, unless that is the base."""
    try:
        yield
    except ValueError as error:
        if name == BASE:
            raise
        kind = NoEstimate if isinstance(error, NoEstimate) else ValueError
        raise kind(f"{name}: {error}") from error


def _entries(compare: Any) -> list[tuple[str, Any]]:
    """Return each change with its name, which is empty where it has none."""
    if compare is None:
        return []
    if isinstance(compare, list | tuple):
        return [("", change) for change in compare]
    if not isinstance(compare, Mapping):
        return [("", compare)]
    has_plain_values = not any(isinstance(value, Mapping) for value in compare.values())
    if compare and has_plain_values and set(compare) <= set(_SETTINGS):
        return [("", compare)]
    return [(str(name), change) for name, change in compare.items()]


def _read_text(text: str) -> tuple[str, Change]:
    """Return any name that leads the text, and the change."""
    name = ""
    named = _NAMED.fullmatch(text)
    if named is not None:
        name = named["name"].strip()
        text = named["changes"]
    change = {}
    for part in _BETWEEN_CHANGES.split(text.strip()):
        key, _, value = part.partition("=")
        if not value.strip():
            raise ValueError(f'`compare=` takes a change such as "method=pwm", not {text!r}')
        key = key.strip().replace("-", "_")
        change[key] = _read_value(key, value.strip())
    return name, change


def _read_value(key: str, text: str) -> Any:
    if key in _SETTINGS and text.lower() == "none":
        return getattr(Settings, key)
    if key == "covariate":
        return tuple(name.strip() for name in text.split(","))
    if key == "season":
        require_choice("value of season", text.lower(), ("true", "false"))
        return text.lower() == "true"
    if key not in _NUMBER_TYPES:
        return text
    try:
        return _NUMBER_TYPES[key](text)
    except ValueError:
        raise ValueError(f"{key} must be a number, not {text!r}") from None


def _check(change: Any) -> None:
    if not isinstance(change, Mapping) or not change:
        raise ValueError(
            '`compare=` takes changes to the settings, such as {"PWM": {"method": "pwm"}}, '
            f"not {change!r}"
        )
    for key in change:
        if key in _OF_THE_DATA:
            raise ValueError(
                f"`{key}=` changes the extremes that are scored, so all methods must share it; "
                "give it outside `compare=`"
            )
        choices = [name for name in _SETTINGS if name not in _OF_THE_DATA]
        require_choice("setting to compare", key, choices)
