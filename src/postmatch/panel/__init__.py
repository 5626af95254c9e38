"""From a typed table to unit-by-period arrays."""
