"""The values of `matching.method`. They are the names of files, so that a new method is one new file."""

import pkgutil
from pathlib import Path


def _modules_in(folder: str) -> tuple[str, ...]:
    return tuple(module.name for module in pkgutil.iter_modules([Path(__file__).parents[1] / folder]))


MATCHING_METHODS = _modules_in("matching/methods")
WEIGHTING_METHODS = _modules_in("estimation/methods")
METHODS = MATCHING_METHODS + WEIGHTING_METHODS
FITTED_METHODS = ("synthetic",)
"""Those whose weights are fitted to the outcome's own past, and to no covariate."""
