"""Labelled data in, labelled results out: one site, a grid, or pooled sites."""
