"""Matching one cohort to its pool. Every distance gives the same `PairedMatch`."""
