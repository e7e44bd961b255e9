"""Models, their terms and their priors."""
