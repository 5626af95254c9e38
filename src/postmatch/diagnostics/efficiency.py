"""The `efficiency` table: what more neighbours would gain and cost, and how small the error could be."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from postmatch.diagnostics.balance import variables
from postmatch.diagnostics.specifications import Piece
from postmatch.diagnostics.variance import NO_STANDARD_ERROR, why_not_one_variance
from postmatch.diagnostics.voronoi import alpha
from postmatch.estimation.comparison import Changes
from postmatch.estimation.context import Design, Member, Outcome, Row, Rows, as_members
from postmatch.estimation.sample import Sample
from postmatch.inference.averages import Averager, Term
from postmatch.matching import make_matches

NEIGHBOR_COUNTS = (1, 2, 4, 8, 16, 32)
MAX_TIED_SHARE = 0.05
MAX_NEIGHBORS_FOR_ALPHA = 128


@dataclass(frozen=True, eq=False)
class Rung:
    """One cohort matched with one number of neighbours."""

    members: list[Member]
    averager: Averager
    max_abs_smd: float | None


def efficiency_rows(outcome: Outcome) -> Rows:
    design = outcome.design
    if "ladders" not in design.shared:
        design.shared["ladders"] = {cohort: _ladder(design, own) for cohort, own in design.cohorts.items()}
    rows = []
    for cohort, ladder in cast(dict[int, dict[int, Rung]], design.shared["ladders"]).items():
        done: dict[Rung, Row] = {}
        for neighbors, rung in ladder.items():
            if rung not in done:
                done[rung] = _row(outcome, rung, neighbors)
            rows.append({"cohort": cohort, "neighbors": neighbors} | done[rung])
    return {"efficiency": rows}


def _ladder(design: Design, members: list[Member]) -> dict[int, Rung]:
    panel, settings = design.panel, design.study.matching
    counts = sorted({*NEIGHBOR_COUNTS, settings.neighbors})
    measured = [variables(panel, settings, member.sample.match.request) for member in members]

    def rung(samples: list[Sample]) -> Rung:
        gaps = [abs(v.smd(s.match)) for s, found in zip(samples, measured, strict=True) for v in found]
        pairs = [(member.comparison, sample) for member, sample in zip(members, samples, strict=True)]
        return Rung(as_members(pairs), Averager(samples), max(gaps, default=None))

    if settings.replace and all(member.sample.match.rank == 0 for member in members):
        return dict.fromkeys(counts, rung([member.sample for member in members]))
    with_peers = len(members) > 1 or not members[0].sample.has_own_variance
    columns = []
    for member in members:
        request, fit = member.sample.match.request, member.sample.pool_fit
        matches = make_matches(
            panel, settings, request, counts, design.context.threads, with_peers, fit.covariates
        )
        columns.append([Sample(match, fit) for match in matches])
    return {count: rung([column[step] for column in columns]) for step, count in enumerate(counts)}


def _row(outcome: Outcome, rung: Rung, neighbors: int) -> Row:
    pieces = [Piece.of_effect(outcome, member) for member in rung.members]
    changes = pieces[0].changes
    obstacle = why_not_one_variance(changes, len(pieces))
    terms = [
        Term(piece.changes.part(outcome.corrected, with_scores=bool(obstacle)), piece.contrast, piece.share)
        for piece in pieces
    ]
    estimate = rung.averager.average(terms, outcome.resolution).estimate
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
