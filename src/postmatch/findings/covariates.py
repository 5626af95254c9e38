"""Findings about the covariates of a study and of one match."""

from postmatch._helpers.finding import Finding
from postmatch.design.covariates import (
    is_constant,
    matching_terms,
    recent_periods,
)
from postmatch.design.match import Match
from postmatch.panel.model import Panel
from postmatch.study import Matching


def covariate_findings(panel: Panel, settings: Matching, match: Match) -> list[Finding]:
    request = match.request
    units, cohort = request.units, panel.periods[request.cohort]
    terms = [term.of(units) for term in matching_terms(panel, settings, request.read_at)]
    findings = []
    if constant := [term.label for term in terms if is_constant(term.values)]:
        message = f"Constant in cohort {cohort} and its pool, and so left out: {', '.join(constant)}."
        findings.append(
            Finding("info", "constant_covariate", message, "Check that this is the column you meant.")
        )
    return findings + _read_early(panel, settings, request.read_at, cohort)


def _read_early(panel: Panel, settings: Matching, read_at: int, cohort: object) -> list[Finding]:
    columns = dict.fromkeys([*settings.covariates, *settings.exact, *settings.lags])
    return [
        Finding(
            "info",
            "covariate_read_earlier",
            f"No unit has '{name}' in {panel.periods[read_at]}, the last pre-period of cohort {cohort}, "
            f"so it is read in {panel.periods[period]}.",
            "Check that the earlier value is the one to match on.",
        )
        for name in columns
        if panel.columns[name].values.ndim == 2
        for period in recent_periods(panel, name, read_at, 1)
        if period != read_at
    ]
