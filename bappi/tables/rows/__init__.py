"""What the rows of tables are for: labels and a pool, items, clusters, systems and covariates."""
