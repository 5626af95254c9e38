"""The `alternatives` table: the overall effect under other designs, one change at a time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from postmatch._helpers.rows import Row, Rows
from postmatch.design.covariates import Covariate, balanced_terms
from postmatch.design.plan import Plan
from postmatch.diagnostics.overall_balance import largest_imbalance
from postmatch.diagnostics.reruns import estimate_columns, noting_failure, require_cohorts
from postmatch.errors import StudyError
from postmatch.estimation.context import Context, Design, Outcome
from postmatch.estimation.sharing import SharingDesign
from postmatch.findings.alternatives import failures
from postmatch.inference.differences import Overall, from_first, side_by_side
from postmatch.panel.scales import why_not_proportional
from postmatch.panel.variants import panel_for
from postmatch.study import Study
from postmatch.study.alternatives import MOST_OUTCOMES_TO_FIT, REPORTED, alternatives, named

MOST_MATCHES = 1_000
MOST_CONTROLS_TO_FIT = 2_000
MOST_SQUARED_PRE_PERIODS = 20_000


def alternative_rows(main: Design, names: Sequence[str]) -> dict[str, Rows]:
    """For the outcomes of one plan. Designs come one at a time, so that only one more is ever in memory."""
    if main.study.robustness.alternatives is False or not main.cohorts:
        return {}
    reported: dict[str, Overall] = {}
    rows: dict[str, list[Row]] = {name: [] for name in names}
    where = {"alternative": REPORTED, "description": "The reported design"}
    for name in names:
        with noting_failure(rows[name], where):
            reported[name] = Overall.of(Outcome(name, main.panel.outcomes[name], main))
            rows[name].append(where | _columns(reported[name], main, main))

    has_gaps = bool(np.isnan(main.panel.outcomes[names[0]][:, list(main.plan.observed)]).any())
    for label, (words, study) in alternatives(main.study, has_gaps, _can_fit(main)).items():
        rerun, where = _Rerun(main, label, study), {"alternative": label, "description": words}
        for name, effect in reported.items():
            with noting_failure(rows[name], where):
                rows[name].append(where | rerun.columns(name, effect))
    return {
        name: {"alternatives": found, "findings": failures(main.study, found)} for name, found in rows.items()
    }


def _can_fit(main: Design) -> bool:
    """Whether a synthetic control would keep every cohort, and be quick enough to run unasked."""
    n_pre = np.array([len(cohort.earliest.pre) for cohort in main.cohorts.values()])
    n_controls = max(len(c.request.pool) for c in main.plan.comparisons if c.request)
    has_many = main.panel.has_many_outcomes or len(main.panel.outcomes) > MOST_OUTCOMES_TO_FIT
    is_quick = n_controls <= MOST_CONTROLS_TO_FIT and n_pre @ n_pre <= MOST_SQUARED_PRE_PERIODS
    return bool(n_pre.min() >= 2 and is_quick and not has_many)


class _Rerun:
    """One alternative, with its design for the latest plan."""

    def __init__(self, main: Design, label: str, study: Study) -> None:
        self.main, self.label, self.study = main, label, study
        self._context: Context | None = None
        self._design: Design | None = None

    def _design_for(self, name: str) -> Design:
        if self._context is None:
            self._refuse_if_costly()
            panel = panel_for(self.main.panel, self.label, self.study)
            self._context = Context(panel, self.study, self.main.context.threads)
        is_own = self.study.estimation.scaled or self.study.matching.fits_outcome
        if self._design and self.label not in self.main.panel.variants and not is_own:
            return self._design
        plan: Plan = self._context.planner.plan(name)
        if self._design is None or self._design.plan is not plan:
            self._design = SharingDesign(self._context, plan, self.main)
        return self._design

    def _refuse_if_costly(self) -> None:
        """Each cohort would be matched anew at every later start, which nobody has asked to wait for."""
        if self.label != "controls_not_yet" or self.label in named(self.main.study):
            return
        starts, reach = np.array(self.main.context.planner.cohorts), self.study.estimation.window.post
        later = np.searchsorted(starts, starts + (reach or len(self.main.panel.periods)))
        if (n_matches := int((later - np.arange(len(starts))).sum())) > MOST_MATCHES:
            raise StudyError(
                f"It would take about {n_matches:,} matches, and is only run unasked up to {MOST_MATCHES:,}. "
                "Name it in robustness.alternatives to have it, or try controls: clean, which takes one "
                "match a cohort."
            )

    def columns(self, name: str, reported: Overall) -> Row:
        design = self._design_for(name)
        require_cohorts(design)
        if problem := why_not_proportional(self.study.estimation, name, design.panel.outcomes[name]):
            raise StudyError(problem)
        effect = Overall.of(Outcome(name, design.panel.outcomes[name], design))
        row = _columns(effect, design, self.main)
        if self.study.estimation.is_scaled(name) != self.main.study.estimation.is_scaled(name):
            return row | {"note": "Its effect is in other units than the reported one."}
        if design.once(_has_same_clusters, self.main):
            gap = side_by_side([reported, effect]).combine(from_first(2)[0])
            row["difference_std_error"] = gap.std_error
        return row | {"difference": effect.average.estimate.value - reported.average.estimate.value}


def _columns(effect: Overall, design: Design, main: Design) -> Row:
    columns = estimate_columns(effect.average, design.study.estimation.level)
    return columns | {
        "max_abs_smd": design.once(_imbalance, main),
        "effective_controls": effect.average.support.effective_controls,
    }


def _has_same_clusters(design: Design, main: Design) -> bool:
    ours, theirs = design.panel, main.panel
    return design.study.data.cluster == main.study.data.cluster and np.array_equal(ours.units, theirs.units)


def _imbalance(design: Design, main: Design) -> float | None:
    """Over the reported design's covariates too: one that a design leaves out is not thereby balanced."""

    def terms(read_at: int) -> list[Covariate]:
        balanced = balanced_terms(design.panel, design.study.matching, read_at)
        labels = {term.label for term in balanced}
        return balanced + [term for term in _main_terms(design, main, read_at) if term.label not in labels]

    return largest_imbalance(design, terms)


def _main_terms(design: Design, main: Design, read_at: int) -> list[Covariate]:
    """The reported design's covariates, for the units of `design` and at its period `read_at`."""
    ours, theirs = design.panel, main.panel
    shared = [period for period in ours.periods[: read_at + 1] if period in theirs.periods]
    terms = balanced_terms(theirs, main.study.matching, theirs.periods.index(shared[-1]) if shared else 0)
    if np.array_equal(ours.units, theirs.units):
        return terms
    rows = pd.Index(theirs.units).get_indexer(ours.units)
    return [replace(term, values=np.append(term.values, np.nan)[rows]) for term in terms]
