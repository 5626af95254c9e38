"""An effect as a share of what would have been: π = θ / (M − θ), for the treated's mean outcome M."""

import math
from collections.abc import Iterable

import numpy as np

from postmatch._helpers.rows import Row
from postmatch.estimation.context import Outcome
from postmatch.estimation.estimator import Estimator
from postmatch.estimation.proportional import mean_over
from postmatch.estimation.targets import Target, Term, without_reference
from postmatch.inference.averages import Averager
from postmatch.inference.estimates import Average, Estimate, Estimates
from postmatch.inference.sums import Piece, added

NO_COUNTERFACTUAL = "What the mean would have been is not above zero, so the effect is no share of it."
ALL_ZERO = "The treated are all zero, so there is no interval."


class RelativeAverager(Averager):
    def __init__(self, outcome: Outcome, targets: Iterable[Target]) -> None:
        super().__init__(outcome, targets)
        self._levels: dict[tuple[Estimator, tuple[int, ...]], tuple[float, np.ndarray]] = {}

    def _level(self, term: Term) -> tuple[float, np.ndarray]:
        """The treated's mean in the periods that a term describes, and Σ w (Y − that) by slot."""
        # With gaps, the last pre-period is measured from the others, by terms that are turned round.
        periods = term.contrast.periods if term.coefficient > 0 else term.contrast.baseline
        if (key := (term.estimator, periods)) not in self._levels:
            weights = term.estimator.weights
            arm, slots = weights.treated, self.index.arms[weights][0]
            values = mean_over(self._outcome.values, arm.units, periods)
            if (divisor := self._outcome.divisor(term.estimator.match.request.cohort)) is not None:
                values /= divisor[arm.units]
            mean = float(arm.weight @ values) / weights.total
            self._levels[key] = mean, slots.sum(arm.weight * (values - mean))
        return self._levels[key]

    def _treated_mean(self, target: Target) -> Average:
        """M, over the units and periods of the target."""
        layout, means = self._layout(target), []
        pieces: list[Piece] = []
        for cohort, weight in zip(target, layout.cohort_weight, strict=True):
            means.append(0.0)
            for term in (term for term in cohort if term.share):
                (mean, residuals), weights = self._level(term), term.estimator.weights
                means[-1] += term.share * mean
                pieces.append(
                    (self.index.arms[weights][0].at, residuals, weight * term.share / weights.total)
                )
        mean = float(np.dot(layout.cohort_weight, means))
        cohorts = zip(layout.members, layout.cohort_weight, means, strict=True)
        pieces += [(m.at, m.weight, weight * (own - mean) / m.size) for m, weight, own in cohorts]
        by_slot = added(self.index.n_slots, pieces)
        by_slot[layout.treated_slots] *= layout.leverage_factor
        influence = self.index.by_cluster(by_slot)
        return Average(Estimate(mean, float(np.linalg.norm(influence))), layout.support, (influence,))

    def relative(self, target: Target, effect: Average, level: float) -> Row:
        """The interval is made for log(1 + π), whose ψ is [ψ(θ) − ψ(M) θ/M] / (M − θ), and carried back."""
        treated, found = self._treated_mean(without_reference(target) or target), effect.estimate
        mean, rounding = treated.estimate.value, self._outcome.resolution
        row: Row = {"counterfactual_mean": (untreated := mean - found.value)}
        if untreated <= rounding:
            return row | {"note": NO_COUNTERFACTUAL}
        if mean <= rounding:
            return row | {"estimate": -1.0, "note": ALL_ZERO}
        if effect.arms:
            error = Estimates([effect, treated]).combine(np.array([1, -found.value / mean])).std_error
        else:  # One cluster cannot show how much of its noise is in M, so take the worse case.
            error = found.std_error * max(untreated / mean, 1)
        in_logs = Estimate(
            math.log(mean / untreated),
            error / untreated,
            found.df,
            found.is_borrowed,
            found.is_by_construction,
            found.is_sampled,
        )
        row |= in_logs.columns(level) | {"estimate": found.value / untreated}
        if in_logs.has_error:
            with np.errstate(over="ignore"):
                row |= {end: float(np.expm1(row[end])) for end in ("conf_low", "conf_high")}
            row["std_error"] *= mean / untreated
        return row
