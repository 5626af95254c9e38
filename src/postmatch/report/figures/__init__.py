"""Drawings, each a function from plain numbers and labels to a `Drawing`."""
