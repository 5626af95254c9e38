"""The steps of `prepare`, which turn a file's table into one row for each unit and period.

A column that no step computes stays as it was stored, in a `Variable` with its labels, codes and its own
file's notation. So cleaning reads it as it would without the steps.
"""
