"""What is to be estimated: sums of contrasts within a cohort, averaged over cohorts."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from postmatch.design.contrasts import Contrast
from postmatch.design.plan import Comparison
from postmatch.estimation.estimator import Estimator, UnitWeights


class Term(NamedTuple):
    """One contrast of one comparison. A cohort's estimate is Σ coefficient × the contrast's estimate.

    `share` is its part in whom the estimate describes. A cohort's add up to 1, and a term that only
    gives the baseline has none.
    """

    estimator: Estimator
    contrast: Contrast
    coefficient: float = 1.0
    share: float = 1.0


CohortTarget = Sequence[Term]
Target = Sequence[CohortTarget]


def terms_of(target: Target) -> Iterator[Term]:
    return (term for cohort in target for term in cohort)


def by_event_time(cells: Mapping[int, Mapping[int, CohortTarget]]) -> dict[int, dict[int, CohortTarget]]:
    """Targets by cohort and period, regrouped by event time and cohort, in order of time."""
    rows: dict[int, dict[int, CohortTarget]] = defaultdict(dict)
    for start, by_period in cells.items():
        for period, cell in by_period.items():
            rows[period - start][start] = cell
    return dict(sorted(rows.items()))


def without_reference(target: Target) -> Target:
    """The cohorts whose period is not their own baseline, where the estimate is zero by definition."""
    return [cohort for cohort in target if not cohort[0].contrast.is_reference]


def described(cohort: CohortTarget) -> list[UnitWeights]:
    """The comparisons whose treated units the estimate describes."""
    return list(dict.fromkeys(term.estimator.weights for term in cohort if term.share))


def cohort_size(comparisons: Iterable[UnitWeights]) -> float:
    """N_s: the weight of the treated units that are in any of these comparisons."""
    units, weight = zip(
        *((one.treated.units, one.treated.weight * one.scale) for one in comparisons), strict=True
    )
    if len(units) == 1:
        return float(weight[0].sum())
    largest = np.zeros(max(int(arm.max()) for arm in units) + 1)
    for arm, its_weight in zip(units, weight, strict=True):
        largest[arm] = np.maximum(largest[arm], its_weight)
    return float(largest.sum())


def cohort_sizes(target: Target) -> list[float]:
    """N_s / N for each cohort."""
    sizes = [cohort_size(described(cohort)) for cohort in target]
    return [size / sum(sizes) for size in sizes]


def term_weights(target: Target) -> list[tuple[Term, float]]:
    """Each term with the weight of its estimate in the target."""
    sizes = zip(target, cohort_sizes(target), strict=True)
    return [(term, term.coefficient * size) for cohort, size in sizes for term in cohort]


@dataclass(frozen=True, eq=False)
class Spell:
    """A cohort against one pool. Where units have gaps, its periods have different estimators.

    Each of those measures its periods from the `reference`, which is the last pre-period.
    """

    estimators: Mapping[Comparison, Estimator]

    @cached_property
    def reference(self) -> int:
        return next(iter(self.estimators)).pre[-1]

    @cached_property
    def estimator_of(self) -> dict[int, Estimator]:
        by_period = {t: estimator for c, estimator in self.estimators.items() for t in c.periods}
        return dict(sorted(by_period.items())) | {self.reference: next(iter(self.estimators.values()))}

    @cached_property
    def pre(self) -> tuple[int, ...]:
        if len(self.estimators) == 1:
            return next(iter(self.estimators)).pre
        return tuple(period for period in self.estimator_of if period <= self.reference)

    @cached_property
    def post(self) -> tuple[int, ...]:
        return tuple(sorted(period for comparison in self.estimators for period in comparison.post))

    def contrast(self, periods: tuple[int, ...], baseline: tuple[int, ...]) -> list[Term]:
        """The mean over `periods` less the mean over `baseline`."""
        if len(self.estimators) == 1:
            [only] = self.estimators.values()
            return [Term(only, only.match.contrast(periods, baseline))]
        sides = [self._by_estimator(side) for side in (periods, baseline)]
        estimators = {*sides[0], *sides[1]} or {self.estimator_of[self.reference]}
        if len(estimators) == 1:
            return [Term(estimators.pop(), Contrast(periods, baseline))]
        coefficients = 1 / len(periods), -1 / len(baseline)
        # The reference has no estimator of its own: a contrast that ends there describes the other side.
        describing = 0 if sides[0] else 1
        n_described = sum(map(len, sides[describing].values()))
        return [
            Term(
                estimator,
                Contrast(tuple(its_periods), (self.reference,)),
                coefficients[side] * len(its_periods),
                len(its_periods) / n_described * (side == describing),
            )
            for side in (0, 1)
            for estimator, its_periods in sides[side].items()
        ]

    def _by_estimator(self, periods: tuple[int, ...]) -> dict[Estimator, list[int]]:
        found = defaultdict(list)
        for period in periods:
            if period != self.reference:
                found[self.estimator_of[period]].append(period)
        return found


@dataclass(frozen=True, eq=False)
class Cohort:
    """A cohort's comparisons that can be estimated, and the targets that they offer."""

    estimators: Mapping[Comparison, Estimator]

    @cached_property
    def spells(self) -> dict[int, Spell]:
        by_spell: dict[int, dict[Comparison, Estimator]] = defaultdict(dict)
        for comparison, estimator in self.estimators.items():
            by_spell[comparison.spell][comparison] = estimator
        return {order: Spell(estimators) for order, estimators in by_spell.items()}

    @property
    def earliest(self) -> Spell:
        return next(iter(self.spells.values()))

    @property
    def post(self) -> list[int]:
        return [period for spell in self.spells.values() for period in spell.post]

    def baseline_of(self, spell: Spell) -> tuple[int, ...]:
        return tuple(period for period in next(iter(spell.estimators)).baseline if period in spell.pre) or (
            spell.reference,
        )

    def effect(self) -> CohortTarget:
        """The mean effect over the post-periods."""
        n_post = len(self.post)
        return [
            Term(term.estimator, term.contrast, term.coefficient * part, term.share * part)
            for spell in self.spells.values()
            if (part := len(spell.post) / n_post)
            for term in spell.contrast(spell.post, self.baseline_of(spell))
        ]

    def cells(self) -> dict[int, CohortTarget]:
        """Each period against the baseline. Only the first pool serves the periods before the start."""
        return {
            period: spell.contrast((period,), self.baseline_of(spell))
            for order, spell in self.spells.items()
            for period in (spell.post if order else spell.estimator_of)
        }

    def placebo(self) -> CohortTarget:
        """The last pre-period against the mean of the earlier ones; empty if there are none."""
        spell = self.spells.get(0)
        return spell.contrast(spell.pre[-1:], spell.pre[:-1]) if spell and spell.pre[:-1] else []

    def leads(self) -> dict[int, CohortTarget]:
        """Each earlier pre-period against the last."""
        spell = self.spells.get(0)
        return {t: spell.contrast((t,), spell.pre[-1:]) for t in spell.pre[:-1]} if spell else {}
