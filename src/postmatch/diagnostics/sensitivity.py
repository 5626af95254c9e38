"""The `sensitivity` and `breakdown` tables: the effect if trends are not quite parallel."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from postmatch._helpers.rows import Row, Rows
from postmatch.design.contrasts import Contrast
from postmatch.design.plan import MatchRequest
from postmatch.estimation.changes import Path
from postmatch.estimation.context import Outcome
from postmatch.estimation.estimator import Changes
from postmatch.estimation.proportional import NoRatio, in_log_points
from postmatch.estimation.targets import Target, Term, cohort_sizes
from postmatch.findings.lagged_outcome import lagged_outcome
from postmatch.inference.averages import Averager
from postmatch.inference.departures import smooth
from postmatch.inference.departures.evidence import Evidence
from postmatch.inference.departures.relative import BOUNDS, Relative
from postmatch.inference.estimates import Average, Estimates
from postmatch.inference.variance import degrees_of_freedom

LOOK_BACK_SHARE = 0.8
TARGETS = ("overall", "first")
RESTRICTIONS = ("relative", "smooth")
LAGGED = (
    "The study conditions on earlier values of this outcome, so the changes before the start say nothing "
    "of those after it."
)
NO_CHANGE = "No cohort has two adjacent pre-periods, so there is no change before the start to compare with."
NO_COVARIANCE = (
    "The effect or a change before the start rests on a single treated or control cluster, or does not "
    "vary, so their covariance is unknown."
)
SINGULAR = "The covariance of the effect and the changes before the start is singular."
REVERSED = "Net of a straight trend, the effect has the other sign, and that is what breaks down."
UNEVEN = "The periods are unevenly spaced, and each step counts as one whatever its length."
IN_LOG_POINTS = "These figures are in log points, as the outcome is proportional."


class _InLogPoints(Outcome):
    """In its own units, a steady departure in ratios would grow and shrink with the outcome."""

    resolution = 1e-12

    def changes(self, request: MatchRequest, contrasts: Sequence[Contrast]) -> Changes:
        return in_log_points(Outcome(self.name, self.values, self.design), request, contrasts)


def _look_back(reach: np.ndarray, sizes: np.ndarray, most: int) -> int:
    """The most changes that nearly all the treated have, so that one early adopter does not decide it."""
    needed = LOOK_BACK_SHARE * (
        1.0 if sizes[reach > 0].sum() >= LOOK_BACK_SHARE - 1e-9 else sizes[reach > 0].sum()
    )
    return max(k for k in range(min(most, reach.max()) + 1) if sizes[reach >= k].sum() >= needed - 1e-9)


class Steps:
    """One target's θ, a_k and b_e over all cohorts, each with the importance of its cohorts."""

    def __init__(self, paths: list[Path], target: str, most: int) -> None:
        self.effect: Target = [path.effect(target) for path in paths]
        by_cohort, sizes = [path.weights(target) for path in paths], cohort_sizes(self.effect)
        self.weights = np.zeros(max(map(len, by_cohort)))
        for weights, size in zip(by_cohort, sizes, strict=True):
            self.weights[: len(weights)] += size * weights
        self.after: list[tuple[Target, list[float]]] = [
            (
                [path.after[e] for path, c in zip(paths, by_cohort, strict=True) if e < len(c)],
                [float(c[e]) for c in by_cohort if e < len(c)],
            )
            for e in range(len(self.weights))
        ]
        reach = np.array([len(path.before) for path in paths])
        count = _look_back(reach, np.array(sizes), most)
        with_past = [
            (path, float(c.sum()))
            for path, c in zip(paths, by_cohort, strict=True)
            if len(path.before) >= count
        ]
        self.before: list[tuple[Target, list[float]]] = [
            ([path.before[k] for path, _ in with_past], [total for _, total in with_past])
            for k in range(-count, 0)
        ]
        self.borrowing = sum(
            size for path, size in zip(paths, sizes, strict=True) if len(path.before) < count
        )

    @property
    def targets(self) -> list[Target]:
        return [self.effect, *(target for target, _ in (*self.before, *self.after))]


def sensitivity_rows(outcome: Outcome) -> Rows:
    rows: Rows = {"sensitivity": [], "breakdown": []}
    if outcome.study.robustness.sensitivity and outcome.design.cohorts:
        for summary, restricted in restrictions(outcome):
            if restricted:
                bounds, solver = restricted
                ends = np.array(solver.intervals(bounds))
                where = {key: summary[key] for key in ("target", "restriction")}
                rows["sensitivity"] += [
                    where | {"bound": bound, "conf_low": low, "conf_high": high}
                    for bound, low, high in zip(bounds, *ends, strict=True)
                ]
                summary["breakdown"] = solver.breakdown()
                if (np.sign(ends[:, 0]) == -np.sign(summary["estimate"])).all():
                    summary["note"] = " ".join(filter(None, [summary["note"], REVERSED]))
            rows["breakdown"].append(summary)
    return rows


