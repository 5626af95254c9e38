"""Which findings belong on the first page, and which in the appendix."""

from dataclasses import dataclass

import pandas as pd

from postmatch.findings.rules import COUNTED_TOGETHER
from postmatch.report.notices import Notice, arrange
from postmatch.report.view import OutcomeView, StudyView, records
from postmatch.report.words import plural

_ALSO_JUDGED_OVERALL = ("few_clusters", "no_standard_error")


@dataclass(frozen=True)
class Sorted:
    """Errors and warnings about the headline; warnings about single cohorts; notes; and subgroups."""

    headline: list[Notice]
    of_cohorts: list[Notice]
    notes: list[Notice]
    n_cohorts: int
    of_subgroups: list[Notice]

    @property
    def cohort_line(self) -> str:
        titles = "; ".join(notice.title[0].lower() + notice.title[1:] for notice in self.of_cohorts)
        return f"For {plural(self.n_cohorts, 'cohort')}: {titles}."

    @property
    def n_notes(self) -> int:
        return sum(len(notice.statements) for notice in self.notes)


def sorted_for(view: StudyView | OutcomeView) -> Sorted:
    outcomes = view.outcomes if isinstance(view, StudyView) else [view]
    in_subgroup = view.findings["subgroup"].notna()
    found, of_subgroups = view.findings[~in_subgroup], arrange(view.findings[in_subgroup])
    if found.empty:
        return Sorted([], [], [], 0, of_subgroups)
    # What is wrong with most of the treated is wrong with the headline.
    main = {
        (name, row.cohort)
        for outcome in outcomes
        for row in outcome.cohorts
        if _share(outcome, row.cohort, row.n_treated) > 0.5
        for name in (outcome.name, None)
    }
    keys = records(found[["outcome", "cohort"]])
    is_minor = pd.Series([key.cohort is not None and tuple(key) not in main for key in keys], found.index)
    is_minor &= ~found["code"].isin(COUNTED_TOGETHER)  # Those of small cohorts are notes already.
    is_minor |= found["cohort"].notna() & found["code"].isin(_ALSO_JUDGED_OVERALL)
    is_note = (found["severity"] == "info").astype(bool)
    of_cohorts = is_minor & (found["severity"] == "warning").astype(bool)
    parts = (found[~is_note & ~of_cohorts], found[of_cohorts], found[is_note])
    return Sorted(
        arrange(parts[0]), arrange(parts[1]), arrange(parts[2]), parts[1]["cohort"].nunique(), of_subgroups
    )


def _share(outcome: OutcomeView, cohort: str, n_treated: int) -> float:
    """Of the weight in the overall effect; by counts where that is hidden."""
    row = outcome.row("leave_one_out", kind="cohort", left_out=cohort)
    return float(row.share if row else n_treated / outcome.overall.n_treated)
