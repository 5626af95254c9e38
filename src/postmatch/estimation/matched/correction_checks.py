"""Findings about a bias correction that could not be made, or that reaches far."""

from dataclasses import replace

from postmatch._helpers.finding import Finding
from postmatch._helpers.wording import count
from postmatch.estimation.context import Design
from postmatch.estimation.matched.estimator import estimator_of, is_plain
from postmatch.estimation.matched.pool import Pool
from postmatch.estimation.matched.sample import MatchedSample
from postmatch.estimation.targets import CohortTarget, Term

GROWTH = 4
RULES = {
    "correction_extrapolates": "The bias correction multiplies the controls' squared weights by over "
    f"{GROWTH}."
}


def correction_findings(design: Design) -> list[Finding]:
    findings = []
    for start, effect in zip(design.cohorts, design.overall, strict=True):
        name, found = f"Cohort {design.panel.periods[start]}", []
        if design.study.estimation.bias_correction:
            found = _skipped(name, effect) + _extrapolating(name, effect)
        elif is_plain(effect):
            found = _skipped_as_published(name, estimator_of(effect[0]).sample)
        findings += [replace(finding, cohort=start) for finding in found]
    return findings


def _growth(term: Term) -> float | None:
    """None if there is no correction."""
    chosen = estimator_of(term).sample.corrections.chosen
    return chosen.growth if chosen else None


def _skipped(name: str, effect: CohortTarget) -> list[Finding]:
    if not (skipped := [term for term in effect if _growth(term) is None]):
        return []
    pool = estimator_of(skipped[0]).sample.pool
    what = (
        "its estimate is"
        if len(skipped) == len(effect)
        else f"{len(skipped)} of its {len(effect)} comparisons are"
    )
    cause = (
        _shortage(pool)
        if pool.regression.skipped
        else "differs from its controls in a way in which no two controls of a cell differ"
    )
    advice = "Check the balance, add controls, or list fewer columns in estimation.bias_correction."
    return [
        Finding("warning", "bias_correction_skipped", f"{name} {cause}, so {what} not corrected.", advice)
    ]


def _shortage(pool: Pool) -> str:
    has, n_cells = f"has {count(pool.size, 'possible control')}", pool.regression.n_cells
    if n_cells == 1:
        return f"{has}, and the bias correction needs {pool.needed:,}"
    spare = pool.needed - n_cells
    return f"{has} in {n_cells:,} exact cells, and the correction needs {spare:,} more controls than cells"


def _extrapolating(name: str, effect: CohortTarget) -> list[Finding]:
    growth = max(_growth(term) or 1.0 for term in effect)
    if growth <= GROWTH:
        return []
    message = (
        f"{name} lies outside its pool, so the bias correction extrapolates along a straight line, and makes "
        f"the controls' part of the variance {growth:,.1f} times as large."
    )
    advice = "Look at the overlap. A matching.caliper drops the treated units that have no control near them."
    return [Finding("warning", "correction_extrapolates", message, advice, describes="cohort")]


def _skipped_as_published(name: str, sample: MatchedSample) -> list[Finding]:
    """Only for a study that asks for no correction: otherwise the reported row has a wider one."""
    if not (sample.corrections.published.regression.skipped and sample.corrections.is_needed):
        return []
    message = (
        f"{name} has {count(len(sample.match.used), 'matched control')}, too few for the published bias "
        "correction, so its matched_bc row is not corrected."
    )
    advice = "estimation.bias_correction: true fits the correction on more of the pool."
    return [Finding("info", "bias_correction_skipped", message, advice)]
