"""The sampling error of the people behind a survey's means, where groups are too few for any other."""

import math
from collections.abc import Iterable

import numpy as np

from postmatch.estimation.context import Outcome
from postmatch.estimation.targets import Term, terms_of
from postmatch.inference.estimates import Average, Estimate, Sampled
from postmatch.inference.fitted import Part


def with_people(average: Average, parts: list[Part]) -> Average:
    """The people's error stands in if it has none. A borrowed one stays, with theirs beside it."""
    people = _sampled(average.estimate.value, parts)
    average = average._replace(people=people)
    return average if average.estimate.has_error else average.from_people()


def n_people(outcome: Outcome) -> int | None:
    """Those in the means that the overall effect uses."""
    survey = outcome.design.panel.survey
    if survey is None or outcome.name not in survey.outcomes:
        return None
    # Terms of opposite signs must not hide a mean.
    sizes = _on_means(outcome, ((term, 1.0) for term in terms_of(outcome.design.overall)), signed=False)
    cells = np.unique(survey.cell[sizes > 0])
    return int(survey.outcomes[outcome.name].n_people[cells[cells >= 0]].sum())


def _on_means(outcome: Outcome, terms: Iterable[tuple[Term, float]], signed: bool = True) -> np.ndarray:
    """The a of Σ a Ȳ, as units by periods."""
    matrix = np.zeros(outcome.values.shape)
    for term, weight in terms:
        estimator, treated = term.estimator, term.estimator.weights.treated
        arms = (treated.units, treated.weight), (estimator.match.request.pool, -estimator.corrected_weight)
        later, baseline, shares = term.contrast
        for units, of_units in arms:
            for periods, of_periods in (
                (later, 1 / len(later)),
                (baseline, -np.array(shares or 1 / len(baseline))),
            ):
                piece = np.outer(of_units * weight / estimator.weights.total, of_periods)
                matrix[units[:, None], list(periods)] += piece if signed else np.abs(piece)
    return matrix


def _sampled(value: float, parts: list[Part]) -> Sampled | None:
    outcome = parts[0].fitted.outcome
    survey = outcome.design.panel.survey
    if (
        survey is None
        or (sampling := survey.outcomes.get(outcome.name)) is None
        or outcome.is_scaled
        or outcome.is_proportional
    ):
        return None
    on_means = _on_means(outcome, ((part.term, part.weight) for part in parts))
    used = np.abs(on_means) > 1e-12 * np.abs(on_means).max()
    cells, pieces = survey.cell[used], on_means[used] * outcome.filled[used]
    is_linear = abs(pieces.sum() - value) <= 1e-8 * np.abs(pieces).sum()
    # One person, or one sampling unit, cannot show how much a mean varies.
    if not is_linear or not len(cells) or cells.min() < 0 or sampling.df[cells].min() < 1e-9:
        return None
    weight = np.bincount(cells, on_means[used], len(sampling.df))
    direct = weight[sampling.cell] * sampling.error
    by_draw = np.bincount(sampling.draw, direct, len(sampling.slope_error))
    influence = by_draw - sampling.slope_error @ (weight @ sampling.traits)

    of_cells = np.bincount(sampling.cell, np.square(direct), len(weight))[cells]
    if not of_cells.any():
        return None
    df = 1 / float((np.square(of_cells / of_cells.sum()) / sampling.df[cells]).sum())
    draws = sampling.draw[weight[sampling.cell] != 0]
    n_draws = len(np.unique(draws))
    # A village that is asked in every period is still one village.
    df = min(df, n_draws - 1 if n_draws < len(draws) else math.inf)
    estimate = Estimate.of(value, float(influence @ influence), outcome.resolution, df, is_sampled=True)
    return Sampled(estimate, influence) if estimate.has_error else None
