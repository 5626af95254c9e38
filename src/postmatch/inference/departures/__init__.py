"""Intervals for trends that are not parallel (Rambachan and Roth 2023)."""
