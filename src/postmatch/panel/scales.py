"""Whether the outcomes can be put on the scales that a study asks for."""

from collections.abc import Iterator, Sequence

import numpy as np

from postmatch._helpers.wording import show
from postmatch.study import Estimation
from postmatch.study.models import is_among


def unknown_outcomes(settings: Estimation, outcomes: Sequence[str]) -> Iterator[str]:
    for key in ("scaled", "proportional"):
        for entry in getattr(settings, key):
            if not any(is_among(name, [entry]) for name in outcomes):
                yield f"{key} lists {show(entry)}, which is no outcome. Add it to outcomes, or remove it."


def why_not_proportional(settings: Estimation, name: str, values: np.ndarray) -> str | None:
    if not settings.is_proportional(name):
        return None
    if settings.is_scaled(name):
        return f"{show(name)} is both scaled and proportional, which are two ways to take a ratio. Keep one."
    if n_negative := np.count_nonzero(values < 0):
        return (
            f"proportional lists {show(name)}, which has {n_negative:,} negative value(s), so a factor of "
            "growth means nothing. If they are codes, list them in data.missing; otherwise remove it. "
            "The adjust of a collapse can also make a mean negative."
        )
    return None
