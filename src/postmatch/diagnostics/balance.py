"""How alike the treated and their controls are: the `balance`, `overlap` and `match_quality` tables."""

from dataclasses import dataclass

import numpy as np

from postmatch._helpers.rows import Row, Rows
from postmatch.design.covariates import Covariate, expand, is_constant, matching_terms, read_terms
from postmatch.design.plan import MatchRequest
from postmatch.matching import Match
from postmatch.panel.model import Panel
from postmatch.study import Matching

MAX_EXACT_LEVELS = 50
"""An `exact` column with more levels is left out of the table; it is balanced by construction."""
OVERLAP_BINS = 20


@dataclass(frozen=True, eq=False)
class Variable:
    """A covariate or indicator, and the standard deviation that makes its differences comparable."""

    label: str
    treated: np.ndarray
    pool: np.ndarray
    is_binary: bool
    scale: float

    def smd(self, match: Match) -> float:
        controls = match.control_weight @ self.pool[match.used] / len(match.treated)
        return self.standardize(float(self.treated[match.matched].mean() - controls))

    def standardize(self, difference: float) -> float:
        if self.scale > 0:
            return difference / self.scale
        # Neither group varies: they are the same, or have nothing in common.
        return (
            0.0 if is_constant(np.append(self.treated, self.pool)) else float(np.copysign(np.inf, difference))
        )


def variables(panel: Panel, settings: Matching, request: MatchRequest) -> list[Variable]:
    terms = matching_terms(panel, settings, request.read_at)
    others = [
        name for name in settings.exact if name not in settings.covariates and name not in settings.lags
    ]
    terms += [
        t for t in read_terms(panel, others, request.read_at) if len(t.levels or ()) <= MAX_EXACT_LEVELS
    ]
    units = request.units
    return [variable for term in terms for variable in _variables(term.of(units), len(request.treated))]


def _variables(term: Covariate, n_treated: int) -> list[Variable]:
    found = []
    for label, values in expand(term):
        binary = bool(((values == 0) | (values == 1)).all())
        groups = values[:n_treated], values[n_treated:]
        spreads = (float(part.std(ddof=0 if binary else 1)) for part in groups if not is_constant(part))
        found.append(Variable(label, *groups, binary, next(spreads, 0.0)))
    return found


def balance_rows(panel: Panel, settings: Matching, match: Match) -> Rows:
    rows: Rows = {"balance": [], "overlap": [], "match_quality": [_quality(match)]}
    for variable in variables(panel, settings, match.request):
        samples = {"before": (variable.treated, variable.pool, np.ones(len(variable.pool)))}
        if match.matched.any():
            samples["after"] = (
                variable.treated[match.matched],
                variable.pool[match.used],
                match.control_weight,
            )
        for name, sample in samples.items():
            rows["balance"].append(
                {"covariate": variable.label, "sample": name} | _compare(variable, *sample)
            )
        if not variable.is_binary:
            rows["overlap"] += _histogram(variable.label, variable.treated, variable.pool, match)
    if match.propensity is not None:
        n_treated = len(match.matched)
        rows["overlap"] += _histogram(
            "propensity score", match.propensity[:n_treated], match.propensity[n_treated:], match
        )
    return rows


def _compare(variable: Variable, treated: np.ndarray, controls: np.ndarray, weight: np.ndarray) -> Row:
    treated_mean, treated_variance = _moments(treated, np.ones(len(treated)), variable.is_binary)
    control_mean, control_variance = _moments(controls, weight, variable.is_binary)
    return {
        "mean_treated": treated_mean,
        "mean_control": control_mean,
        "smd": variable.standardize(treated_mean - control_mean),
        "variance_ratio": treated_variance / control_variance if control_variance > 0 else None,
        "ks": abs(treated_mean - control_mean) if variable.is_binary else _ks(treated, controls, weight),
    }


def _moments(values: np.ndarray, weight: np.ndarray, binary: bool) -> tuple[float, float]:
    """The weighted mean, and p(1 − p) or the variance that is over n − 1 when weights are equal."""
    if is_constant(values):
        return float(values[0]), 0.0
    share = weight / weight.sum()
    mean = float(share @ values)
    return mean, float(share @ np.square(values - mean) / (1 if binary else 1 - share @ share))


def _ks(treated: np.ndarray, controls: np.ndarray, weight: np.ndarray) -> float:
    """The largest gap between the distribution functions, which is at or just below a treated value."""
    treated = np.sort(treated)
    if weight.min() == weight.max():
        controls = np.sort(controls)
    else:
        order = np.argsort(controls)
        controls, weight = controls[order], weight[order]
    below = np.concatenate([[0], np.cumsum(weight) / weight.sum()])
    return max(
        float(
            np.abs(
                treated.searchsorted(treated, side) / len(treated)
                - below[controls.searchsorted(treated, side)]
            ).max()
        )
        for side in ("left", "right")
    )


def _histogram(label: str, treated: np.ndarray, pool: np.ndarray, match: Match) -> list[Row]:
    everyone = np.append(treated, pool)
    if is_constant(everyone):
        return []
    low, high = everyone.min(), everyone.max()
    edges = np.linspace(low, high, OVERLAP_BINS + 1)
    if high - low <= 2 * OVERLAP_BINS and (everyone == np.round(everyone)).all():
        edges = np.arange(low - 0.5, high + 1)
    groups = {
        "treated": (treated, None),
        "pool": (pool, None),
        "matched_treated": (treated[match.matched], None),
        "matched_controls": (pool[match.used], match.control_weight),
    }
    shares = {}
    for name, (values, weight) in groups.items():
        counts = np.histogram(values, edges, weights=weight)[0]
        shares[name] = counts / (counts.sum() or 1)
    return [
        {"covariate": label, "bin_low": edges[place], "bin_high": edges[place + 1]}
        | {name: share[place] for name, share in shares.items()}
        for place in range(len(edges) - 1)
    ]


def _quality(match: Match) -> Row:
    n_treated, weight = len(match.treated), match.control_weight
    row: Row = {
        "n_treated": n_treated,
        "n_treated_dropped": len(match.matched) - n_treated,
        "n_pool": len(match.request.pool),
        "n_controls": len(weight),
    }
    if not n_treated:
        return row
    links = match.weights
    return row | {
        "largest_share": weight.max() / weight.sum(),
        "effective_controls": weight.sum() ** 2 / (weight @ weight),
        "tied_share": match.tied_share,
        "mean_distance": (links.pairs_per_link * links.weight) @ match.distance / n_treated,
    }
