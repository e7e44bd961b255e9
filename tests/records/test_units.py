"""Units, as files spell them."""

import json

import numpy as np
import pytest

from jaxev.records import unit_library
from jaxev.records.conversion import convert, parse_units, same_units
from jaxev.records.descriptions import Column
from jaxev.records.units import units_in_name


@pytest.mark.parametrize(
    "spellings",
    [
        [
            "m3/s",
            "m³/s",
            "m3 s-1",
            "m**3 s**-1",
            "m^3/s",
            "cumecs",
            "m3s-1",
            "cubic metres per second",
        ],
        ["m/s", "ms-1", "M/S", "metres/second", "m.s-1", "m s⁻¹"],
        ["degC", "°C", "degrees Celsius", "deg C", "C", "degree_Celsius", "celsius", "℃"],
        ["mm/day", "mm d-1", "kg m-2 day-1", "kg/(m2 day)"],
        ["mm/h", "mm/hr", "mm hr-1", "MM/HR", "millimetres per hour"],
        ["deg", "degrees", "degT", "Degree true", "degrees_true", "°"],
        ["0.1 mm", "tenths of mm", "1/10 mm", "1e-4 m"],
        ["kt", "knots", "kts", "kn"],
        ["hPa", "mb", "mbar", "HPA"],
        ["cfs", "ft3/s", "cubic feet per second"],
        ["Hz", "s-1", "1/s"],
        ["m AOD", "M  aod"],
    ],
)
def test_spellings_of_one_unit_are_the_same(spellings):
    assert all(same_units(spellings[0], other) for other in spellings)
    assert not same_units(spellings[0], "K")


def test_rates_over_different_times_are_not_the_same():
    assert not same_units("mm d-1", "mm/hr")


@pytest.mark.parametrize(
    ("units", "target", "value", "expected"),
    [
        ("kg m-2 s-1", "mm/h", 1.0, 3600),
        ("in", "mm", 1.0, 25.4),
        ("knots", "m/s", 1.0, 1852 / 3600),
        ("mph", "km/h", 1.0, 1.609344),
        ("cfs", "m3/s", 1.0, 0.3048**3),
        ("ML/day", "m3/s", 86.4, 1),
        ("degF", "degC", 212.0, 100),
        ("0.1 degC", "K", 100.0, 283.15),
        ("10^3 m3/s", "cumecs", 1.0, 1000),
        ("1/100 in", "mm", 100.0, 25.4),
        ("1000 cfs", "ft3/s", 1.0, 1000),
        ("10s deg", "rad", 18.0, np.pi),
    ],
)
def test_conversions_match_their_definitions(units, target, value, expected):
    assert convert(value, units, target) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text", ["", "flag", "9**9**9**9", "m/0", "__class__", "m" * 500, "1e99 1e99 m9"]
)
def test_any_text_can_be_parsed_without_harm(text):
    unit = parse_units(text)
    assert unit is None or np.isfinite(unit.scale)


def test_a_height_or_a_duration_in_a_heading_is_no_unit():
    assert units_in_name("rain (0.1 mm)") == "0.1 mm"
    assert units_in_name("dir (10s deg)") == "10s deg"
    assert [units_in_name(x) for x in ("wind (10 m)", "rain (24 h)", "hs (max)")] == [None] * 3


def test_pint_is_asked_once_and_a_damaged_cache_is_ignored(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXEV_CACHE_DIR", str(tmp_path))
    look_up = unit_library.look_up.__wrapped__
    (tmp_path / "units-1.json").write_text(json.dumps({"ft": "damaged"}))
    assert look_up("ft").scale == pytest.approx(0.3048)
    monkeypatch.setattr(unit_library, "_ask_pint", None)
    assert look_up("ft").scale == pytest.approx(0.3048)


@pytest.mark.parametrize(
    ("name", "attributes", "quantity", "kind"),
    [
        ("tp", {"units": "m", "GRIB_stepType": "accum"}, "precipitation", "amounts"),
        ("tp", {"units": "s"}, "wave period", None),
        ("x", {"units": "mm/hr"}, "precipitation rate", "rates"),
        (
            "RH",
            {"units": "0.1 mm", "long_name": "Daily precipitation amount"},
            "precipitation",
            "amounts",
        ),
        ("RH", {"units": "%"}, "humidity or cloud", None),
        ("x", {"units": "cfs", "cell_methods": "area: sum time: mean"}, "discharge", "means"),
        ("drainage", {}, None, None),
    ],
)
def test_a_column_is_known_by_its_name_and_its_units(name, attributes, quantity, kind):
    column = Column.of(name, attributes)
    assert getattr(column.quantity, "title", None) == quantity
    assert getattr(column.kind, "value", None) == kind
