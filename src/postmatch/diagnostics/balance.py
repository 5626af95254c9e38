"""How alike the treated and their controls are: the `balance` and `overlap` tables."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from postmatch._helpers.rows import Row, Rows
from postmatch.design.covariates import (
    Covariate,
    balanced_terms,
    expand,
    is_binary,
    is_constant,
    log_weight,
)
from postmatch.design.match import Match
from postmatch.panel.model import Panel
from postmatch.study import Study

OVERLAP_BINS = 20


class Group(NamedTuple):
    values: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True, eq=False)
class Variable:
    """A covariate or indicator, and the standard deviation that makes its differences comparable."""

    label: str
    treated: Group
    pool: Group
    is_binary: bool
    scale: float

    @classmethod
    def of(cls, label: str, treated: Group, pool: Group) -> "Variable":
        binary = all(is_binary(part) for part, _ in (treated, pool))
        spreads = (_moments(group, binary)[1] ** 0.5 for group in (treated, pool))
        return cls(label, treated, pool, binary, next(filter(None, spreads), 0.0))

    def after(self, match: Match) -> tuple[Group, Group]:
        return (
            Group(self.treated.values[match.matched], match.treated_weight),
            Group(self.pool.values[match.used], match.control_weight),
        )

    def smd(self, match: Match) -> float:
        treated, controls = (weight @ values for values, weight in self.after(match))
        return self.standardize(float(treated - controls) / match.total)

    def standardize(self, difference: float) -> float:
        if self.scale > 0:
            return difference / self.scale
        # Neither group varies: they are the same, or have nothing in common.
        same = is_constant(np.append(self.treated.values, self.pool.values))
        return 0.0 if same else float(np.copysign(np.inf, difference))

    def rows(self, after: tuple[Group, Group] | None) -> list[Row]:
        samples = {"before": (self.treated, self.pool)} | ({"after": after} if after else {})
        return [
            {"covariate": self.label, "sample": name} | self._compare(*own) for name, own in samples.items()
        ]

    def _compare(self, treated: Group, controls: Group) -> Row:
        treated_mean, treated_variance = _moments(treated, self.is_binary)
        control_mean, control_variance = _moments(controls, self.is_binary)
        return {
            "mean_treated": treated_mean,
            "mean_control": control_mean,
            "smd": self.standardize(treated_mean - control_mean),
            "variance_ratio": treated_variance / control_variance if control_variance > 0 else None,
            "ks": abs(treated_mean - control_mean) if self.is_binary else _ks(treated, controls),
        }


def variables(terms: list[Covariate], match: Match) -> list[Variable]:
    units, n_treated = match.request.units, len(match.matched)
    pool_weight = np.ones(len(units) - n_treated) if match.pool_weight is None else match.pool_weight
    return [
        Variable.of(
            label, Group(values[:n_treated], match.cohort_weight), Group(values[n_treated:], pool_weight)
        )
        for term in terms
        for label, values in expand(term.of(units))
    ]


def balance_rows(panel: Panel, study: Study, match: Match) -> Rows:
    rows: Rows = {"balance": [], "overlap": []}
    terms = balanced_terms(panel, study.matching, match.request.read_at)
    if match.unit_weight is not None:
        terms += log_weight(panel, study, match.request.read_at)
    for variable in variables(terms, match):
        rows["balance"] += variable.rows(variable.after(match) if match.matched.any() else None)
        if not variable.is_binary:
            rows["overlap"] += _histogram(
                variable.label, variable.treated.values, variable.pool.values, match
            )
    if match.propensity is not None:
        n_treated = len(match.matched)
        rows["overlap"] += _histogram(
            "propensity score", match.propensity[:n_treated], match.propensity[n_treated:], match
        )
    return rows


def _moments(group: Group, binary: bool) -> tuple[float, float]:
    """The weighted mean, and p(1 − p) or the variance that is over n − 1 when weights are equal."""
    values, weight = group
    if is_constant(values):
        return float(values[0]), 0.0
    share = weight / weight.sum()
    mean = float(share @ values)
    return mean, float(share @ np.square(values - mean) / (1 if binary else max(1 - share @ share, 1e-15)))


def _ks(treated: Group, controls: Group) -> float:
    """The largest gap between the distribution functions, which is at or just below a treated value."""
    (own, own_below), (theirs, their_below) = _distribution(treated), _distribution(controls)
    return max(
        float(
            np.abs(own_below[own.searchsorted(own, side)] - their_below[theirs.searchsorted(own, side)]).max()
        )
        for side in ("left", "right")
    )


def _distribution(group: Group) -> tuple[np.ndarray, np.ndarray]:
    values, weight = group
    if weight.min() == weight.max():
        values = np.sort(values)
    else:
        order = np.argsort(values)
        values, weight = values[order], weight[order]
    return values, np.concatenate([[0], np.cumsum(weight) / weight.sum()])


def _histogram(label: str, treated: np.ndarray, pool: np.ndarray, match: Match) -> list[Row]:
    everyone = np.append(treated, pool)
    if is_constant(everyone):
        return []
    low, high = everyone.min(), everyone.max()
    edges = np.linspace(low, high, OVERLAP_BINS + 1)
    if high - low <= 2 * OVERLAP_BINS and (everyone == np.round(everyone)).all():
        edges = np.arange(low - 0.5, high + 1)
    groups = {
        "treated": (treated, match.cohort_weight),
        "pool": (pool, match.pool_weight),
        "matched_treated": (treated[match.matched], match.treated_weight),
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
