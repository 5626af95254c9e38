"""The `efficiency` table: what more neighbours would gain and cost, and how small the error could be."""

import math
from dataclasses import dataclass, replace

import numpy as np

from postmatch._helpers.rows import Row, Rows
from postmatch.diagnostics.balance import variables
from postmatch.diagnostics.specifications import matching_estimator
from postmatch.diagnostics.variance import NO_STANDARD_ERROR, changes_of, why_not_one_variance
from postmatch.diagnostics.voronoi import alpha
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.matched.changes import Changes
from postmatch.estimation.matched.sample import MatchedSample
from postmatch.estimation.targets import CohortTarget
from postmatch.inference.outcomes import estimate as estimate_of
from postmatch.matching import make_matches

NEIGHBOR_COUNTS = (1, 2, 4, 8, 16, 32)
MAX_TIED_SHARE = 0.05
MAX_NEIGHBORS_FOR_ALPHA = 128


@dataclass(frozen=True, eq=False)
class Rung:
    """One cohort matched with one number of neighbours."""

    effect: CohortTarget
    max_abs_smd: float | None


def efficiency_rows(outcome: Outcome) -> Rows:
    rows = []
    for start in outcome.design.cohorts:
        done: dict[Rung, Row] = {}
        for neighbors, rung in outcome.design.once(_ladder, start).items():
            if rung not in done:
                done[rung] = _row(outcome, rung, neighbors)
            rows.append({"cohort": start, "neighbors": neighbors} | done[rung])
    return {"efficiency": rows}


def _ladder(design: Design, start: int) -> dict[int, Rung]:
    panel, settings, effect = design.panel, design.study.matching, design.cohorts[start].effect()
    counts = sorted({*NEIGHBOR_COUNTS, settings.neighbors})
    own = [matching_estimator(term).sample for term in effect]
    measured = [variables(panel, settings, sample.match.request) for sample in own]

    def rung(samples: list[MatchedSample]) -> Rung:
        gaps = [abs(v.smd(s.match)) for s, found in zip(samples, measured, strict=True) for v in found]
        terms = [
            term._replace(estimator=replace(matching_estimator(term), sample=sample))
            for term, sample in zip(effect, samples, strict=True)
        ]
        return Rung(terms, max(gaps, default=None))

    if settings.replace and all(sample.match.rank == 0 for sample in own):
        return dict.fromkeys(counts, rung(own))
    with_peers = len(own) > 1 or not own[0].has_own_variance
    columns = []
    for sample in own:
        request, fit = sample.match.request, sample.pool_fit
        matches = make_matches(
            panel, settings, request, counts, design.context.threads, with_peers, fit.covariates
        )
        columns.append([MatchedSample(match, fit) for match in matches])
    return {count: rung([column[step] for column in columns]) for step, count in enumerate(counts)}


def _row(outcome: Outcome, rung: Rung, neighbors: int) -> Row:
    estimate, obstacle = estimate_of(outcome, [rung.effect]), why_not_one_variance([rung.effect])
    changes = changes_of(outcome, rung.effect[0])
    row: Row = {"estimate": estimate.value, "std_error": estimate.std_error, "max_abs_smd": rung.max_abs_smd}
    if not estimate.has_error:
        return row | {"note": NO_STANDARD_ERROR}
    if not outcome.study.matching.replace:
        obstacle = "without replacement"
    if not obstacle and changes.match.rank == 0:
        note = "Every control in a cell is used, whatever the number of neighbours, which attains the bound."
        return row | {"std_error_bound": estimate.std_error, "note": note}
    if obstacle := obstacle or _why_no_alpha(changes, neighbors):
        return row | {"note": f"The bound is not estimated {obstacle}."}
    moment = alpha(neighbors, changes.match.rank)
    bound = bound_variance(changes, outcome.corrected, neighbors**2 / moment)
    if bound <= outcome.resolution**2:
        return row | {
            "alpha": moment,
            "note": "The sample is too small: the estimated bound is not positive.",
        }
    return row | {"alpha": moment, "std_error_bound": math.sqrt(bound)}


def _why_no_alpha(changes: Changes, neighbors: int) -> str | None:
    match = changes.match
    if match.tied_share > MAX_TIED_SHARE:
        return f"when over {MAX_TIED_SHARE:.0%} of the treated have tied controls"
    if match.weights.pairs_per_link.sum() < (1 - MAX_TIED_SHARE) * len(match.treated) * neighbors:
        return "when the treated have fewer controls in reach than were asked for"
    return (
        f"for more than {MAX_NEIGHBORS_FOR_ALPHA} neighbours" if neighbors > MAX_NEIGHBORS_FOR_ALPHA else None
    )


def bound_variance(changes: Changes, corrected: bool, shrink: float) -> float:
    """[Σ (d_i − d̄)² − Σ K'_j σ̂²_j + (M²/α) Σ (K_j² − K'_j) σ̂²_j] / N²."""
    match, noise = changes.match, changes.noise[:, 0]
    gaps = changes.matched_differences(corrected)[:, 0]
    reuse = (match.control_weight**2 - match.control_square_weight) @ noise
    total = np.square(gaps - gaps.mean()).sum() - match.control_square_weight @ noise + shrink * reuse
    return float(total) / len(gaps) ** 2
