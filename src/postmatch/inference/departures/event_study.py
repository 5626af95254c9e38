"""`postmatch.sensitivity`: the intervals for an event study from any program."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from postmatch.errors import StudyError
from postmatch.inference.departures import smooth
from postmatch.inference.departures.evidence import Evidence
from postmatch.inference.departures.relative import BOUNDS, Relative

_ROUNDING = 1e-6


def sensitivity(
    estimates: ArrayLike,
    covariance: ArrayLike,
    n_pre: int,
    target: str | Sequence[float] | None = None,
    restriction: str = "relative",
    bounds: ArrayLike | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Confidence intervals that allow trends not to be parallel (Rambachan and Roth 2023).

    Parameters
    ----------
    estimates
        An event study's coefficients in time order, each measured from the last period before
        treatment, and without that period.
    covariance
        Their covariance matrix, in the same order.
    n_pre
        How many of the coefficients come before treatment.
    target
        The effect in the "first" period after the start (the default), the "average" over those periods,
        or a weight for each of them, none negative.
    restriction
        "relative": after the start, no one-period departure from parallel trends exceeds the bound times
        the largest before it. "smooth": the departure's slope changes by at most the bound a period.
    bounds
        By default 0, 0.5, 1, 1.5 and 2 for "relative", and five scaled to the standard error for "smooth".
    level
        The confidence level.

    Returns
    -------
    DataFrame
        `bound`, `conf_low` and `conf_high`.

    Raises
    ------
    StudyError
        For a mistake in the arguments, such as a matrix that cannot be a covariance.
    """
    if not isinstance(restriction, str) or restriction not in ("relative", "smooth"):
        raise StudyError(f'restriction must be "relative" or "smooth", but is {restriction!r}.')
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise StudyError(f"level must be between 0 and 1, such as 0.95, but is {level!r}.")
    values = _vector("estimates", estimates)
    if isinstance(n_pre, bool) or not isinstance(n_pre, Integral) or not 0 < int(n_pre) < len(values):
        raise StudyError(
            f"n_pre must be a whole number that leaves at least one of the {len(values)} estimates on each "
            f"side of the start, but is {n_pre!r}. Do not count the reference period."
        )
    matrix = _covariance(_in_order_of(estimates, covariance), len(values))
    evidence = _evidence(values, matrix, int(n_pre), _weights(target, len(values) - int(n_pre)))
    if bounds is None:
        chosen = BOUNDS if restriction == "relative" else smooth.default_bounds(evidence)
    elif ((chosen := _vector("bounds", bounds)) < 0).any():
        raise StudyError(f"bounds cannot be negative, but one is {chosen.min():g}.")
    if restriction == "smooth" and smooth.is_singular(evidence):
        raise StudyError(
            "covariance is singular, as it is with fewer clusters than coefficients or when they are "
            "measured from their own mean. Pass fewer pre-periods, each measured from the last one."
        )
    low, high = (Relative if restriction == "relative" else smooth.Smooth)(evidence, level).intervals(chosen)
    return pd.DataFrame({"bound": chosen, "conf_low": low, "conf_high": high})


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise StudyError(
            f"{name} must hold numbers only, with no blanks and in rows of one length."
        ) from None
    if not np.isfinite(values).all():
        raise StudyError(
            f"{name} holds a missing or infinite value."
            + " Leave out the reference period, and any period that lacks a standard error or a covariance."
            * (name in ("estimates", "covariance"))
        )
    return values


def _vector(name: str, given: Any) -> np.ndarray:
    values = np.atleast_1d(_numbers(name, given).squeeze())
    if values.ndim != 1 or not len(values):
        raise StudyError(f"{name} must be one list of numbers, but has the shape {values.shape}.")
    return values


def _in_order_of(estimates: Any, covariance: Any) -> Any:
    """A pivot sorts its labels, and "-1" sorts before "-2": labels that both have decide the order."""
    if isinstance(estimates, pd.Series) and isinstance(covariance, pd.DataFrame):
        labels = estimates.index
        sides = covariance.index, covariance.columns
        if labels.is_unique and all(len(side) == len(labels) and set(side) == set(labels) for side in sides):
            return covariance.loc[labels, labels]
    return covariance


def _covariance(given: Any, size: int) -> np.ndarray:
    matrix = _numbers("covariance", given)
    if matrix.shape != (size, size):
        raise StudyError(
            f"covariance must be a {size} by {size} matrix, like the estimates, but has the shape "
            f"{matrix.shape}. Standard errors alone are not enough."
        )
    variances = np.diag(matrix)
    if (variances <= 0).any():
        at = int((variances <= 0).argmax())
        raise StudyError(
            f"covariance gives estimate number {at + 1} the variance {variances[at]:g}, which must be above "
            "zero. If that is the reference period, leave it out."
        )
    scaled = matrix / np.outer(np.sqrt(variances), np.sqrt(variances))
    if np.abs(scaled - scaled.T).max() > _ROUNDING:
        raise StudyError("covariance is not symmetric. Pass the whole matrix, and not one triangle of it.")
    if np.linalg.eigvalsh(scaled)[0] < -_ROUNDING:
        raise StudyError(
            "covariance is not positive semidefinite: it gives some combination of the estimates a negative "
            "variance. Check that it was copied whole, and with all its digits."
        )
    return (matrix + matrix.T) / 2


def _weights(target: Any, n_post: int) -> np.ndarray:
    if target is None or isinstance(target, str):
        if target not in (None, "first", "average"):
            raise StudyError(f'target must be "first", "average" or a list of weights, but is {target!r}.')
        return np.full(n_post, 1 / n_post) if target == "average" else np.eye(n_post)[0]
    weights = _vector("target", target)
    if len(weights) != n_post or (weights < 0).any() or not weights.any():
        raise StudyError(
            f"target needs one weight for each period from the start on, here {n_post}, with none negative "
            f"and not all zero, but is {weights.tolist()}."
        )
    return weights


def _evidence(values: np.ndarray, covariance: np.ndarray, n_pre: int, weights: np.ndarray) -> Evidence:
    changes = np.diff(np.insert(np.eye(len(values)), n_pre, 0, axis=0), axis=0)
    before, after = changes[:n_pre], changes[n_pre:]
    rows = np.vstack([np.append(np.zeros(n_pre), weights), before])
    joint = rows @ covariance @ rows.T
    if (np.diag(joint) <= 1e-12 * (np.square(rows) @ np.diag(covariance))).any():
        raise StudyError(
            "covariance is singular: it gives the target, or a change between two pre-periods, no variance. "
            "Check that no period is there twice."
        )
    return Evidence(
        float(rows[0] @ values),
        before @ values,
        weights[::-1].cumsum()[::-1],
        joint,
        np.diag(after @ covariance @ after.T),
        after @ covariance @ before.T,
    )
