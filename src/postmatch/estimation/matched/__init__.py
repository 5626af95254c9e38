"""The matching estimator: matched differences, their bias correction and their influence values."""
