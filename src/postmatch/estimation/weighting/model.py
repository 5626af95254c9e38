"""The units and columns on which a weighting method fits its models."""

from dataclasses import dataclass

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.groups import effective_number, label_rows
from postmatch._helpers.holding import ones
from postmatch._helpers.wording import listing
from postmatch.design.covariates import Covariate, Covariates, exact_terms, expand, is_binary
from postmatch.design.plan import MatchRequest
from postmatch.matching.space import MatchingFailed
from postmatch.panel.model import Panel
from postmatch.study import Matching

MOST_CELLS = 1_000
POOR_OVERLAP = "poor_overlap"
THIN_POOL, THIN_AGAINST_TREATED = 0.1, 0.25
"""Overlap is poor if the effective controls are below these shares of the pool and of the treated."""
NO_COMMON_LEVEL = (
    "no control in the same category or exact cell",
    "Merge small categories, or use fewer exact columns.",
)
OVERLAP_ADVICE = (
    "Leave out or coarsen that covariate, or match with a caliper, which drops the treated units that "
    "have no control like them."
)


@dataclass(frozen=True, eq=False)
class Weighing:
    """K of a model's pool, up to a factor, and any `propensity` score of all its units."""

    weight: np.ndarray
    propensity: np.ndarray | None = None
    findings: tuple[Finding, ...] = ()


class Model:
    """The `kept` units of a request, treated first: those whose categories and cell both groups have.

    `design` is X: an intercept and the whitened columns, so of full rank. `weight` is w.
    """

    def __init__(
        self, panel: Panel, settings: Matching, request: MatchRequest, covariates: Covariates
    ) -> None:
        self.cohort, units = panel.periods[request.cohort], request.units
        terms, is_treated = list(covariates.terms), np.arange(len(units)) < len(request.treated)
        if exact := exact_terms(panel, settings, request.read_at):
            cell = label_rows([term.values[units] for term in exact], len(units))
            names = ", ".join(term.label for term in exact)
            terms.append(Covariate(names, names, cell.astype(float), ("",) * (int(cell.max()) + 1)))
        self.kept = _in_both_groups([term.values for term in terms if _is_categorical(term)], is_treated)
        self.is_treated = is_treated[self.kept]
        self.n_treated = int(self.is_treated.sum())
        if not self.n_treated:
            raise MatchingFailed(*NO_COMMON_LEVEL)
        if exact and (n_cells := len(np.unique(cell[self.kept]))) > MOST_CELLS:
            raise MatchingFailed(
                f"the exact columns make {n_cells:,} cells, and this method takes {MOST_CELLS:,}",
                "Use fewer or coarser exact columns, or method: mahalanobis.",
            )
        if exact or not self.kept.all():
            rows = np.flatnonzero(self.kept)
            own = None if covariates.weight is None else covariates.weight[rows]
            covariates = Covariates([term.of(rows) for term in terms], len(rows), own)
        self.covariates = covariates
        self.weight = ones(covariates.n_units) if covariates.weight is None else covariates.weight

    @property
    def design(self) -> np.ndarray:
        return self.covariates.regressors

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values[: self.n_treated], values[self.n_treated :]

    def gaps(self, of_treated: np.ndarray, of_pool: np.ndarray) -> np.ndarray:
        """The standardised columns' means with weights on all units, less those with weights on the pool."""
        columns = self.covariates.standardized
        return of_treated @ columns / of_treated.sum() - of_pool @ self.split(columns)[1] / of_pool.sum()

    def naming(self, gaps: np.ndarray) -> str:
        """The covariates whose gap is at least half the largest, largest first."""
        labels = [term.label for term in self.covariates.terms for _ in expand(term)]
        size = np.abs(gaps)
        order = [column for column in np.argsort(-size, kind="stable") if size[column] >= size.max() / 2]
        return listing(list(dict.fromkeys(labels[column] for column in order)), 4)

    def what_sets_apart(self, units: np.ndarray) -> str:
        """The covariates in which the marked units lie furthest from the pool."""
        return self.naming(self.gaps(self.weight * units, self.split(self.weight)[1]))

    def overlap_findings(self, found: Weighing) -> list[Finding]:
        left, (treated, pool) = effective_number(found.weight), map(effective_number, self.split(self.weight))
        if left >= min(THIN_POOL * pool, THIN_AGAINST_TREATED * treated) or found.findings:
            return []
        message = (
            f"Cohort {self.cohort} lies at the edge of its pool in {self.what_sets_apart(self.is_treated)}: "
            f"the weights leave {left:,.1f} effective controls of {len(found.weight):,}."
        )
        return [Finding("warning", POOR_OVERLAP, message, OVERLAP_ADVICE, describes="match")]


def _is_categorical(term: Covariate) -> bool:
    return term.levels is not None or is_binary(term.values)


def _in_both_groups(columns: list[np.ndarray], is_treated: np.ndarray) -> np.ndarray:
    """Dropping one column's one-sided levels can leave another's one-sided, so this repeats."""
    kept, codes = np.ones(len(is_treated), bool), [column.astype(np.intp) for column in columns]
    while True:
        before = np.count_nonzero(kept)
        for code in codes:
            treated, pool = (np.bincount(code, kept & side) > 0 for side in (is_treated, ~is_treated))
            kept &= (treated & pool)[code]
        if np.count_nonzero(kept) == before:
            return kept
