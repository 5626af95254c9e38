"""From weights and outcomes to estimates and their influence values; and the usual regressions."""
