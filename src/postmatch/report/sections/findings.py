"""Which findings belong on the first page, and which in the appendix."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from postmatch.findings.rules import COUNTED_TOGETHER
from postmatch.report.notices import Notice, arrange
from postmatch.report.numbers import count
from postmatch.report.view import OutcomeView, StudyView, records
from postmatch.report.words import plural, sentences

_ALSO_JUDGED_OVERALL = ("few_clusters", "no_standard_error")


@dataclass(frozen=True)
class Sorted:
    """Errors and warnings about the headline; warnings about single cohorts, and about subgroups; notes.

    The counts are of rows of the findings table. `cohorts` has the number of cohorts with each code.
    """

    headline: list[Notice]
    of_cohorts: list[Notice]
    of_subgroups: list[Notice]
    notes: list[Notice]
    cohorts: Mapping[str, int]
    n_errors: int
    n_warnings: int
    n_of_cohorts: int
    n_notes: int

    @property
    def tally(self) -> str:
        errors = f"{plural(self.n_errors, 'error')} and " * bool(self.n_errors)
        text = errors + (plural(self.n_warnings, "warning") if self.n_warnings else "no warnings")
        return text + f" ({count(self.n_of_cohorts)} about single cohorts)" * bool(self.n_of_cohorts)

    @property
    def cohort_line(self) -> str:
        return sentences(
            f"{one.title}: {plural(self.cohorts[one.code], 'cohort')}" for one in self.of_cohorts
        )


def sorted_for(view: StudyView | OutcomeView) -> Sorted:
    outcomes = view.outcomes if isinstance(view, StudyView) else [view]
    found = view.findings
    if found.empty:
        return Sorted([], [], [], [], {}, 0, 0, 0, 0)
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
    of_subgroups = found["subgroup"].notna()
    severities = Counter(found["severity"])
    return Sorted(
        headline=arrange(found[~is_note & ~of_cohorts & ~of_subgroups]),
        of_cohorts=arrange(found[of_cohorts]),
        of_subgroups=arrange(found[of_subgroups]),
        notes=arrange(found[is_note]),
        cohorts=found[of_cohorts].groupby("code")["cohort"].nunique().to_dict(),
        n_errors=severities["error"],
        n_warnings=severities["warning"],
        n_of_cohorts=int(of_cohorts.sum()),
        n_notes=severities["info"],
    )


def _share(outcome: OutcomeView, cohort: str, n_treated: int) -> float:
    """Of the weight in the overall effect; by counts where that is hidden."""
    row = outcome.row("leave_one_out", kind="cohort", left_out=cohort)
    return float(row.share if row else n_treated / outcome.overall.n_treated)
