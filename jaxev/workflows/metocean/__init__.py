"""The rest of a design basis: associated values, contours, single waves, and responses."""
