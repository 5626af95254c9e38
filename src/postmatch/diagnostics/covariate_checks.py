"""Findings about the covariates of a study and of one match."""

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.linear_algebra import inverse_root
from postmatch.design.covariates import (
    Covariate,
    Covariates,
    expand,
    is_binary,
    is_constant,
    matching_terms,
    recent_periods,
)
from postmatch.matching import Match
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
    if match.rank and (redundant := _redundant(Covariates(terms, len(units)))):
        harmless = settings.method in ("mahalanobis", "propensity")
        findings.append(
            Finding(
                "info" if harmless else "warning",
                "collinear_covariates",
                f"In cohort {cohort} and its pool, these covariates repeat what the others hold: "
                f"{', '.join(redundant)}. "
                + ("This does not change the match." if harmless else "That part counts twice."),
                "Leave out the covariates that repeat others.",
            )
        )
    findings += _read_early(panel, settings, request.read_at, cohort)
    for term in terms if match.is_paired else ():
        if only := _treated_only(term, match):
            shown = ", ".join(list(only)[:5]) + (", ..." if len(only) > 5 else "")
            findings.append(
                Finding(
                    "warning",
                    "treated_only_category",
                    f"In cohort {cohort}, {sum(only.values()):,} treated unit(s) have a value of "
                    f"'{term.label}' that no control has ({shown}). They are matched across categories, "
                    "and the bias correction cannot make up for it.",
                    "Merge the category with a similar one, or name the column in matching.exact.",
                )
            )
    return findings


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


def _redundant(covariates: Covariates) -> list[str]:
    """The terms that repeat earlier ones. A set of indicators has one spare column by construction."""
    gram = covariates.standardized.T @ covariates.standardized
    spare = sum(term.levels is not None for term in covariates.terms)
    if inverse_root(gram).shape[1] == len(gram) - spare:
        return []
    labels, end, rank = [], 0, 0
    for term in covariates.terms:
        width = len(expand(term))
        end += width
        expected, rank = rank + width - (term.levels is not None), inverse_root(gram[:end, :end]).shape[1]
        if rank < expected:
            labels.append(term.label)
    return labels


def _treated_only(term: Covariate, match: Match) -> dict[str, int]:
    """Matched treated units by each category that the pool lacks. A 0/1 column counts as categorical."""
    levels = term.levels or (("0", "1") if is_binary(term.values) else None)
    if levels is None:
        return {}
    codes, n_treated = term.values.astype(np.intp), len(match.matched)
    treated = np.bincount(codes[:n_treated][match.matched], minlength=len(levels))
    pool = np.bincount(codes[n_treated:], minlength=len(levels))
    return {levels[code]: int(treated[code]) for code in np.flatnonzero((treated > 0) & (pool == 0))}
