"""The usual practice, for contrast: one two-way fixed effects regression over all cohorts."""

from dataclasses import dataclass

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.groups import GroupSum, renumber
from postmatch._helpers.rows import Row, Rows
from postmatch.design.contrasts import Contrast
from postmatch.design.covariates import value_at
from postmatch.design.match import Match
from postmatch.diagnostics.specifications import matched_groups
from postmatch.estimation import decomposition
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.pooled import Pooled, on_all_units, two_way_fixed_effects
from postmatch.estimation.regression import stacked
from postmatch.estimation.targets import Term
from postmatch.inference.estimates import Estimate


@dataclass(frozen=True, eq=False)
class Groups:
    """Weighted units by cohort, in order of start, with any never-treated last.

    `start` counts among the periods in which the outcome is observed; for the never-treated it is
    their number. `cohort` is the position in the panel.
    """

    units: np.ndarray
    weight: np.ndarray
    group: np.ndarray
    cohort: np.ndarray
    start: np.ndarray

    @classmethod
    def of(cls, design: Design, weight: np.ndarray) -> "Groups":
        units, observed = np.flatnonzero(weight), design.plan.observed
        start = design.panel.start[units]
        cohort, group = renumber(np.where(start > observed[-1], observed[-1] + 1, start))
        return cls(units, weight[units], group, cohort, np.searchsorted(observed, cohort))

    @property
    def mass(self) -> np.ndarray:
        return np.bincount(self.group, self.weight)

    def means(self, values: np.ndarray) -> np.ndarray:
        return GroupSum(self.group, len(self.start))(values * self.weight[:, None]) / self.mass[:, None]


def pooled_rows(outcome: Outcome) -> Rows:
    if not outcome.design.cohorts:
        return {}
    has_one_start = not (outcome.design.panel.history or outcome.is_scaled or outcome.is_proportional)
    rows = _over_all_cohorts(outcome) if has_one_start else {"findings": [vars(_unavailable(outcome))]}
    return rows | {"pooled": [*rows.get("pooled", []), _stacked_row(outcome)]}


def _stacked_row(outcome: Outcome) -> Row:
    """The stacked regression (Cengiz and others 2019), with effects for comparison × unit and × period.

    A comparison then counts by N T₀T₁/T, its part in the variance of the treatment indicator.
    """
    terms, scales = [], []
    for cohort in outcome.design.cohorts.values():
        for comparison, estimator in ((c, e) for c, e in cohort.estimators.items() if c.post):
            before, weights = (*comparison.pre, *comparison.anticipated), estimator.weights
            terms.append(Term(estimator, Contrast(comparison.post, before)))
            scales.append(
                weights.total * weights.scale * len(before) * len(comparison.post) / len(comparison.periods)
            )
    groups = [
        matched_groups(outcome, term, scale / sum(scales)) for term, scale in zip(terms, scales, strict=True)
    ]
    found = Estimate(*stacked(groups, outcome.resolution, is_one_effect=True))
    n_treated, n_controls = (
        len(np.unique(np.concatenate(arm)))
        for arm in zip(*((g.treated_units, g.control_units) for g in groups), strict=True)
    )
    counts = {"specification": "stacked", "n_treated": n_treated, "n_controls": n_controls}
    return counts | found.columns(outcome.study.estimation.level)


