"""Options that cannot go together, each refused with the reason."""

from collections.abc import Iterator

from postmatch.study.method_names import WEIGHTING_METHODS
from postmatch.study.models import Study

_ONLY_FOR_PAIRS = ("neighbors", "replace", "caliper")


def option_conflicts(study: Study) -> Iterator[str]:
    matching, estimation = study.matching, study.estimation
    if matching.method in WEIGHTING_METHODS:
        for key in _ONLY_FOR_PAIRS:
            if getattr(matching, key) != type(matching).model_fields[key].default:
                yield (
                    f"{key} does not apply to method {matching.method}, which weights the whole pool and "
                    f"pairs no units. Remove {key}, or choose a method that matches."
                )
        if estimation.bias_correction is not True:
            yield (
                f"bias_correction does not apply to method {matching.method}, which adjusts for the "
                "covariates "
                "by itself. Remove bias_correction."
            )
    if estimation.same_cohorts and (estimation.window.pre is None or estimation.window.post is None):
        yield (
            "same_cohorts keeps the cohorts that are seen throughout the window, so it needs both sides of "
            "one. Set window, such as {pre: 3, post: 2}."
        )
