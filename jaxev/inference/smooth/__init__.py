"""Samplers and back-fitting that are tuned for one site's smooth GPD or GEV."""
