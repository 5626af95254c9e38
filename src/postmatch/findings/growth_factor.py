"""Whether the controls of a proportional outcome can say how growth varies with the covariates."""

from postmatch._helpers.finding import Finding
from postmatch.estimation.context import Outcome
from postmatch.estimation.proportional import growth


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