def restrictions(
    outcome: Outcome,
) -> Iterator[tuple[Row, tuple[np.ndarray, Relative | smooth.Smooth] | None]]:
    """For each target and restriction, the start of its row in `breakdown`, its bounds and its intervals."""
    design, level = outcome.design, outcome.study.estimation.level

    def is_seen(term: Term) -> bool:
        units = term.estimator.match.request.units
        return not np.isnan(outcome.values[units, term.contrast.baseline[0]]).any()

    step = math.gcd(*np.diff(design.plan.observed).tolist())
    paths = [Path(cohort, step, is_seen) for cohort in design.cohorts.values()]
    targets = {name: Steps(paths, name, outcome.study.robustness.pre_changes) for name in TARGETS}
    measured = _InLogPoints(outcome.name, outcome.values, design) if outcome.is_proportional else outcome
    try:
        averages = Averager(measured, [t for changes in targets.values() for t in changes.targets])
    except NoRatio as error:
        note = f"A proportional outcome needs log points here, and {error}."
        yield from (
            ({"target": t, "restriction": r, "note": note}, None) for t in TARGETS for r in RESTRICTIONS
        )
        return
    is_lagged = outcome.study.matching.fits_outcome or bool(lagged_outcome(outcome))
    for name, changes in targets.items():
        effect = averages.average(changes.effect)
        row: Row = {"target": name, "estimate": effect.estimate.value}
        evidence = None if is_lagged or not changes.before else _evidence(averages, changes, effect)
        if evidence is None:
            reason = LAGGED if is_lagged else NO_COVARIANCE if changes.before else NO_CHANGE
            reason += f" {IN_LOG_POINTS}" * outcome.is_proportional
            yield from ((row | {"restriction": kind, "note": reason}, None) for kind in RESTRICTIONS)
            continue

        row["note"] = " ".join(_notes(outcome, changes, step)) or None
        widened = evidence.widened(_quantile(effect.estimate.df, level) / _quantile(math.nan, level))
        yield (
            row | _described("relative", evidence, np.abs(evidence.before)),
            (BOUNDS, Relative(widened, level)),
        )
        fitted = _for_fitting(evidence, effect, level)
        row |= _described("smooth", fitted, np.abs(np.diff(evidence.before)))
        if smooth.is_singular(fitted):
            yield row | {"note": SINGULAR}, None
        else:
            yield row, (smooth.default_bounds(evidence), smooth.Smooth(fitted, level))


def _described(restriction: str, evidence: Evidence, sizes: np.ndarray) -> Row:
    return {
        "restriction": restriction,
        "n_changes": len(evidence.before),
        "largest_before": sizes.max() if len(sizes) else None,
    }


def _notes(outcome: Outcome, changes: Steps, step: int) -> Iterator[str]:
    if outcome.is_proportional:
        yield IN_LOG_POINTS
    if changes.borrowing:
        yield (
            f"Cohorts with {max(changes.borrowing, 0.001):.1%} of the treated have "
            f"{'no change' if len(changes.before) == 1 else 'too few changes'} before their start, and are "
            "taken to drift as the others do."
        )
    if any(len(cohort.spells) > 1 for cohort in outcome.design.cohorts.values()):
        yield (
            "The changes before the start are measured against a pool that later shrinks, so a drift that "
            "the "
            "later cohorts share is partly hidden. Compare with controls: never."
        )
    if step > 1:
        yield f"A period here is {step} of the panel's, as the outcome is seen no more often."
    if any(finding.code == "uneven_periods" for finding in outcome.design.panel.findings):
        yield UNEVEN


def _evidence(averages: Averager, changes: Steps, effect: Average) -> Evidence | None:
    before = [averages.average(target, importance) for target, importance in changes.before]
    if not all(row.arms for row in (effect, *before)):
        return None
    after = [averages.average(target, importance) for target, importance in changes.after]
    rows, n = Estimates([effect, *before, *after]), 1 + len(before)
    # A b_e of one treated cluster has no influence values, and perhaps no standard error. It is only a scale.
    errors = np.nan_to_num(rows.errors, nan=np.nanmax(rows.errors))
    covariance = np.nan_to_num(rows.correlation) * np.outer(errors, errors)
    return Evidence(
        effect.estimate.value,
        rows.values[1:n],
        changes.weights,
        covariance[:n, :n],
        np.diag(covariance)[n:],
        covariance[n:, 1:n],
    )


def _for_fitting(evidence: Evidence, effect: Average, level: float) -> Evidence:
    """Weights that are fitted to a noisy covariance make it look too small: fit few, and pay for each."""
    df = degrees_of_freedom(effect.support, *effect.squares)
    df = df if math.isnan(effect.estimate.df) else effect.estimate.df
    p = min(len(evidence.before) - 1, int(df / 3 + 1e-9))
    factor = _quantile(effect.estimate.df, level) / _quantile(math.nan, level)
    if p:
        factor *= _quantile(df - p, level) / _quantile(df, level)
        factor *= math.sqrt(df * (df - 1) / ((df - p) * (df - p - 1)))
    return evidence.nearest(p + 1).widened(factor)


def _quantile(df: float, level: float) -> float:
    probability = (1 + level) / 2
    return float(special.ndtri(probability) if math.isnan(df) else special.stdtrit(df, probability))
