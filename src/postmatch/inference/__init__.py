"""Averages, variances, intervals and tests, from estimates and their influence values alone."""
