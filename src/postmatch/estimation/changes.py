"""Targets made of a cohort's changes from one period to the next, and its slope before the start."""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from postmatch.design.contrasts import Contrast
from postmatch.estimation.targets import Cohort, CohortTarget, Spell, Term

IsSeen = Callable[[Term], bool]
"""Whether all the units of a term's comparison have the outcome in the periods of its contrast."""


def scaled(target: Iterable[Term], factor: float, share: float = 1.0) -> list[Term]:
    return [Term(t.estimator, t.contrast, t.coefficient * factor, t.share * share) for t in target]


def slope(cohort: Cohort) -> tuple[CohortTarget, float]:
    """The least-squares slope of the gap over the pre-periods, and their Σ(t − t̄)². Needs two of them."""
    leads, periods = cohort.leads(), np.array(cohort.earliest.pre)
    middle, squares = float(periods.mean()), float(periods.var() * len(periods))
    weights = {period: (period - middle) / squares for period in leads}
    return [t for period, w in weights.items() for t in scaled(leads[period], w, 1 / len(leads))], squares


def lever(cohort: Cohort) -> float:
    """What a slope of 1 adds to the cohort's effect: the mean distance from the baseline to a post-period."""
    spells = (spell for spell in cohort.spells.values() if spell.post)
    distances = [t - np.mean(cohort.baseline_of(spell)) for spell in spells for t in spell.post]
    return float(np.mean(distances))


class Path:
    """A cohort's changes. A period is `step` positions of the panel.

    `before` are the a_k, back to the first hole. `after` has a b_e for every period from the last
    pre-period on, and a change that spans a hole is spread evenly over its periods.
    """

    def __init__(self, cohort: Cohort, step: int, is_seen: IsSeen) -> None:
        self._first, self._step, self._post = cohort.earliest, step, cohort.post
        self._is_seen = is_seen
        first = self._first
        self._spell_of = {t: first for t in first.estimator_of if t >= first.reference}
        self._spell_of |= {t: spell for spell in cohort.spells.values() for t in spell.post}

        self.before: list[CohortTarget] = []
        period = first.reference
        while period - step in first.pre:
            self.before.insert(0, first.contrast((period,), (period - step,)))
            period -= step
        self.after: list[CohortTarget] = []
        for earlier, later in pairwise(sorted(self._spell_of)):
            span = (later - earlier) // step
            self.after += [scaled(self._change(earlier, later), 1 / span)] * span

    def _periods(self, target: str) -> tuple[int, ...]:
        return tuple(self._post[:1] if target == "first" else self._post)

    def weights(self, target: str) -> np.ndarray:
        """c_e, without the zeros at its end: the share of the target's periods that change e enters."""
        reached = (np.array(self._periods(target)) - self._first.reference) // self._step
        return np.asarray((reached[:, None] > np.arange(reached[-1])).mean(axis=0))

    def effect(self, target: str) -> CohortTarget:
        """Σ c_e b_e. Against one pool, that is the mean of the periods less the last pre-period."""
        periods = self._periods(target)
        if all(self._spell_of[period] is self._first for period in periods):
            return self._first.contrast(periods, (self._first.reference,))
        weights = self.weights(target).tolist()
        pairs = zip(self.after, weights, strict=False)
        return [term for change, c in pairs for term in scaled(change, c, c / sum(weights))]

    def _change(self, earlier: int, later: int) -> CohortTarget:
        """Within the comparison that holds the later period, so that a change of pool makes no step."""
        spell = self._spell_of[later]
        if earlier in spell.estimator_of:
            return spell.contrast((later,), (earlier,))
        within = Term(spell.estimator_of[later], Contrast((later,), (earlier,)))
        if self._is_seen(within):
            return [within]
        return [*_cell(spell, later), *scaled(_cell(self._spell_of[earlier], earlier), -1, 0)]


def _cell(spell: Spell, period: int) -> CohortTarget:
    return spell.contrast((period,), (spell.reference,))
