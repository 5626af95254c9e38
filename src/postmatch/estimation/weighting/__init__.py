"""What the methods that weight the whole pool, and pair nobody, have in common."""
