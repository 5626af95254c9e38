"""The `efficiency` table: what more neighbours would gain and cost, and how small the error could be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from postmatch._helpers.rows import Row, Rows
from postmatch.diagnostics.balance import balanced_terms, variables
from postmatch.diagnostics.large_ladder import APPROXIMATE, is_large, large_ladder
from postmatch.diagnostics.reruns import noting_failure
from postmatch.diagnostics.specifications import matching_estimator
from postmatch.diagnostics.variance import NO_STANDARD_ERROR, changes_of, why_not_one_variance
from postmatch.diagnostics.voronoi import alpha
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.matched.changes import Changes
from postmatch.estimation.matched.correction import Correction
from postmatch.estimation.matched.sample import MatchedSample
from postmatch.estimation.targets import CohortTarget
from postmatch.inference.intervals import BORROWED, Estimate
from postmatch.inference.outcomes import estimate as estimate_of
from postmatch.matching import Match, make_matches

NEIGHBOR_COUNTS = (1, 2, 4, 8, 16, 32)
MAX_TIED_SHARE = 0.05
MAX_NEIGHBORS_FOR_ALPHA = 128
NEIGHBORS_FOR_BOUND = 16
POOL_PER_NEIGHBOR = 25
MOST_OPTIMAL = 25_000_000
"""Another number of neighbours M is paired optimally only while M² × treated × pool is below this."""
MOST_NOISE = 0.4
"""The largest standard error that the estimated bound may have, as a share of itself."""


@dataclass(frozen=True, eq=False)
class Rung:
    """One cohort matched with one number of neighbours."""

    effect: CohortTarget
    max_abs_smd: float | None
    is_approximate: bool = False


def efficiency_rows(design: Design, names: Sequence[str]) -> dict[str, Rows]:
    """For the outcomes of one plan. Cohorts come one at a time, since a ladder is six matches in memory."""
    rows: dict[str, list[Row]] = {name: [] for name in names}
    outcomes = [Outcome(name, design.panel.outcomes[name], design) for name in names]
    for start in design.cohorts if design.is_paired else ():
        ladder: dict[int, Rung] = {}
        for outcome in outcomes:
            with noting_failure(
                rows[outcome.name], {"cohort": start, "neighbors": design.study.matching.neighbors}
            ):
                ladder = ladder or _ladder(design, start)
                rows[outcome.name] += _cohort_rows(outcome, start, ladder)
    return {name: {"efficiency": own} for name, own in rows.items()}


def _cohort_rows(outcome: Outcome, start: int, ladder: dict[int, Rung]) -> list[Row]:
    bound, done = _bound(outcome, ladder), {}
    for neighbors, rung in ladder.items():
        if rung not in done:
            done[rung] = _row(outcome, rung, neighbors, bound)
    for row in done.values() if any(rung.is_approximate for rung in done) else ():
        row["note"] = f"{row.get('note', '')} {APPROXIMATE}".strip()
    return [{"cohort": start, "neighbors": neighbors} | done[rung] for neighbors, rung in ladder.items()]


def _ladder(design: Design, start: int) -> dict[int, Rung]:
    panel, settings, effect = design.panel, design.study.matching, design.cohorts[start].effect()
    counts = sorted({*NEIGHBOR_COUNTS, settings.neighbors})
    own = list(dict.fromkeys(matching_estimator(term).sample for term in effect))
    if settings.pairing == "optimal":
        pairs = sum(len(sample.match.matched) * sample.pool.size for sample in own)
        counts = [
            count for count in counts if count == settings.neighbors or count**2 * pairs <= MOST_OPTIMAL
        ]
    terms = balanced_terms(panel, settings, own[0].match.request.read_at)
    measured = [variables(terms, sample.match) for sample in own]

    def rung(samples: list[MatchedSample]) -> Rung:
        gaps = [abs(v.smd(s.match)) for s, found in zip(samples, measured, strict=True) for v in found]
        new = dict(zip(own, samples, strict=True))
        estimators = map(matching_estimator, effect)
        terms = [
            term._replace(estimator=replace(old, sample=new[old.sample]))
            for term, old in zip(effect, estimators, strict=True)
        ]
        return Rung(terms, max(gaps, default=None), any(sample.drawn for sample in samples))

    if settings.replace and all(sample.match.rank == 0 for sample in own):
        return dict.fromkeys(counts, rung(own))
    with_peers = why_not_one_variance([effect]) is not None
    columns = []
    for sample in own:
        if not with_peers and is_large(design, sample):
            columns.append(large_ladder(design, sample, counts))
            continue
        request, pool = sample.match.request, sample.pool
        matches = make_matches(
            panel, settings, request, counts, design.context.threads, with_peers, pool.covariates
        )
        columns.append([MatchedSample(match, pool) for match in matches])
    return {count: rung([column[step] for column in columns]) for step, count in enumerate(counts)}


def _row(outcome: Outcome, rung: Rung, neighbors: int, bound: Row) -> Row:
    estimate = _estimate(outcome, rung)
    row: Row = {"estimate": estimate.value, "std_error": estimate.std_error, "max_abs_smd": rung.max_abs_smd}
    if estimate.is_borrowed or not estimate.has_error:
        return row | {"note": BORROWED if estimate.is_borrowed else NO_STANDARD_ERROR}
    match = matching_estimator(rung.effect[0]).sample.match
    if not _why_no_bound(outcome, rung) and match.rank and not _why_no_alpha(match, neighbors):
        row["alpha"] = alpha(neighbors, match.rank)
    return row | bound


def _estimate(outcome: Outcome, rung: Rung) -> Estimate:
    """A large cohort's one comparison has its own variance, and so needs no layout of its units."""
    term = rung.effect[0]
    estimator = matching_estimator(term)
    if rung.is_approximate and estimator.has_own_variance and len(estimator.sample.match.used) > 1:
        found = estimator.estimate(outcome.values, [term.contrast], False)
        assert found.variance is not None
        std_error = abs(term.coefficient) * math.sqrt(max(found.variance[0], 0))
        if std_error > outcome.resolution:
            return Estimate(term.coefficient * float(found.value[0]), std_error)
    return estimate_of(outcome, [rung.effect], with_df=False)


