"""The weighting methods, one in each module."""
