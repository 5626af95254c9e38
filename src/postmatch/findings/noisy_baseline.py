"""A ratio to a noisy baseline is too large on average, by about s²/(n b²), and no placebo shows it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch.design.contrasts import Contrast, baseline_level
from postmatch.design.plan import MatchRequest
from postmatch.estimation.context import Outcome
from postmatch.estimation.estimator import Changes
from postmatch.inference.averages import estimate

ERRORS = 3
SHARE = 0.5
RULES = {
    "noisy_baseline": f"The estimator, applied to s²/(n b²) of a scaled outcome, gives over {ERRORS} of its "
    f"own standard errors and {SHARE} of the overall effect's. A baseline of one period always gets a note."
}
_ADVICE = "List the outcome in estimation.proportional instead, or take a baseline of more periods."


@dataclass(frozen=True, eq=False)
class _Noise(Outcome):
    """Each unit's s²/(n b²) in place of its changes."""

    def changes(self, request: MatchRequest, contrasts: Sequence[Contrast]) -> Changes:
        cohort, level = self.design.cohorts[request.cohort], self.divisor(request.cohort)
        assert level is not None
        pre, units = cohort.earliest.pre, request.units
        values = self.values[units[:, None], pre]
        every = tuple(range(len(pre)))
        squares = np.nansum(np.square(values - baseline_level(values, every)[:, None]), axis=1)
        variance = squares / np.maximum((~np.isnan(values)).sum(axis=1) - 1, 1)
        noise = variance / (len(cohort.baseline_of(cohort.earliest)) * np.square(level[units]))
        return Changes(*np.split(np.tile(noise[:, None], len(contrasts)), [len(request.treated)]))


def noisy_baseline(outcome: Outcome, std_error: float) -> list[Finding]:
    design = outcome.design
    if not (outcome.is_scaled and design.cohorts):
        return []
    target = [
        [term._replace(coefficient=term.share) for term in cohort if term.share] for cohort in design.overall
    ]
    bias = estimate(_Noise(outcome.name, outcome.values, design), target)
    if abs(bias.value) > max(ERRORS * bias.std_error, SHARE * std_error) and bias.has_error:
        message = (
            f"The treated's baselines are {'more' if bias.value > 0 else 'less'} noisy than their controls', "
            f"which alone moves the scaled effect {'up' if bias.value > 0 else 'down'} by about "
            f"{abs(bias.value):.2g}."
        )
        return [Finding("warning", "noisy_baseline", message, _ADVICE, describes="overall")]
    if any(len(cohort.baseline_of(cohort.earliest)) == 1 for cohort in design.cohorts.values()):
        message = (
            "The outcome is scaled by its value in one period. If that is noisier in one arm, the effect is "
            "biased."
        )
        return [Finding("info", "noisy_baseline", message, _ADVICE, describes="counts")]
    return []
