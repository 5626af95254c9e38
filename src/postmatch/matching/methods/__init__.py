"""The matching methods. To add one, write its `locate` function and name it here and in the study."""

from collections.abc import Callable

from postmatch.design.covariates import Covariates
from postmatch.matching.methods import cem, distances, exact, propensity
from postmatch.matching.space import Space
from postmatch.study import Matching

METHODS: dict[str, Callable[[Covariates, int, Matching], Space]] = {
    "mahalanobis": distances.mahalanobis,
    "standardized": distances.standardized,
    "euclidean": distances.euclidean,
    "propensity": propensity.locate,
    "exact": exact.locate,
    "cem": cem.locate,
}
"""Each takes the covariates of the treated and then the pool, the number treated, and the settings."""