def _over_all_cohorts(outcome: Outcome) -> Rows:
    design, level = outcome.design, outcome.study.estimation.level
    observed = list(design.plan.observed)
    values = outcome.values[:, observed]
    # Unit effects drop out of everything below, and differences are more exact without them.
    values -= values.mean(axis=1, keepdims=True)
    complete = ~np.isnan(values[:, 0]) & design.context.planner.available & (design.panel.start > observed[0])
    if design.study.estimation.same_cohorts:
        complete &= np.isin(design.panel.start, list(design.cohorts)) | (design.panel.start > observed[-1])
    complete &= design.once(_ever_eligible)
    sampling = design.once(_sampling_weights)
    weightings = {"unmatched": complete * sampling}
    requests = (request for request in design.plan.pooled if _is_pooled(design, request.cohort))
    matches = [match for request in requests if (match := design.match(request)).matched.any()]
    if matches:
        weightings["matched"] = _matched_weights(matches, len(complete))
        if "matched_unweighted" in design.method.specifications:
            weightings["matched_unweighted"] = (weightings["matched"] > 0) * sampling

    rows: Rows = {"pooled": [], "comparisons": [], "decomposition": []}
    fits: dict[str, Pooled | None] = {}
    start = np.searchsorted(observed, design.panel.start)
    for name, weight in weightings.items():
        by_row = np.broadcast_to(weight[:, None], values.shape)
        fits[name] = two_way_fixed_effects(values, start, by_row, design.panel.cluster, outcome.resolution)
        if fits[name] and name != "matched_unweighted":
            groups = Groups.of(design, weight)
            rows["comparisons"] += _comparison_rows(name, groups, values[groups.units])
    rows["pooled"] = [
        {"specification": name, "n_treated": fit.n_treated, "n_controls": fit.n_controls}
        | Estimate(*fit.coefficient).columns(level)
        for name, fit in (fits | {"all_units": on_all_units(outcome)}).items()
        if fit
    ]
    if matches:
        parts = decomposition.five_parts(
            np.searchsorted(observed, [match.request.cohort for match in matches]),
            np.array([match.total * match.weight_scale for match in matches]),
            np.array([match.treated_weight @ values[match.treated] / match.total for match in matches]),
            np.array([match.control_weight @ values[match.controls] / match.total for match in matches]),
        )
        rows["decomposition"] = [{"component": name, "value": value} for name, value in parts.items()]
    else:
        rows["findings"] = [vars(_unavailable(outcome))]
    return rows


def _ever_eligible(design: Design) -> np.ndarray:
    """The treated in their own cohort, and the others in the pool of any."""
    planner = design.context.planner
    if not design.panel.conditions:
        return planner.available
    others = design.panel.start >= planner.n_periods
    masks = (planner.members(s) | planner.eligible_among(others, s, ()).units for s in planner.cohorts)
    return np.asarray(np.logical_or.reduce(list(masks)))


def _is_pooled(design: Design, cohort: int) -> bool:
    return cohort in design.cohorts or not design.study.estimation.same_cohorts


def _sampling_weights(design: Design) -> np.ndarray:
    """A treated unit's weight in its last pre-period, and any other's mean over those of the cohorts."""
    panel, planner = design.panel, design.context.planner
    if panel.weights is None:
        return np.ones(len(panel.units))
    total, count, own = np.zeros((3, len(panel.units)))
    for cohort in planner.cohorts:
        weight = value_at(panel.weights, max(cohort - planner.anticipation - 1, 0))
        total += np.nan_to_num(weight)
        count += ~np.isnan(weight)
        own += np.nan_to_num(weight) * (panel.start == cohort)
    return np.where(panel.start < len(panel.periods), own, total / np.maximum(count, 1))


def _matched_weights(matches: list[Match], n_units: int) -> np.ndarray:
    weight = np.zeros(n_units)
    for match in matches:
        weight[match.treated] = match.treated_weight * match.weight_scale
        weight[match.controls] += match.control_weight * match.weight_scale
    return weight


def _comparison_rows(specification: str, groups: Groups, values: np.ndarray) -> list[Row]:
    cohort = groups.cohort.tolist()
    return [
        {
            "specification": specification,
            "kind": pair.kind,
            "cohort": cohort[pair.group],
            "against": None if pair.kind == "treated_vs_never" else cohort[pair.against],
            "weight": pair.weight,
            "estimate": pair.estimate,
        }
        for pair in decomposition.two_group_comparisons(groups.start, groups.mass, groups.means(values))
    ]


def _unavailable(outcome: Outcome) -> Finding:
    design = outcome.design
    cause = (
        "no treated unit that has the outcome in every period could be compared with a never-treated one"
        if design.context.planner.never_treated.any()
        else "the panel has no never-treated units to compare with"
    )
    if design.panel.history:
        cause = "it and its parts need each unit to have one start, and here a unit can have several episodes"
    if outcome.is_scaled:
        cause = "a scaled outcome has another divisor in each cohort"
    if outcome.is_proportional:
        cause = "it takes trends to be parallel in levels, and this outcome's are parallel in ratios"
    return Finding(
        "info",
        "pooled_unavailable",
        f"The usual pooled regression cannot be shown for contrast, because {cause}.",
        "Nothing needs doing: postmatch's own estimates do not use it.",
    )