def _why_no_bound(outcome: Outcome, rung: Rung) -> str | None:
    if outcome.study.matching.max_gap:
        return "with max_gap"
    return why_not_one_variance([rung.effect]) if outcome.study.matching.replace else "without replacement"


def _bound(outcome: Outcome, ladder: dict[int, Rung]) -> Row:
    """The cohort's one bound. More neighbours leave less of the controls' noise to subtract."""
    first = next(iter(ladder.values()))
    match = matching_estimator(first.effect[0]).sample.match
    if obstacle := _why_no_bound(outcome, first):
        return {"note": f"The bound is not estimated {obstacle}."}
    if match.rank == 0:
        note = "Every control in a cell is used, whatever the number of neighbours, which attains the bound."
        return {
            "std_error_bound": estimate_of(outcome, [first.effect], with_df=False).std_error,
            "note": note,
        }
    obstacles = {
        count: _why_no_alpha(matching_estimator(ladder[count].effect[0]).sample.match, count)
        for count in NEIGHBOR_COUNTS
        if count <= NEIGHBORS_FOR_BOUND
    }
    usable = [count for count, obstacle in obstacles.items() if not obstacle]
    if not usable:
        return {"note": f"The bound is not estimated {obstacles[1]}."}
    # Neighbours that take up much of the pool are no longer near, which the formula assumes.
    count = max(
        count
        for count in usable
        if count == usable[0] or count * POOL_PER_NEIGHBOR <= len(match.request.pool)
    )
    term = ladder[count].effect[0]
    corrected = replace(matching_estimator(term), corrected=True).correction
    bound, noise = bound_variance(changes_of(outcome, term), corrected, count**2 / alpha(count, match.rank))
    if bound <= max(noise / MOST_NOISE, outcome.resolution**2):
        return {"note": "The sample is too small: the estimated bound would be mostly noise."}
    return {"std_error_bound": math.sqrt(bound)}


def _why_no_alpha(match: Match, neighbors: int) -> str | None:
    if match.tied_share > MAX_TIED_SHARE:
        return f"when over {MAX_TIED_SHARE:.0%} of the treated have tied controls"
    if match.n_pairs < (1 - MAX_TIED_SHARE) * len(match.treated) * neighbors:
        return "when the treated have fewer controls in reach than were asked for"
    return (
        f"for more than {MAX_NEIGHBORS_FOR_ALPHA} neighbours" if neighbors > MAX_NEIGHBORS_FOR_ALPHA else None
    )


def bound_variance(changes: Changes, correction: Correction | None, shrink: float) -> tuple[float, float]:
    """[Σ (d_i − d̄)² − Σ K'_j σ̂²_j + (M²/α) Σ (K_j² − K'_j) σ̂²_j] / N², and roughly its standard error."""
    match, gaps = changes.match, changes.matched_differences(correction)[:, 0]
    treated = np.square(gaps - gaps.mean())
    squares = match.control_square_weight
    controls = (shrink * (match.control_weight**2 - squares) - squares) * changes.noise[:, 0]
    # Squares of normal terms have twice their squared mean for a variance, and σ̂² of three units once.
    noise = math.sqrt(2 * treated.sum() ** 2 / max(len(gaps) - 1, 1) + controls @ controls)
    return float(treated.sum() + controls.sum()) / len(gaps) ** 2, noise / len(gaps) ** 2
