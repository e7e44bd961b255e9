"""Joint extremes, environmental contours, single waves and responses, on plain arrays."""
