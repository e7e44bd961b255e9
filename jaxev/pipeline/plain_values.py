"""Values as JSON can hold them."""

from typing import Any

import numpy as np


def json_ready(value: Any) -> Any:
    """Plain Python values, with None for a number that is missing or unbounded."""
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value
