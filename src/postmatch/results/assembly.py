"""Joining what the stages made into a study's finished tables."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from postmatch._helpers.finding import SEVERITIES
from postmatch.design.planner import nothing_estimable
from postmatch.findings.rules import as_notes, from_tables
from postmatch.inference.many_outcomes import adjusted
from postmatch.panel.model import Panel
from postmatch.results import tables
from postmatch.results.running import StageTables, run_on_panel
from postmatch.results.schema import Results
from postmatch.results.stages import COLUMNS, STAGES, TABLES
from postmatch.study import Study


def assemble(panel: Panel, study: Study, outcomes: Sequence[str], parts: Iterable[StageTables]) -> Results:
    """The results from every stage's parts, which may come in any order."""
    assembly = Assembly(panel, study, outcomes)
    for part in parts:
        assembly.add(part)
    return assembly.results()


class Assembly:
    """Collects parts, and finishes a table once its own and those of the estimate stage are in."""

    def __init__(self, panel: Panel, study: Study, outcomes: Sequence[str]) -> None:
        self.panel, self.study, self.outcomes = panel, study, tuple(outcomes)
        self._parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._finished: dict[str, pd.DataFrame] = {}
        for stage in STAGES.values():
            if stage.needs == "panel":
                self.add(run_on_panel(stage, panel, study))

    def add(self, part: StageTables) -> None:
        for name, frame in part.items():
            self._parts[name].append(frame)

    def results(self) -> Results:
        finished = {name: self.table(name) for name in TABLES}
        return Results(self.study, self.panel.source, self.outcomes, self.panel.periods, finished)

    def table(self, name: str) -> pd.DataFrame:
        if name not in self._finished:
            special = {"effects": self._effects, "findings": self._findings}
            self._finished[name] = special[name]() if name in special else self._numbered(self._joined(name))
        return self._finished[name]

    def _joined(self, name: str) -> pd.DataFrame:
        frame = tables.concatenate(name, self._parts[name], self.panel)
        if "outcome" not in frame:
            return frame
        return frame.take(np.argsort(self._position(frame), kind="stable")).reset_index(drop=True)

    def _position(self, frame: pd.DataFrame) -> np.ndarray:
        return pd.Index(self.outcomes).get_indexer(frame["outcome"])

    @cached_property
    def _match_keys(self) -> pd.Index:
        return pd.Index(self._joined("sample")["match"].dropna().unique())

    def _numbered(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Matches are numbered from 1, in the order in which `sample` first names them."""
        if "match" not in frame:
            return frame
        codes, keys = pd.factorize(frame["match"])
        numbers = np.append(self._match_keys.get_indexer(keys) + 1, 0)[codes]
        return frame.assign(match=pd.arrays.IntegerArray(numbers.astype(np.int64), numbers == 0))

    def _effects(self) -> pd.DataFrame:
        effects = self._joined("effects")
        if effects.empty:
            findings = self._joined("findings")
            failed = findings[findings["code"].isin(["cohort_not_estimated", "outcome_not_estimated"])]
            if (failed["code"] == "cohort_not_estimated").any():
                failed = failed[failed["code"] == "cohort_not_estimated"]
            reasons = failed["outcome"] + ": " + failed["message"] + " " + failed["advice"]
            raise nothing_estimable(self.panel, reasons.tolist())
        is_overall = (effects["level"] == "overall").to_numpy(bool)
        p_values, sums = np.where(is_overall, effects["p_value"], np.nan), [b""] * len(effects)
        # A lone test needs no adjustment, and must agree with its interval.
        if np.count_nonzero(~np.isnan(p_values)) > 1:
            evidence = pd.concat(self._parts["evidence"]).set_index("outcome").loc[effects["outcome"]]
            p_values, sums = np.where(is_overall, evidence["p_value"], np.nan), evidence["sums"].tolist()
        return effects.assign(**adjusted(p_values, sums, self.study.estimation.seed))

    def _findings(self) -> pd.DataFrame:
        of_panel = tables.from_rows(
            "findings", [vars(one) | {"describes": "counts"} for one in self.panel.findings], self.panel
        )
        of_stages = tables.concatenate("findings", [of_panel, *self._parts["findings"]], self.panel)
        evidence = {
            table.name: self.table(table.name)
            for stage in STAGES.values()
            if stage.has_findings
            for table in stage.tables
        }
        of_rules = pd.DataFrame(
            from_tables(self.study, evidence | {"findings": of_stages}), columns=list(COLUMNS["findings"])
        ).astype(
            dict.fromkeys(_WORDS, "string")
            | {"cohort": evidence["effects"]["cohort"].dtype, "match": "Int64"}
        )
        findings = tables.concatenate("findings", [self._numbered(of_stages), of_rules], self.panel)
        findings = findings.astype({"match": "Int64"}).astype({name: of_panel[name].dtype for name in _WORDS})
        findings.loc[as_notes(findings, evidence["effects"]), "severity"] = "info"
        ranks = findings.assign(
            severity=findings["severity"].map(SEVERITIES.index),
            outcome=self._position(findings),
            cohort=pd.Index(pd.array(list(self.panel.periods), self.panel.period_dtype)).get_indexer(
                findings["cohort"]
            ),
        )
        order = ranks.sort_values(["severity", "outcome", "code", "cohort", "match", "message"]).index
        return findings.loc[order].reset_index(drop=True)


_WORDS = ("outcome", "severity", "code", "message", "advice", "ids", "describes", "subgroup")
