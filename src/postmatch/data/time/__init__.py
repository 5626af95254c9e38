"""Periods and starts: how they are spelled, their order in time, and which starts mean never."""
