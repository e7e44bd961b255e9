"""A printed interval contains the computed one, and each of its numbers keeps two figures."""

import math
import re

import numpy as np
import pandas as pd
import pytest

import jaxev
from jaxev.cli.output import print_frame
from jaxev.numerics.formatting import rounded_limits
from jaxev.report.sections import Table


def intervals(count):
    """Of all sizes and signs, some far more lopsided than any fit gives, and some already round."""
    rng = np.random.default_rng(0)
    estimates = rng.choice([-1, 1], count) * 10 ** rng.uniform(-14, 14, count)
    below, above = np.abs(estimates) * 10 ** rng.uniform(-6, 4, (2, count))
    rows = np.column_stack([estimates, estimates - below, estimates + above])
    # Ratios and heavy tails have a lower limit that is tiny beside the estimate.
    ratios = np.abs(estimates)[:, None] * 10 ** (rng.uniform(0, 3, (count, 3)) * [0, -1, 1])
    short = [[float(f"{x:.2g}") for x in row] for row in rows]
    return [*rows.tolist(), *ratios.tolist(), *short]


def number(text):
    return float(text.replace(",", ""))


def second_figure(x):
    return 10.0 ** (math.floor(math.log10(abs(x))) - 1) * (1 + 1e-9) if x else 0


def assert_contains(texts, computed):
    estimate, lower, upper = map(number, texts)
    assert lower <= computed[1] and computed[2] <= upper, (texts, computed)
    assert lower <= estimate <= upper, (texts, computed)
    for text, x in zip(texts, computed, strict=True):
        assert abs(number(text) - x) <= second_figure(x), (texts, computed)


def test_in_a_report():
    for row in intervals(5000):
        assert_contains(rounded_limits(*row), row)


@pytest.mark.parametrize(
    ("computed", "printed"),
    [
        ((312.2, 4.3, math.inf), ["310", "4.3", "unbounded"]),
        ((420.0, 51.4, 90_100.0), ["420", "51", "91,000"]),
        ((8.3439, 7.9912, 18.01), ["8.3", "7.9", "18.1"]),
        ((0.04, -1.26, 1.31), ["0.040", "-1.3", "1.4"]),
        ((8.34, math.nan, math.nan), ["8.34", "-", "-"]),
    ],
)
def test_known_cases(computed, printed):
    assert rounded_limits(*computed) == printed


def test_every_column_of_limits_in_a_table_of_a_report():
    rows = intervals(300)
    frame = pd.DataFrame(rows, columns=["estimate", "lower", "upper"])
    frame = frame.assign(naive_lower=frame.lower, naive_upper=frame.upper)
    for texts, row in zip(Table.of(frame).rows, rows, strict=True):
        assert_contains(texts[:3], row)
        assert number(texts[3]) <= row[1] and row[2] <= number(texts[4])


def test_on_the_terminal(capsys):
    rows = intervals(200)
    print_frame(pd.DataFrame(rows, columns=["estimate", "lower", "upper"]))
    lines = capsys.readouterr().out.splitlines()[3:]
    for line, row in zip(lines, rows, strict=True):
        assert_contains(line.split(), row)


def test_in_python_and_in_a_notebook():
    for row in intervals(100):
        limits = jaxev.Interval(*np.array(row), np.int8(0), 0, 100.0, "profile", 0.95)
        assert_contains(re.search(r"years +(\S+) +\((\S+), (\S+)\)", repr(limits)).groups(), row)
        assert_contains(re.findall("<td>(.*?)</td>", limits._repr_html_())[1:4], row)
