"""`jaxev.regional`: index-flood growth curves for regions of sites."""
