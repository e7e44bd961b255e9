"""What a unit's symbol stands for, according to Pint.

Pint takes longer to load than most records take to read. So its answers, which never change, are
kept in the user's cache, and it is loaded only for a symbol that has not been met before.
"""

import contextlib
import json
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

from jaxev.numerics.cache import cache_folder
from jaxev.numerics.drafts import draft_of

if TYPE_CHECKING:
    import pint

_CACHE_FILE = "units-1.json"
_MOST_SYMBOLS_KEPT = 2000


class Unit(NamedTuple):
    """A unit in SI's terms: a value `x` in it is `x * scale + offset` in the base units.

    Attributes:
        scale: The size of the unit.
        offset: The position of its zero, which only temperatures have.
        powers: The power of each base unit, such as `{"meter": 1, "second": -1}`.
    """

    scale: float
    offset: float
    powers: dict[str, int]


@cache
def look_up(symbol: str) -> Unit | None:
    """The unit with this symbol or name, such as "mm" or "knot"; or None if there is none."""
    known = _read_cache()
    if symbol not in known:
        known[symbol] = _ask_pint(symbol)
        _write_cache(known)
    return known[symbol]


@cache
def _registry() -> "pint.UnitRegistry":
    """A registry of jaxev's own, so that a program's use of Pint is left as it is."""
    import pint

    return pint.UnitRegistry()


def _ask_pint(symbol: str) -> Unit | None:
    import pint

    registry = _registry()
    try:
        name = registry.get_name(symbol)
        zero = registry.Quantity(0.0, name).to_base_units()
        one = registry.Quantity(1.0, name).to_base_units()
    except pint.PintError:
        return None
    # Pint allows for complex powers, which no unit has.
    powers = cast(dict[str, float], dict(one.unit_items()))
    if any(power % 1 for power in powers.values()):
        return None
    whole_powers = {base: int(power) for base, power in powers.items()}
    return Unit(float(one.magnitude - zero.magnitude), float(zero.magnitude), whole_powers)


def _cache_path() -> Path | None:
    folder = cache_folder()
    if folder is None:
        return None
    return folder / _CACHE_FILE


def _read_cache() -> dict[str, Unit | None]:
    """The answers that were kept, or none if they are absent or damaged."""
    path = _cache_path()
    if path is None:
        return {}
    known: dict[str, Unit | None] = {}
    try:
        for symbol, fields in json.loads(path.read_text("utf-8")).items():
            known[symbol] = None
            if fields is not None:
                scale, offset, powers = fields
                known[symbol] = Unit(float(scale), float(offset), dict(powers))
    except (OSError, ValueError, TypeError, AttributeError):
        return {}
    return known


def _write_cache(known: dict[str, Unit | None]) -> None:
    """Keep the answers if possible. A cache that cannot be changed must not stop a run."""
    path = _cache_path()
    if path is None or len(known) > _MOST_SYMBOLS_KEPT:
        return
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        # Another run may be reading the file, so it is replaced in one step.
        with draft_of(path) as draft:
            draft.write_text(json.dumps(known), "utf-8")
