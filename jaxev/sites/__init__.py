"""Whole workflows: labelled data in, labelled results out."""
