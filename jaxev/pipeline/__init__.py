"""The one way from settings and a record to results, for a site and for a grid alike."""
