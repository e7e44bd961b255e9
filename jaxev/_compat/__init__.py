"""The names, module paths and stored formats of earlier releases, and nothing else."""
