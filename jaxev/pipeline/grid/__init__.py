"""Running any workflow's task over the sites of a grid: in memory, lazily, or to a file."""
