"""Plots and reports. Each plot draws a table that can be had on its own."""
