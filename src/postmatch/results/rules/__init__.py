"""Rules that turn finished tables into findings."""
