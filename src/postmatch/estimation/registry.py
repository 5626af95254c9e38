"""Every method by its name. Each is imported when it is asked for, so nothing else depends on any."""

from functools import cache
from importlib import import_module

from postmatch.estimation.method import Method
from postmatch.study.method_names import MATCHING_METHODS


@cache
def method_named(name: str) -> Method:
    """The distances in `matching/methods/` share one estimator. Any other has a file in `methods/`."""
    method: Method = (
        import_module("postmatch.estimation.matched.method").MatchingMethod(name)
        if name in MATCHING_METHODS
        else import_module(f"postmatch.estimation.methods.{name}").METHOD
    )
    return method
