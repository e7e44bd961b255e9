"""The estimate that every method gives, and the questions that it answers."""
