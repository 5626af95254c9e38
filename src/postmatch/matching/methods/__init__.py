"""The matching methods: a module here is a value of `matching.method`.

Its `locate` takes the covariates of the treated and then the pool, the number treated and the settings,
and returns a `Space`. If it gives distances, its `WORDS` fill "matched to its nearest control by … age".
"""

import importlib
from types import ModuleType


def method_named(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name}")
