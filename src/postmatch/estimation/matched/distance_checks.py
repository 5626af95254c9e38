"""Findings about covariates that a distance cannot handle."""

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.linear_algebra import inverse_root
from postmatch.design.covariates import Covariate, Covariates, expand, is_binary, matching_terms
from postmatch.design.match import Match
from postmatch.matching.paired import PairedMatch
from postmatch.panel.model import Panel
from postmatch.study import Matching


def distance_findings(panel: Panel, settings: Matching, match: PairedMatch) -> list[Finding]:
    units, cohort = match.request.units, panel.periods[match.request.cohort]
    terms = [term.of(units) for term in matching_terms(panel, settings, match.request.read_at)]
    findings = []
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
    for term in terms:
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
                    ids=shown,
                )
            )
    return findings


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
