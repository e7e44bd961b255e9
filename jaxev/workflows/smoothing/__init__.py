"""A grid's result, with strength borrowed across its sites."""
