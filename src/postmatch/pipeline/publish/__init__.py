"""The output folder, and which study it belongs to."""
