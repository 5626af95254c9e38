"""The steps of `prepare`, which turn a file's table into one row for each unit and period.

A column that no step computes stays as it was stored, so that cleaning reads it as it would without them.
"""
