"""Setting a run up, starting Snakemake and its jobs, and showing their progress."""
