"""The result tables as plain rows, grouped by outcome and by match, with the user's labels."""

from collections import defaultdict
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from postmatch.estimation.registry import method_named
from postmatch.findings.chance import period_text
from postmatch.findings.losses import first_comparisons
from postmatch.report.disclosure import publishable
from postmatch.report.exhibits import Absent
from postmatch.report.notices import Notice, arrange
from postmatch.report.numbers import Digits, level_text
from postmatch.results.schema import Results
from postmatch.results.stages import TABLES

Record = Any
"""A table row as a named tuple, with None for a blank and periods as text."""

FEW_OUTCOMES = 6
_PERIOD_COLUMNS = {
    name for table in TABLES.values() for name, kind in table.columns.items() if kind == "period"
}


def records(frame: pd.DataFrame) -> list[Record]:
    plain = frame.astype(object).where(frame.notna(), None)
    for name in plain.columns.intersection(list(_PERIOD_COLUMNS)):
        texts = {period: period_text(period) for period in set(plain[name]) - {None}}
        plain[name] = pd.Series([texts.get(period) for period in plain[name]], plain.index, object)
    return list(plain.itertuples(index=False, name="Record"))


class StudyView:
    def __init__(self, results: Results, outcome_folder: str = "outcomes") -> None:
        results, self.hidden = publishable(results)
        self.results = results
        self.outcome_folder = outcome_folder
        self.study = results.study
        self.method = method_named(self.study.matching.method)
        self.words = self.method.words
        self.by_episodes = self.study.data.reversals == "episodes"
        self.treated_heading = "Episodes" if self.by_episodes else "Treated"
        self.level = level_text(self.study.estimation.level)
        self.significance = level_text(1 - self.study.estimation.level)
        dated = results.tables["effects"]["cohort"].dtype.kind == "M"
        self.periods = [period_text(pd.Timestamp(period) if dated else period) for period in results.periods]
        self.position = {period: position for position, period in enumerate(self.periods)}
        self.findings = results.tables["findings"]
        self._groups: dict[str, dict[Any, list[Record]]] = {}

        estimated = set(results.tables["effects"]["outcome"].unique())
        numbered = enumerate(results.outcomes, start=1)
        self.outcomes = [OutcomeView(self, name, number) for number, name in numbered if name in estimated]
        estimated |= set(self.hidden.outcomes)
        self.not_estimated = [name for name in results.outcomes if name not in estimated]
        # Holm's adjustment counts only the outcomes that have a p-value.
        self.n_tested = sum(outcome.overall.p_value is not None for outcome in self.outcomes)
        self.n_adjusted = self.n_tested + self.hidden.n_tested
        self.clear = [outcome for outcome in self.outcomes if outcome.is_clear]
        self.has_outcome_pages = len(self.outcomes) > FEW_OUTCOMES

    @property
    def title(self) -> str:
        name = self.results.source.name
        return self.study.title or "Effect of treatment" + (f" in {Path(name).name}" if name else "")

    @property
    def has_covariates(self) -> bool:
        matching = self.study.matching
        return bool(matching.covariates or matching.exact or matching.lags or self.by_episodes)

    @property
    def is_matched(self) -> bool:
        return self.has_covariates or self.study.matching.fits_outcome

    @property
    def cause(self) -> str:
        """What the estimates are effects of."""
        causes = {"episodes": "a switch into treatment", "first_start": "having begun treatment"}
        at_risk = self.study.matching.controls == "at_risk"
        return causes.get(
            self.study.data.reversals, "an earlier start of treatment" if at_risk else "treatment"
        )

    def worded(self, table: str, label: str) -> str:
        """A label of that table, in words that suit the study's method."""
        return self.method.labels.get(table, {}).get(label, label)

    @property
    def seeks_neighbors(self) -> bool:
        """Whether units are matched by distance, and not to all the controls of their cell."""
        return self.method.seeks_neighbors and bool(
            self.study.matching.covariates or self.study.matching.lags
        )

    @cached_property
    def notices(self) -> list[Notice]:
        return arrange(self.findings)

    @cached_property
    def by_matches(self) -> dict[tuple[int, ...], list["OutcomeView"]]:
        """The outcomes that use each set of matches."""
        groups = defaultdict(list)
        for outcome in self.outcomes:
            groups[tuple(outcome.matches)].append(outcome)
        return groups

    @cached_property
    def by_sample(self) -> dict[tuple[Record, ...], list["OutcomeView"]]:
        """The outcomes whose units are used and dropped alike."""
        groups = defaultdict(list)
        for outcome in self.outcomes:
            groups[outcome.sample].append(outcome)
        return groups

    @property
    def typical(self) -> "OutcomeView":
        """The first of the largest group of outcomes that share their matches."""
        return max(self.by_matches.values(), key=len)[0]

    def label(self, column: str) -> str:
        return self.study.report.labels.get(column, column)

    def covariate_label(self, covariate: str) -> str:
        """The label of a column, also within `column = level` and `column (lag n)`."""
        for column in sorted(self.study.report.labels, key=len, reverse=True):
            if covariate == column or covariate.startswith(
                (f"{column} = ", f"{column} (lag ", f"{column} (log weight)")
            ):
                return self.label(column) + covariate.removeprefix(column)
        return covariate

    def rows(self, table: str, key: Any) -> list[Record]:
        """The rows whose first column, the outcome or the match, equals `key`."""
        if table not in self._groups:
            frames = self.results.tables
            frame = first_comparisons(frames["sample"]) if table == "first_sample" else frames[table]
            self._groups[table] = defaultdict(list)
            for record in records(frame):
                self._groups[table][record[0]].append(record)
        return self._groups[table][key]


