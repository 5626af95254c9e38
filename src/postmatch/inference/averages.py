"""Averages over comparisons, whose variance knows that cohorts share controls."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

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
from postmatch.inference.unseen import Part
from postmatch.inference.variances import clustered_variance, degrees_of_freedom, is_large


@dataclass(frozen=True, eq=False)
class Average:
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
        contrasts: dict[Estimator, dict[Contrast, None]] = {}
        for term in (term for target in targets for term in terms_of(target)):
            contrasts.setdefault(term.estimator, {})[term.contrast] = None
        self._layouts = layouts_of(tuple(dict.fromkeys(estimator.weights for estimator in contrasts)))
        self.index, self.resolution, self._with_df = self._layouts.index, resolution, with_df
        in_need = {
            term.estimator
            for target in targets
            if with_influence or self._needs_influence(target)
            for term in terms_of(target)
        }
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
        return support.treated.count == 1 or (self._with_df and not is_large(support))

    def _layout(self, target: Target, importance: Sequence[float] | None = None) -> Layout:
        cohorts = tuple(
            tuple((term.estimator.weights, term.share, term.coefficient) for term in own) for own in target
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
        layout = self._layout(target, importance)
        cohorts = [
            [Part(term, term.coefficient * weight, self._estimated[term.estimator], members) for term in own]
            for own, weight, members in zip(target, layout.cohort_weight, layout.members, strict=True)
        ]
        parts, support = [part for own in cohorts for part in own], layout.support
        value = math.fsum(part.weight * part.value for part in parts)
        if support.treated.count == 1:
            return Average(self._borrowing(value, parts, layout), support)
        if support.controls.count == 1:
            return Average(Estimate(value), support)

        own = parts[0].estimated.variance if len(parts) == 1 else None
        variance, df, arms = 0.0, math.nan, np.empty((0, 0))
        if with_influence or self._needs_influence(target):
            gaps = [sum(part.term.coefficient * part.value for part in own) - value for own in cohorts]
            by_slot = self._influence(parts, layout, gaps)
            between = math.sqrt(np.square(gaps) @ layout.cohort_weight)
            hidden = (
                unseen.of_last_treated(parts, self.index),
                unseen.of_only_pools(parts, self.index, between),
            )
            variance = clustered_variance(self.index, by_slot[0] + by_slot[1]) + sum(hidden)
            arms = (
                np.array([self.index.by_cluster(arm) for arm in by_slot]) if self.index.has_pairs else by_slot
            )
            if not is_large(support):
                df = degrees_of_freedom(support, arms[0] @ arms[0] + hidden[0], arms[1] @ arms[1] + hidden[1])
        if own is not None:
            variance = parts[0].weight ** 2 * own[parts[0].row]
        estimate = self._estimate(value, variance, df)
        return Average(estimate, support, tuple(arms) if with_influence and estimate.has_error else ())

    def _estimate(self, value: float, variance: float, df: float, is_borrowed: bool = False) -> Estimate:
        std_error = math.sqrt(max(variance, 0))
        return Estimate(value, std_error, df, is_borrowed) if std_error > self.resolution else Estimate(value)

    def _influence(self, parts: list[Part], layout: Layout, gaps: list[float] | None) -> np.ndarray:
        """ψ of each arm by slot. A treated unit also has a part in its cohort's gap from the average.

        Without `gaps`, the treated have only their part in a fitted model.
        """
        arms = np.zeros((2, self.index.n_slots))
        treated, controls = arms
        if gaps is not None:
            thin = np.zeros_like(treated)
            for part in parts:
                at, values = self.index.arms[part.comparison][0].at, part.estimated.treated[part.row]
                factor = part.members.thin_leverage(part.comparison) if len(parts) > 1 else None
                if factor is None:
                    treated[at] += part.weight / part.comparison.total * values
                else:
                    thin[at] += part.weight / part.comparison.total * factor * values
            for members, weight, gap in zip(layout.members, layout.cohort_weight, gaps, strict=True):
                treated[members.at] += weight * gap / members.size * members.weight
            treated[layout.treated_slots] *= layout.leverage_factor
            treated += thin
        for part in parts:
            (of_treated, of_controls), scale = (
                self.index.arms[part.comparison],
                part.weight / part.comparison.total,
            )
            controls[of_controls.at] += scale * part.estimated.controls[part.row]
            if part.estimated.first_step is not None:
                treated[of_treated.at] += scale * part.estimated.first_step[part.row]
        return arms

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
            + clustered_variance(self.index, self._influence(parts, layout, None).sum(axis=0))
            + unseen.of_lone_controls(layout.shares, self.index.cluster, others)
        )
        df = min(n_kept, len(others.size) - 1)
        return self._estimate(value, variance, df, is_borrowed=True)
