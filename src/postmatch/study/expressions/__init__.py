"""The expressions of `keep` and `derive`, parsed into trees. Nothing in one is ever run as code."""

from postmatch.study.expressions.parsing import in_expression, parse
from postmatch.study.expressions.tree import Node, PlacedError, placed_at, pointing

__all__ = ["Node", "PlacedError", "in_expression", "parse", "placed_at", "pointing"]
