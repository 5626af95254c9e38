"""What is to be estimated: sums of contrasts within a cohort, averaged over cohorts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from postmatch.design.contrasts import Contrast, against_baseline, placebo
from postmatch.design.plan import Comparison
from postmatch.estimation.estimator import Estimator


class Term(NamedTuple):
    """One contrast of one comparison, with its share of the cohort's estimate."""

    estimator: Estimator
    contrast: Contrast
    share: float = 1.0


CohortTarget = Sequence[Term]
Target = Sequence[CohortTarget]


def terms_of(target: Target) -> Iterator[Term]:
    return (term for cohort in target for term in cohort)


def term_weights(target: Target) -> list[tuple[Term, float]]:
    """Each term with the weight of its estimate in the target: ω N / Σ ω N."""
    sizes = [(term, term.share * term.estimator.weights.total) for term in terms_of(target)]
    total = sum(size for _, size in sizes)
    return [(term, size / total) for term, size in sizes]


@dataclass(frozen=True, eq=False)
class Cohort:
    """A cohort's comparisons that can be estimated, in order of time, and the targets that they offer."""

    estimators: Mapping[Comparison, Estimator]
    baseline: str

    @property
    def earliest(self) -> Comparison:
        return next(iter(self.estimators))

    @property
    def post(self) -> list[int]:
        return [period for comparison in self.estimators for period in comparison.post]

    def using(self, change: Callable[[Estimator], Estimator]) -> "Cohort":
        return replace(self, estimators={key: change(own) for key, own in self.estimators.items()})

    def effect(self) -> CohortTarget:
        """The mean effect over the post-periods."""
        n_post = len(self.post)
        return [
            Term(estimator, against_baseline(own, own.post, self.baseline), len(own.post) / n_post)
            for own, estimator in self.estimators.items()
        ]

    def cells(self) -> dict[int, CohortTarget]:
        """Each period against the baseline."""
        return {
            period: [Term(estimator, against_baseline(own, (period,), self.baseline))]
            for own, estimator in self.estimators.items()
            for period in (*(own.pre if own.first else ()), *own.anticipated, *own.post)
        }

    def placebo(self) -> CohortTarget:
        """The last pre-period against the mean of the earlier ones; empty if there are none."""
        contrast = placebo(self.earliest)
        return [Term(self.estimators[self.earliest], contrast)] if contrast else []

    def leads(self) -> dict[int, CohortTarget]:
        """Each earlier pre-period against the last."""
        return {
            period: [Term(term.estimator, Contrast((period,), term.contrast.periods))]
            for term in self.placebo()
            for period in term.contrast.baseline
        }
