"""Who is compared with whom, when, and on which covariates."""
