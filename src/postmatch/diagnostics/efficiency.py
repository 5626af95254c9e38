"""The `efficiency` table: what more neighbours would gain and cost, and how small the error could be."""

from collections.abc import Sequence

from postmatch._helpers.rows import Row, Rows
from postmatch.design.covariates import balanced_terms
from postmatch.diagnostics.balance import variables
from postmatch.diagnostics.reruns import noting_failure
from postmatch.diagnostics.variance import NO_STANDARD_ERROR
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.method import Bound, Ladder, Rung
from postmatch.inference.averages import by_closed_form, estimate, estimates
from postmatch.inference.estimates import BORROWED, SAMPLED


def efficiency_rows(design: Design, names: Sequence[str]) -> dict[str, Rows]:
    """For the outcomes of one plan. Cohorts come one at a time, since a ladder is six matches in memory."""
    rows: dict[str, list[Row]] = {name: [] for name in names}
    outcomes = [Outcome(name, design.panel.outcomes[name], design) for name in names]
    for start, effect in zip(design.cohorts, design.overall, strict=True):
        ladder: Ladder | None = None
        imbalance: dict[Rung, Row] = {}
        for outcome in outcomes:
            with noting_failure(
                rows[outcome.name], {"cohort": start, "neighbors": design.study.matching.neighbors}
            ):
                if not (ladder := ladder or design.method.ladder(design, effect)):
                    break
                imbalance = imbalance or _imbalance(design, ladder)
                bound, is_skewed = (
                    ladder.bound(outcome),
                    estimates(outcome, [[effect]]).rows[0].skew_share > 0,
                )
                found = {rung: _row(outcome, rung, bound, is_skewed) | imbalance[rung] for rung in imbalance}
                rows[outcome.name] += [
                    {"cohort": start, "neighbors": count} | found[rung]
                    for count, rung in ladder.rungs.items()
                ]
    return {name: {"efficiency": of_outcome} for name, of_outcome in rows.items()}


def _imbalance(design: Design, ladder: Ladder) -> dict[Rung, Row]:
    matches = {rung: [term.estimator.match for term in rung.effect] for rung in ladder.rungs.values()}
    first = next(iter(matches.values()))
    terms = balanced_terms(design.panel, design.study.matching, first[0].request.read_at)
    measured = {match.request: variables(terms, match) for match in first}
    return {
        rung: {
            "max_abs_smd": max((abs(v.smd(m)) for m in of_rung for v in measured[m.request]), default=None)
        }
        for rung, of_rung in matches.items()
    }


def _row(outcome: Outcome, rung: Rung, bound: Bound, is_skewed: bool) -> Row:
    """A closed form comes first, since influence values take a search around every control."""
    found = (None if is_skewed else by_closed_form(outcome, [rung.effect])) or estimate(
        outcome, [rung.effect]
    )
    row: Row = {"estimate": found.value, "std_error": found.std_error}
    if found.is_borrowed or not found.has_error:
        note = BORROWED if found.is_borrowed else NO_STANDARD_ERROR
    elif found.is_sampled:
        note = SAMPLED
    else:
        note, least = bound.note, found.std_error if bound.is_attained else bound.std_error
        row |= {"alpha": rung.alpha, "std_error_bound": least}
    return row | {"note": f"{note} {rung.note}".strip() or None}
