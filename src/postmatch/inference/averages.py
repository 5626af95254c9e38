"""Averages over comparisons, whose variance knows that cohorts share controls."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from postmatch.design.contrasts import Contrast
from postmatch.estimation.estimator import Estimator, UnitWeights
from postmatch.estimation.targets import Target, terms_of
from postmatch.estimation.together import estimate_all
from postmatch.inference import unseen
from postmatch.inference.borrowing import lenders
from postmatch.inference.estimated import Estimated
from postmatch.inference.intervals import Estimate
from postmatch.inference.layout import Layout, Layouts, Support
from postmatch.inference.sums import Piece, added
from postmatch.inference.unseen import Part
from postmatch.inference.variances import clustered_variance, degrees_of_freedom, is_large


class Average(NamedTuple):
    """`arms` are the treated and the control part of the influence values by cluster, if asked for.

    An estimate whose variance is borrowed has none, and so enters no band or joint test.
    """

    estimate: Estimate
    support: Support
    arms: tuple[np.ndarray, ...] = ()

    @property
    def influence(self) -> np.ndarray:
        return self.arms[0] + self.arms[1]


class Averager:
    """Estimates some targets on one outcome, asking each estimator once for all its contrasts.

    A standard error within `resolution` of zero is rounding, and is withheld. Without `with_df`, a single
    comparison that has a variance of its own gets no degrees of freedom, which saves its influence values.
    """

    def __init__(
        self,
        outcome: np.ndarray,
        targets: Iterable[Target],
        layouts_of: Callable[[tuple[UnitWeights, ...]], Layouts],
        resolution: float,
        with_influence: bool = False,
        with_df: bool = True,
    ) -> None:
        targets = list(targets)
        contrasts: dict[Estimator, dict[Contrast, None]] = defaultdict(dict)
        for estimator, contrast, _, _ in chain.from_iterable(chain.from_iterable(targets)):
            contrasts[estimator][contrast] = None
        self._layouts = layouts_of(tuple(dict.fromkeys(estimator.weights for estimator in contrasts)))
        self.index, self.resolution, self._with_df = self._layouts.index, resolution, with_df
        needy = (target for target in targets if self._needs_influence(target))
        in_need = contrasts if with_influence else {term.estimator for own in needy for term in terms_of(own)}
        asked = {estimator: list(own) for estimator, own in contrasts.items()}
        self._estimated = {
            estimator: Estimated(estimator, outcome, asked[estimator], self.index, found)
            for estimator, found in estimate_all(outcome, asked, in_need)
        }

    def _needs_influence(self, target: Target) -> bool:
        first, *others = terms_of(target)
        if others or not first.estimator.has_own_variance:
            return True
        support = self.support(target)
        return support.treated.n == 1 or (self._with_df and not is_large(support))

    def _layout(self, target: Target, importance: Sequence[float] | None = None) -> Layout:
        cohorts = tuple(
            [tuple([(t.estimator.weights, t.share, t.coefficient) for t in own]) for own in target]
        )
        return self._layouts.of(cohorts, None if importance is None else tuple(importance))

    def centered(self, target: Target, average: Average) -> np.ndarray:
        """The influence values without the controls' sum, which is itself a part of the estimate's error."""
        return average.influence - average.arms[1].sum() * self._layout(target).control_shares()

    def support(self, target: Target) -> Support:
        return self._layout(target).support

    def average(
        self, target: Target, with_influence: bool = False, importance: Sequence[float] | None = None
    ) -> Average:
        """θ̂ = Σ_s N_s θ̂_s / Σ_s N_s, with each N_s times the cohort's `importance` if that is given."""
        layout, parts, means = self._layout(target, importance), [], []
        for own, weight, members in zip(target, layout.cohort_weight, layout.members, strict=True):
            mean = 0.0
            for term in own:
                found = self._estimated[term.estimator]
                row = found.row[term.contrast]
                parts.append(Part(term, term.coefficient * weight, members, found.comparison, found, row))
                mean += term.coefficient * found.value[row]
            means.append(mean)
        value, support = math.fsum([p.weight * p.estimated.value[p.row] for p in parts]), layout.support
        if support.treated.n == 1:
            return Average(self._borrowing(value, parts, layout), support)
        if support.controls.n == 1:
            return Average(Estimate(value), support)

        first, is_alone = parts[0], len(parts) == 1
        own_variance = first.estimated.variance if is_alone else None
        arms: tuple[np.ndarray, ...] = ()
        has_df = not is_large(support) and (with_influence or self._with_df or own_variance is None)
        if own_variance is not None and not (has_df or with_influence):
            treated = controls = variance = 0.0
        elif is_alone and not (with_influence or self.index.has_pairs or first.comparison.lone is not None):
            scale = (first.weight / first.comparison.total) ** 2
            treated, controls, variance = first.estimated.squares(first.row, layout.leverage_factor)
            treated, controls, variance = scale * treated, scale * controls, scale * variance
        else:
            (treated, controls, variance), arms = self._squares(
                parts, layout, [mean - value for mean in means]
            )
        if own_variance is not None:
            variance = first.weight**2 * own_variance[first.row]
        df = degrees_of_freedom(support, treated, controls) if has_df else math.nan
        estimate = self._estimate(value, variance, df)
        return Average(estimate, support, arms if with_influence and estimate.has_error else ())

    def _squares(
        self, parts: list[Part], layout: Layout, gaps: list[float]
    ) -> tuple[list[float], tuple[np.ndarray, ...]]:
        """The treated's and the controls' part of the variance, and the variance; and each arm's ψ."""
        by_slot = self._influence(parts, layout, gaps)
        between = math.sqrt(np.square(gaps) @ layout.cohort_weight)
        hidden = unseen.of_last_treated(parts), unseen.of_only_pools(parts, self.index, between)
        arms = tuple(map(self.index.by_cluster, by_slot))
        squares = [float(arm @ arm) + more for arm, more in zip(arms, hidden, strict=True)]
        return [*squares, clustered_variance(self.index, by_slot[0] + by_slot[1]) + sum(hidden)], arms

    def _estimate(self, value: float, variance: float, df: float, is_borrowed: bool = False) -> Estimate:
        std_error = math.sqrt(max(variance, 0))
        return Estimate(value, std_error, df, is_borrowed) if std_error > self.resolution else Estimate(value)

    def _influence(
        self, parts: list[Part], layout: Layout, gaps: list[float] | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """ψ of each arm by slot. A treated unit also has a part in its cohort's gap from the average.

        Without `gaps`, the treated have only their part in a fitted model.
        """
        shrunk: list[Piece] = []
        whole: list[Piece] = []
        controls: list[Piece] = []
        for _, weight, members, comparison, found, row in parts:
            (of_treated, of_controls), scale = found.slots, weight / comparison.total
            controls.append((of_controls.at, found.controls[row], scale))
            if found.first_step is not None:
                whole.append((of_treated.at, found.first_step[row], scale))
            if gaps is None:
                continue
            if (factor := members.thin_leverage(comparison)) is None:
                shrunk.append((of_treated.at, found.treated[row], scale))
            else:
                whole.append((of_treated.at, factor * found.treated[row], scale))
        if gaps is not None:
            cohorts = zip(layout.members, layout.cohort_weight, gaps, strict=True)
            shrunk += [(own.at, own.weight, weight * gap / own.size) for own, weight, gap in cohorts]
        treated = added(self.index.n_slots, shrunk)
        if shrunk:
            treated[layout.treated_slots] *= layout.leverage_factor
        if whole:
            treated += added(self.index.n_slots, whole)
        return treated, added(self.index.n_slots, controls)

    def _borrowing(self, value: float, parts: list[Part], layout: Layout) -> Estimate:
        residuals = [(part.estimated.pool_residuals(part.term.contrast), part.weight) for part in parts]
        known = [(own, weight) for own, weight in residuals if own]
        others = lenders(known, layout.treated_cluster) if len(known) == len(parts) else None
        if others is None:
            return Estimate(value)
        own, n_kept = others.for_treated(
            layout.support.effective_treated, sum(m.size for m in layout.members)
        )
        variance = (
            own
            + clustered_variance(self.index, np.add(*self._influence(parts, layout, None)))
            + unseen.of_lone_controls(layout.shares, self.index.cluster, others)
        )
        df = min(n_kept, len(others.size) - 1)
        return self._estimate(value, variance, df, is_borrowed=True)
