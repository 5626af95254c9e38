"""All the rules: those that judge the finished tables, and the words for each that the report shows."""

from collections import Counter
from collections.abc import Iterator

from postmatch._helpers.rows import Row
from postmatch.estimation.registry import method_named
from postmatch.findings import (
    alternatives,
    cohort_mix,
    design,
    imbalance,
    lagged_outcome,
    losses,
    outcomes,
    practice,
    pre_trends,
    small_samples,
)
from postmatch.findings.chance import Tables
from postmatch.study import Study

_MODULES = (
    imbalance,
    design,
    lagged_outcome,
    cohort_mix,
    pre_trends,
    alternatives,
    losses,
    small_samples,
    outcomes,
    practice,
)


def thresholds(method: str) -> dict[str, str]:
    """The rule behind each finding that has a threshold, by code."""
    common = {code: rule for module in _MODULES for code, rule in module.RULES.items()}
    return common | dict(method_named(method).rules)


def from_tables(study: Study, tables: Tables) -> list[Row]:
    """What holds word for word for all outcomes is said once, for the study."""
    effects = tables["effects"]
    overall = effects[effects["level"] == "overall"].set_index("outcome")
    by_episodes = study.data.reversals == "episodes"
    rows = [
        *pre_trends.pre_trends(tables["pretrends"], by_episodes),
        *alternatives.disagreements(tables["alternatives"], by_episodes),
        *imbalance.imbalance(study, tables, overall),
        *losses.dropped_treated(tables["sample"], overall, by_episodes),
        *losses.dropped_controls(tables["sample"], by_episodes),
        *small_samples.few_clusters(study, effects),
        *small_samples.dominant_controls(study, tables["match_quality"]),
        *practice.pooling_bias(tables["decomposition"], overall),
        *practice.naive_errors(study, tables["variance"], overall),
    ]
    return list(_said_once(rows, len(overall)))


def _said_once(rows: list[Row], n_outcomes: int) -> Iterator[Row]:
    def words(row: Row) -> tuple[str, str]:
        return row["code"], row["message"]

    outcomes_with = Counter(words(row) for row in rows if "outcome" in row)
    said = set()
    for row in rows:
        if "outcome" not in row or n_outcomes == 1 or outcomes_with[words(row)] < n_outcomes:
            yield row
        elif words(row) not in said:
            said.add(words(row))
            yield {**row, "outcome": None}
