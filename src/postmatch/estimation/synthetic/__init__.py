"""Synthetic difference in differences: weights on controls and on periods, fitted to the outcome."""
