"""Whether the controls of a proportional outcome can say how it would have grown."""

from postmatch._helpers.finding import Finding, Severity
from postmatch.estimation.context import Outcome
from postmatch.estimation.proportional import growth, mean_over
from postmatch.estimation.targets import cohort_sizes

MOST_AT_ZERO = 0.25


def one_growth_factor(outcome: Outcome) -> list[Finding]:
    design, count = outcome.design, 0
    for term, *_ in design.overall if outcome.is_proportional else ():
        request = term.estimator.match.request
        n_slopes = growth(outcome, request, term.contrast.baseline).x.shape[1]
        count += n_slopes < design.covariates(request).whitener.shape[1]
    message = (
        f"In {count:,} cohort(s) the controls are too few, or too unequal in size, for a growth factor that "
        "varies with the covariates, so one factor serves all."
    )
    advice = "That biases the effect if growth and the arms' ratio of size both vary. Try fewer covariates."
    return [Finding("info", "one_growth_factor", message, advice, describes="counts")] * bool(count)


def zero_baseline(outcome: Outcome) -> list[Finding]:
    """No factor makes anything of zero, so all that such a cohort has later counts as its effect."""
    target, share = outcome.design.overall if outcome.is_proportional else [], 0.0
    for (term, *_), size in zip(target, cohort_sizes(target) if target else (), strict=True):
        share += size * (
            not mean_over(outcome.values, term.estimator.match.treated, term.contrast.baseline).any()
        )
    message = (
        f"Cohorts with {share:.0%} of the treated are zero throughout their baseline. A proportional outcome "
        "would have stayed at zero there, so all that they have later counts as the effect."
    )
    advice = "Take a longer baseline, or take the outcome out of estimation.proportional."
    severity: Severity = "warning" if share > MOST_AT_ZERO else "info"
    return [Finding(severity, "zero_baseline", message, advice, describes="effects")] * bool(share)
