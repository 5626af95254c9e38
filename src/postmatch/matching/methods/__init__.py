"""The distances of the matching estimator: a module here is a value of `matching.method`.

Its `locate` takes the covariates of the treated and then the pool, the number treated and the settings,
and returns a `Space`. If it gives distances, its `WORDS` fill "matched to its nearest control by … age".
It may also say that it `IS_SCORE`, and name its own `REMEDY` for imbalance.
"""

import importlib
from types import ModuleType


def distance_named(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name}")
