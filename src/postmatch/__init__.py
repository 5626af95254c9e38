"""Difference in differences after matching, cohort by cohort, with valid standard errors."""

from typing import TYPE_CHECKING, Any

from postmatch.errors import StudyError

if TYPE_CHECKING:
    from postmatch.analysis import Result, analyze
    from postmatch.inference.departures.event_study import sensitivity

__version__ = "0.3.0"
__all__ = ["Result", "StudyError", "__version__", "analyze", "sensitivity", "snakefile_path"]


def snakefile_path() -> str:
    """Where the workflow is installed, for a `module` statement in another Snakefile."""
    from postmatch._helpers.resources import resource_path

    return str(resource_path("Snakefile"))


def __getattr__(name: str) -> Any:
    # Every workflow job imports this package, and most need only a small part of it.
    if name in ("analyze", "Result"):
        from postmatch import analysis

        return getattr(analysis, name)
    if name == "sensitivity":
        from postmatch.inference.departures.event_study import sensitivity

        return sensitivity
    raise AttributeError(f"module 'postmatch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
