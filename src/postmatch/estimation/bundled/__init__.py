"""The matching estimator for many small comparisons of one cohort at once.

Under `not_yet` a cohort is matched anew at every later start, to almost the same pool. One by one, such
matches spend their time in calls and not in arithmetic. Here they share arrays, with a row for each.

The numbers are those of `estimation.matched`, up to rounding, and a change to either needs the same change
to the other. Only the ordinary case is covered: an unusual request is left to that package.
"""
