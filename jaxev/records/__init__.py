"""From files and time series to independent extremes."""
