"""Specs, draws and models, turned into checked NumPyro distributions. `bappi.priors` is their public face."""
