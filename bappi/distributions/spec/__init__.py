"""Priors written as text or as mappings, and the way back from a distribution to those."""
