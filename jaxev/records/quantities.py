"""The physical quantities that jaxev knows by name, and the values that each can take."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxev.records.columns import without_units
from jaxev.records.conversion import can_convert, convert, parse_units


class PhysicalQuantity(NamedTuple):
    """Something that is measured.

    Attributes:
        title: What it is called.
        names: The pattern of its columns' names, CF standard names and titles.
        units: Its usual units.
        least: A value in those units that is well under anything measured.
        most: Likewise, well over anything measured.
        has_usual_units: Whether a column that declares no units nearly always has the usual ones.
    """

    title: str
    names: str
    units: str
    least: float = -np.inf
    most: float = np.inf
    has_usual_units: bool = False

    def is_called(self, name: object) -> bool:
        """Whether a column's name, with or without its units, is one of this quantity's."""
        return bool(re.fullmatch(self.names, without_units(name).strip("# "), re.I))

    def range_in(self, units: str) -> tuple[float, float]:
        """The least and the most that it can be, in other units."""
        return convert(self.least, self.units, units), convert(self.most, self.units, units)


# In metres: more than has been measured in any twelve months, which is 26.5 at Cherrapunji.
MOST_RAIN_IN_A_YEAR = 27.0

_WATER_FALLING = (
    r"(.*[^a-z])?(precip|rain(fall|rate|nc|c|(?![a-z]))|snowfall|runoff|niederschlag|neerslag).*"
    r"|(.*[^a-z])?(pluie|lluvia).*"
    r"|pr|prcp|ppt|apcp.*|p\d\d[im]|rr"
)

WAVE_HEIGHT = PhysicalQuantity(
    "wave height",
    r"h_?s(ig)?|swh|v?hm0|wvht|.*wave.significant.height|significant.*height.*",
    "m",
    0,
    35,
    has_usual_units=True,
)
WAVE_PERIOD = PhysicalQuantity(
    "wave period",
    r"v?t(z|p|e|s|m|pk|mean|peak|m?_?[-m]?[01][0-2]?)|[ad]pd|mwp|pp1d|mp[12]|period"
    r"|.*(wave|swell|peak|zero|mean|dominant|average|energy|crossing).*period.*",
    "s",
    0,
    35,
)
WAVE_FREQUENCY = PhysicalQuantity("wave frequency", r"fp|f0[12]|.*freq(uency)?.*", "Hz", 0)
DIRECTION = PhysicalQuantity(
    "direction",
    r"(.*[^a-z])?([wv]|wind|wave)?dir(n|ection|[mp])?([^a-z].*)?|mwd|vmdr|wd|dd|ddvec",
    "degree",
)
WIND_SPEED = PhysicalQuantity(
    "wind speed",
    r"wspd|gst|ws\d*|u10|.*wind.?(speed|gust).*|wind|(.*[^a-z])?gust",
    "m s-1",
    0,
    135,
    has_usual_units=True,
)
HUMIDITY = PhysicalQuantity(
    "humidity or cloud", r"rh|hurs|.*relative.humidity|.*cloud.*", "%", 0, 105, has_usual_units=True
)
AIR_TEMPERATURE = PhysicalQuantity(
    "air temperature",
    r"(?!.*(anom|change|diff|range))(t(as|2m|x|n|max|min).*|.*air.temperature)",
    "degC",
    -103,
    72,
)
TEMPERATURE = PhysicalQuantity("temperature", r".*temp(erature)?", "degC")
PRECIPITATION = PhysicalQuantity(
    "precipitation", _WATER_FALLING + "|tp|cp|lsp", "mm", 0, 1000 * MOST_RAIN_IN_A_YEAR
)
PRECIPITATION_RATE = PhysicalQuantity("precipitation rate", _WATER_FALLING, "mm h-1", 0, 3000)
DISCHARGE = PhysicalQuantity("discharge", r"q|.*discharge.*|.*flow|peak_va", "m3 s-1")
WATER_LEVEL = PhysicalQuantity(
    "water level", r".*(sea|water).?level.*|.*surface.elevation.*|level|stage|surge|tide|zos", "m"
)
PRESSURE = PhysicalQuantity("pressure", r"pres|m?slp?|psl|.*pressure.*", "hPa")

# In order of precedence, where a name suits several.
_QUANTITIES = (
    DIRECTION,
    WAVE_HEIGHT,
    PRECIPITATION,
    PRECIPITATION_RATE,
    WAVE_PERIOD,
    WAVE_FREQUENCY,
    WIND_SPEED,
    HUMIDITY,
    AIR_TEMPERATURE,
    TEMPERATURE,
    DISCHARGE,
    WATER_LEVEL,
    PRESSURE,
)
# With no units, these names may as well be a wave period as rain or a temperature.
_AMBIGUOUS_NAMES = re.compile(r"t[pesm]|tmean|cp|period", re.I)
# Whatever a column is called, these are the only quantities that have such units.
_KNOWN_BY_UNITS = (TEMPERATURE, DISCHARGE)
# Only water that falls or evaporates is given as a mass, or in a unit of speed under 1 mm/s.
_LARGEST_UNIT_OF_RAIN = 0.999e-3


def identify(names: Iterable[str], units: str | None) -> PhysicalQuantity | None:
    """The quantity that a column holds, or None if its names and its units do not say.

    Args:
        names: What the column is called, from the surest name to the least sure.
        units: Its units, if any are declared.

    Example:
        >>> identify(["tp"], "m").title, identify(["tp"], "s").title, identify(["tp"], None)
        ('precipitation', 'wave period', None)
    """
    unit = parse_units(units)
    is_speed = unit is not None and can_convert(units, PRECIPITATION_RATE.units)
    if unit is not None and is_speed and (unit.scale < _LARGEST_UNIT_OF_RAIN or "kg" in str(units)):
        return PRECIPITATION_RATE
    for name in names:
        if unit is None and _AMBIGUOUS_NAMES.fullmatch(without_units(name)):
            continue
        for quantity in _QUANTITIES:
            if quantity.is_called(name) and (unit is None or can_convert(units, quantity.units)):
                return quantity
    for quantity in _KNOWN_BY_UNITS:
        if can_convert(units, quantity.units):
            return quantity
    return None
