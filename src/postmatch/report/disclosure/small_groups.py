"""Results without the figures of groups that have fewer than `report.min_units` units.

Each table and finding says which groups it describes, in the words that `Table.describes` lists. What
says nothing is withheld.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from postmatch._helpers.finding import ONLY_COUNTS
from postmatch.results.schema import Results
from postmatch.results.stage import FINDINGS, Table
from postmatch.results.stages import TABLES

HIDDEN = "Hidden, as it describes too few units."
HIDDEN_MESSAGE = "The details are hidden, as they may describe too few units. The findings table has them."
_KEYS = {"overall": (), "cohort": ("cohort",), "cell": ("cohort", "period"), "event": ("event_time",)}


@dataclass(frozen=True)
class Hidden:
    """The tables that lost something, and the outcomes that lost everything, `n_tested` of them a test."""

    min_units: int = 1
    tables: frozenset[str] = frozenset()
    outcomes: tuple[str, ...] = ()
    n_tested: int = 0

    @property
    def sentence(self) -> str:
        return f"What describes fewer than {self.min_units:,} units is hidden."


def without_small_groups(results: Results) -> tuple[Results, Hidden]:
    least = results.study.report.min_units
    if least == 1:
        return results, Hidden()
    groups = _Groups(results, least)
    overall = groups.small_effects("overall")
    outcomes = tuple(overall["outcome"])
    tables, touched = {FINDINGS.name: _findings(results.tables[FINDINGS.name], groups)}, set()
    for name, table in TABLES.items():
        if table is FINDINGS:
            continue
        frame = results.tables[name]
        small = groups.are_small(frame, table.describes)
        single = [
            group.removeprefix("unit:") for group in table.describes.split() if group.startswith("unit:")
        ]
        if small.any() or single:
            touched.add(name)
        frame = _without(frame.assign(**dict.fromkeys(single, np.nan)), table, small)
        tables[name] = frame[~frame["outcome"].isin(outcomes)] if "outcome" in frame else frame
    hidden = Hidden(least, frozenset(touched), outcomes, int(overall["p_value"].count()))
    return replace(results, tables=tables), hidden


def _without(frame: pd.DataFrame, table: Table, small: np.ndarray) -> pd.DataFrame:
    if table.keeps is None:
        return frame[~small]
    figures = {column for column, kind in table.columns.items() if kind == "number"} - {*table.keeps.split()}
    frame = frame.assign(**{column: frame[column].mask(small) for column in figures})
    return frame.assign(note=frame["note"].astype("string").mask(small, HIDDEN)) if "note" in frame else frame


def _findings(findings: pd.DataFrame, groups: "_Groups") -> pd.DataFrame:
    """A warning still has to be heard, so it keeps its title and its advice."""
    message = findings["message"].astype(object)
    by_code = np.where(findings["code"].isin(ONLY_COUNTS), "counts", "")
    for describes, rows in findings.groupby(findings["describes"].fillna(pd.Series(by_code, findings.index))):
        message.loc[rows.index[groups.are_small(rows, str(describes))]] = HIDDEN_MESSAGE
    return findings.assign(message=message)


class _Groups:
    def __init__(self, results: Results, least: int) -> None:
        self.least, self.tables = least, results.tables
        self.effects, quality = results.tables["effects"], results.tables["match_quality"]
        self._is_small = self.are_small(self.effects, TABLES["effects"].describes)
        self._small_matches = quality["match"][self.are_small(quality, "n_treated n_controls")]

    def small_effects(self, level: str) -> pd.DataFrame:
        return self.effects[self._is_small & (self.effects["level"] == level)]

    def are_small(self, frame: pd.DataFrame, describes: str) -> np.ndarray:
        small = np.full(len(frame), not describes)
        for group in describes.split():
            small |= np.asarray(self._is_small_group(frame, group), bool)
        return small

    def _is_small_group(self, frame: pd.DataFrame, group: str) -> np.ndarray | pd.Series | bool:
        kind, _, column = group.partition(":")
        if kind in _KEYS:
            keyed = frame.assign(**{_KEYS[kind][-1]: frame[column]}) if column else frame
            small = _among(keyed, self.small_effects(kind), *_KEYS[kind])
            return small | self._is_small_group(frame, "overall") if kind == "cohort" else small
        if kind in TABLES:
            other = self.tables[kind]
            return _among(frame, other[self.are_small(other, TABLES[kind].describes)])
        match kind:
            case "counts" | "unit":
                return False
            case "match":
                return frame["match"].isin(self._small_matches)
            case "first_period":
                first = _among(frame.assign(event_time=0), self.small_effects("event"), "event_time")
                return first & (frame["target"] == "first")
            case "pre_periods":
                # A test over all cohorts rests on those that have earlier periods, which may all be small.
                before = (self.effects["level"] == "event") & (self.effects["phase"] == "pre")
                large = self.effects[before & ~self._is_small]
                lacking = self.effects[before & ~self.effects["outcome"].isin(large["outcome"])]
                return _among(frame, lacking) & (frame["cohort"].isna() if "cohort" in frame else True)
            case "remainder":
                # The row counts the units that it leaves out, and its estimate describes the others.
                overall = self.effects[self.effects["level"] == "overall"].set_index("outcome")
                total = _counts(overall["n_treated_units"].reindex(frame["outcome"]))
                return np.asarray(total - _counts(frame["n_treated_units"]) < self.least)
            case "every_subgroup":
                # A difference from a small group, or a test that it enters, would give it away.
                groups = frame[frame["level"] == "overall"]
                small = groups[self.are_small(groups, TABLES["effects"].describes)]
                return _among(frame, small, "by") & ~frame["level"].isin(["overall", "event"])
        sizes = _counts(frame[kind])
        return (sizes > 0) & (sizes < self.least)


def _counts(column: pd.Series) -> np.ndarray:
    return column.to_numpy(float, na_value=np.nan)


def _among(frame: pd.DataFrame, rows: pd.DataFrame, *keys: str) -> np.ndarray:
    """Whether `rows` has one with the same outcome and `keys`. A blank outcome stands for every one."""

    def keyed(table: pd.DataFrame) -> list[tuple]:
        known = table[["outcome", *keys]].astype(object)
        return list(known.where(known.notna(), None).itertuples(index=False, name=None))

    found = {(outcome, *key[1:]) for key in keyed(rows) for outcome in (key[0], None)}
    return np.array([key in found for key in keyed(frame)], bool)
