"""Stable, cumulative and mergeable means and covariances. Nothing here knows of priors."""
