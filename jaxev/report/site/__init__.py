"""The sections of one site's report, a file for each. `site_sections.py` puts them in order."""