class OutcomeView:
    def __init__(self, report: StudyView, name: str, number: int) -> None:
        self.report = report
        self.study = report.study
        self.name = name
        self.label = report.label(name)
        # Files and anchors go by the outcome's place in the study, never by its name.
        self.key = f"outcome-{number:03d}"
        self.is_scaled = self.study.estimation.is_scaled(self.name)
        self.is_proportional = self.study.estimation.is_proportional(self.name)
        self.page = f"{report.outcome_folder}/{self.key}.html"
        (self.overall,) = self.rows("effects", level="overall")
        self.cohorts = self.rows("effects", level="cohort")
        # Whether the effect differs from zero after Holm's adjustment, at the study's level.
        self.is_clear = (
            self.overall.p_holm is not None and self.overall.p_holm < 1 - self.study.estimation.level
        )
        basis = [self.overall] if self.overall.std_error else self.rows("effects")
        self.digits = Digits.following([row.std_error for row in basis], [self.overall.estimate])

    def rows(self, table: str, **equal: Any) -> list[Record]:
        rows = self.report.rows(table, self.name)
        for column, value in equal.items():
            rows = [row for row in rows if getattr(row, column) == value]
        return rows

    def row(self, table: str, **equal: Any) -> Record | None:
        return next(iter(self.rows(table, **equal)), None)

    @cached_property
    def matches(self) -> dict[int, str]:
        """The id of each match, and a name for it: its cohort, with the periods if it has several."""
        used = {row.match: row for row in self.rows("sample") if row.match is not None}
        cohorts = [row.cohort for row in used.values()]
        return {
            match: row.cohort if cohorts.count(row.cohort) == 1 else f"{row.cohort} ({span(row)})"
            for match, row in used.items()
        }

    @property
    def peers(self) -> list["OutcomeView"]:
        """The outcomes that use the same matches, this one included."""
        return self.report.by_matches[tuple(self.matches)]

    @property
    def sample(self) -> tuple[Record, ...]:
        return tuple(row[1:] for row in self.rows("sample"))

    @property
    def sample_peers(self) -> list["OutcomeView"]:
        return self.report.by_sample[self.sample]

    def match_rows(self, table: str) -> list[Record]:
        return [row for match in self.matches for row in self.report.rows(table, match)]

    @cached_property
    def findings(self) -> pd.DataFrame:
        findings = self.report.findings
        shared = findings["outcome"].isna() & (
            findings["match"].isna() | findings["match"].isin(self.matches)
        )
        return findings[shared | findings["outcome"].isin([self.name])]

    @cached_property
    def notices(self) -> list[Notice]:
        """Without those about subgroups, which say nothing of the overall effect."""
        return arrange(self.findings[self.findings["subgroup"].isna()])

    def explanation(self, code: str) -> str | None:
        """What the findings with this code say."""
        messages = [s.message for notice in self.notices if notice.code == code for s in notice.statements]
        return " ".join(messages) or None

    def missing(self, reason: str, table: str | None = None) -> Absent:
        """Stands for a diagnostic without rows: `reason`, unless it failed or its `table` is hidden."""
        if table in self.report.hidden.tables:
            return Absent(self.report.hidden.sentence)
        return Absent(self.explanation("diagnostic_failed") or reason)


def span(comparison: Record) -> str | None:
    """The post-periods of a row of the sample table."""
    first, last = comparison.first_period, comparison.last_period
    return first if first == last else f"{first} to {last}"
