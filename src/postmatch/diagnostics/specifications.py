"""The `specifications` table: one cohort's effect and placebo under each way of estimating them."""

from collections.abc import Sequence

import numpy as np

from postmatch.design import contrasts
from postmatch.design.contrasts import Contrast
from postmatch.estimation.comparison import Changes
from postmatch.estimation.context import Member, Outcome, Row, Rows
from postmatch.estimation.regression import TwoGroups, stacked
from postmatch.inference.averages import Term
from postmatch.inference.effects import effect_contrast
from postmatch.inference.intervals import Estimate


class Piece:
    """One contrast of one comparison, with its weight ω in an average."""

    def __init__(self, outcome: Outcome, member: Member, contrast: Contrast, share: float) -> None:
        self.contrast, self.share, self._values = contrast, share, outcome.values
        self.changes = Changes(member.sample, outcome.values, [contrast])

    @classmethod
    def of_effect(cls, outcome: Outcome, member: Member) -> "Piece":
        return cls(outcome, member, effect_contrast(outcome, member), member.share)

    def matched(self, weighted: bool = True) -> TwoGroups:
        changes, match = self.changes, self.changes.match
        return TwoGroups(
            match.treated,
            changes.treated[:, 0],
            match.controls,
            changes.controls[:, 0],
            match.control_weight if weighted else None,
            self.contrast.n_periods,
            self.share,
        )

    def unmatched(self) -> TwoGroups:
        request = self.changes.match.request
        treated, pool = (
            contrasts.differences(self._values, units, [self.contrast])[:, 0]
            for units in (request.treated, request.pool)
        )
        return TwoGroups(
            request.treated, treated, request.pool, pool, None, self.contrast.n_periods, self.share
        )


def naive(outcome: Outcome, pieces: Sequence[Piece], weighted: bool = True) -> Estimate:
    return stacked(outcome.design.panel, [piece.matched(weighted) for piece in pieces], outcome.resolution)


def adjusted(outcome: Outcome, pieces: Sequence[Piece], corrected: bool, published: bool = False) -> Estimate:
    with_scores = len(pieces) > 1 or not pieces[0].changes.sample.has_own_variance
    terms = [Term(p.changes.part(corrected, published, with_scores), p.contrast, p.share) for p in pieces]
    return outcome.average(terms).estimate


def specification_rows(outcome: Outcome) -> Rows:
    rows: list[Row] = []
    for cohort, members in outcome.design.cohorts.items():
        post = [period for member in members for period in member.comparison.post]
        tests = {"effect": ([Piece.of_effect(outcome, member) for member in members], post)}
        if placebo := contrasts.placebo(members[0].comparison):
            tests["placebo"] = [Piece(outcome, members[0], placebo, 1.0)], list(placebo.periods)
        for test, (pieces, periods) in tests.items():
            estimates = {
                "experiment": _experiment(outcome, cohort, periods),
                "unmatched": stacked(
                    outcome.design.panel, [p.unmatched() for p in pieces], outcome.resolution
                ),
                "matched_unweighted": naive(outcome, pieces, weighted=False),
                "matched_naive": naive(outcome, pieces),
                "matched": adjusted(outcome, pieces, corrected=False),
                "matched_bc": adjusted(outcome, pieces, corrected=True, published=True),
                "reported": adjusted(outcome, pieces, outcome.corrected),
            }
            rows += [
                {"cohort": cohort, "test": test, "specification": name}
                | dict(estimate.columns(outcome.study.estimation.level))
                for name, estimate in estimates.items()
                if estimate
            ]
    return {"specifications": rows}


def _experiment(outcome: Outcome, cohort: int, periods: list[int]) -> Estimate | None:
    """The cohort's mean outcome less that of the randomised controls. Over one period the factor is HC1's."""
    panel = outcome.design.panel
    if panel.experimental is None:
        return None
    level = outcome.values[:, periods].mean(axis=1)
    known = ~np.isnan(level)
    treated = np.flatnonzero(known & (panel.start == cohort) & ~panel.experimental)
    controls = np.flatnonzero(known & panel.experimental)
    if not (len(treated) and len(controls)):
        return None
    groups = TwoGroups(treated, level[treated], controls, level[controls], None, n_periods=1)
    return stacked(panel, [groups], outcome.resolution)
