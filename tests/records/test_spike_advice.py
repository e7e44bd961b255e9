"""The options that a note on a spike suggests have the effect that it promises."""

import re

import numpy as np
import pytest

from jaxev.records.screening import find_codes, find_spikes


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("spike", [60.5, 12345.678, -1234567.0, 100 * np.pi])
def test_the_suggested_value_matches_the_spike(spike, dtype):
    values = np.append(np.linspace(1, 5, 50), spike).astype(dtype)
    (note,) = find_spikes(values, is_series=False, keep=())
    missing, keep = (float(text) for text in re.findall(r"=\[(.*?)\]", note.remedy))

    assert find_spikes(values, is_series=False, keep=[keep]) == []
    assert find_codes(values, "flow", missing=[missing], keep=()).codes == {float(values[-1]): 1}
