"""The usual practice, for contrast: one two-way fixed effects regression over all cohorts."""

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.rows import Row, Rows
from postmatch.estimation import decomposition
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.pooled import Groups, two_way_fixed_effects
from postmatch.inference.intervals import Estimate
from postmatch.matching import Match


def pooled_rows(outcome: Outcome) -> Rows:
    design, level = outcome.design, outcome.study.estimation.level
    observed = list(design.plan.observed)
    if not design.cohorts:
        return {}
    values = outcome.values[:, observed]
    # Unit effects drop out of everything below, and differences are more exact without them.
    values -= values.mean(axis=1, keepdims=True)
    complete = ~np.isnan(values[:, 0]) & design.context.planner.eligible & (design.panel.start > observed[0])
    weightings = {"unmatched": complete.astype(float)}
    matches = [match for request in design.plan.pooled if (match := design.match(request)).matched.any()]
    if matches:
        weightings["matched"] = _matched_weights(matches, len(complete))
        weightings["matched_unweighted"] = (weightings["matched"] > 0).astype(float)

    rows: Rows = {"pooled": [], "comparisons": [], "decomposition": []}
    for name, weight in weightings.items():
        groups = Groups.of(design, weight)
        if len(set(groups.start.tolist())) < 2:
            continue
        own = values[groups.units]
        treated = groups.start[groups.group] < len(observed)
        counts = {"n_treated": int(treated.sum()), "n_controls": int((~treated).sum())}
        estimate = Estimate(*two_way_fixed_effects(outcome, groups, own, treated))
        rows["pooled"].append({"specification": name, **estimate.columns(level), **counts})
        if name != "matched_unweighted":
            rows["comparisons"] += _comparison_rows(name, groups, own)
    if matches:
        parts = decomposition.five_parts(
            np.searchsorted(observed, [match.request.cohort for match in matches]),
            np.array([len(match.treated) for match in matches]),
            np.array([values[match.treated].mean(axis=0) for match in matches]),
            np.array(
                [match.control_weight @ values[match.controls] / len(match.treated) for match in matches]
            ),
        )
        rows["decomposition"] = [{"component": name, "value": value} for name, value in parts.items()]
    else:
        rows["findings"] = [vars(_unavailable(design))]
    return rows


def _matched_weights(matches: list[Match], n_units: int) -> np.ndarray:
    weight = np.zeros(n_units)
    for match in matches:
        weight[match.treated] = 1
        weight[match.controls] += match.control_weight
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


def _unavailable(design: Design) -> Finding:
    cause = (
        "no treated unit that has the outcome in every period could be matched to a never-treated one"
        if design.context.planner.never_treated.any()
        else "the panel has no never-treated units to match to"
    )
    return Finding(
        "info",
        "pooled_unavailable",
        f"The usual matched regression cannot be shown for contrast, because {cause}.",
        "Nothing needs doing: postmatch's own estimates do not use it.",
    )
