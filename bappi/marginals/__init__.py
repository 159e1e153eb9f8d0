"""From a prior to its marginal log η_t(z). Nothing here knows of confidence sequences."""
