import numpy as np
import pandas as pd

from jaxev.numerics.notes import collect_notes
from jaxev.numerics.sample_axis import check_sample_axis


def note_codes(values, yearly):
    with collect_notes() as notes:
        check_sample_axis(values, yearly)
    return [note.code for note in notes]


def test_a_table_with_named_columns_may_be_the_wrong_way_round():
    table = pd.DataFrame(np.ones((30, 2)), columns=["north", "south"])
    assert note_codes(table, yearly=True) == ["rows_as_samples"]
    assert note_codes(table.to_numpy(), yearly=True) == []


def test_daily_values_labelled_by_year_are_not_yearly_maxima():
    daily = pd.Series(1.0, pd.Index(np.repeat([2000, 2001], 365), name="year"))
    assert note_codes(daily, yearly=True) == ["many_values_a_year"]
    assert note_codes(daily, yearly=False) == []
