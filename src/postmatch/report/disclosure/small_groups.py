"""Results without the figures of groups that have fewer than `report.min_units` units.

One rule serves every table: a row is hidden if a group that it describes is small. The row says which
through its own counts, or else through its outcome, match, cohort, period or event time. Counts stay.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from postmatch.results.schema import Results
from postmatch.results.stages import TABLES

HIDDEN = "Hidden, as it describes too few units."
# Their rows stay, with these columns blank, since the report counts or adds up what else they hold.
_BLANKED = {
    "effects": "estimate std_error df p_value conf_low conf_high band_low band_high p_holm baseline_mean "
    "share_of_baseline",
    "match_quality": "mean_distance",
    "comparisons": "estimate",
}
# A histogram's ends and thin bars describe single units, however large the group.
_OF_SINGLE_UNITS = ("overlap",)
_ABOUT_ONE_UNIT = ("extreme_unit", "dominant_control")
_OF_OUTCOMES = ("imbalance", "pre_trend")
_ONLY_COUNTS = ("few_clusters", "treated_dropped", "controls_dropped", "later_losses")
_FIGURE = re.compile(r"(?<=gives )-?[\d,]+(?=[ ,]|\.(?!\d))|-?\d[\d,]*(\.\d+(e[+-]?\d+)?%?|e[+-]?\d+|%)")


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
    tables, touched = {}, set()
    for name, declared in TABLES.items():
        frame, kinds = results.tables[name], set(declared.columns.values())
        if name == "findings":
            tables[name] = _findings(frame, groups, outcomes)
            continue
        if "unit" in kinds or name in _OF_SINGLE_UNITS:
            small = np.ones(len(frame), bool)
        else:
            small = groups.are_small(name, frame) & ("number" in kinds)
        touched |= {name} if small.any() else set()
        if name in _BLANKED:
            frame = frame.assign(**{column: frame[column].mask(small) for column in _BLANKED[name].split()})
            if "note" in frame:
                frame["note"] = frame["note"].astype("string").mask(small, HIDDEN)
        else:
            frame = frame[~small]
        tables[name] = frame[~frame["outcome"].isin(outcomes)] if "outcome" in frame else frame
    tables["match_quality"] = tables["match_quality"].assign(largest_share=np.nan)
    hidden = Hidden(least, frozenset({*touched, "match_quality"}), outcomes, int(overall["p_value"].count()))
    return replace(results, tables=tables), hidden


class _Groups:
    def __init__(self, results: Results, least: int) -> None:
        self.least, self.tables = least, results.tables
        effects = results.tables["effects"]
        self._effects = effects[self._by_own_counts(effects)]
        quality = results.tables["match_quality"]
        self._matches = quality["match"][self._by_own_counts(quality)]

    def small_effects(self, level: str) -> pd.DataFrame:
        return self._effects[self._effects["level"] == level]

    def are_small(self, name: str, frame: pd.DataFrame) -> np.ndarray:
        small = np.logical_or.reduce([self._by_own_counts(frame), *self._by_keys(name, frame)])
        if name == "subgroups":
            # A difference from a small group, or a test that it enters, would give it away.
            whole = frame[small & (frame["level"] == "overall")]
            small |= _among(frame, whole, "outcome", "by") & ~frame["level"].isin(["overall", "event"])
        return np.asarray(small)

    def _by_own_counts(self, frame: pd.DataFrame) -> np.ndarray:
        counted = frame.columns.intersection(["n_treated", "n_treated_units", "n_controls", "n_units"])
        sizes = frame[counted].to_numpy(float, na_value=np.nan)
        return np.asarray(((sizes > 0) & (sizes < self.least)).any(axis=1))

    def _by_keys(self, name: str, frame: pd.DataFrame) -> Iterator[np.ndarray]:
        if "match" in frame:
            yield frame["match"].isin(self._matches).to_numpy(bool)
        if "outcome" not in frame or name == "effects":
            return
        yield _among(frame, self.small_effects("overall"), "outcome")
        for column in frame.columns.intersection(["cohort", "against"]):
            yield _among(
                frame.assign(cohort=frame[column]), self.small_effects("cohort"), "outcome", "cohort"
            )
        if "cohort" in frame and "period" in frame:
            yield _among(frame, self.small_effects("cell"), "outcome", "cohort", "period")
        elif "n_treated" not in frame:
            for column in frame.columns.intersection(["event_time", "other_event_time"]):
                at = frame.assign(event_time=frame[column])
                yield _among(at, self.small_effects("event"), "outcome", "event_time")
        if "target" in frame:
            first = _among(frame.assign(event_time=0), self.small_effects("event"), "outcome", "event_time")
            yield first & (frame["target"] == "first").to_numpy(bool)
        if name == "pretrends":
            yield frame["cohort"].isna().to_numpy(bool) & self._lack_a_large_row(frame, "pre")
        if name == "leave_one_out":
            yield self._leave_a_small_part(frame)

    def _lack_a_large_row(self, frame: pd.DataFrame, phase: str) -> np.ndarray:
        """The tests over all cohorts rest on those that have earlier periods, which may all be small."""
        effects = self.tables["effects"]
        rows = effects[(effects["level"] == "event") & (effects["phase"] == phase)]
        return _among(frame, rows, "outcome") & ~_among(frame, rows[~self._by_own_counts(rows)], "outcome")

    def _leave_a_small_part(self, frame: pd.DataFrame) -> np.ndarray:
        """A row's own count is that of the group left out, and its estimate describes the rest."""
        effects = self.tables["effects"]
        n_treated = effects[effects["level"] == "overall"].set_index("outcome")["n_treated_units"]
        total = n_treated.reindex(frame["outcome"]).to_numpy(float, na_value=np.nan)
        return np.asarray(total - frame["n_treated_units"].to_numpy(float, na_value=np.nan) < self.least)


def _among(frame: pd.DataFrame, rows: pd.DataFrame, *keys: str) -> np.ndarray:
    found = set(zip(*(rows[key].dropna() for key in keys), strict=True))
    known = frame[list(keys)].astype(object).where(frame[list(keys)].notna(), None)
    return np.array([key in found for key in known.itertuples(index=False, name=None)], bool)


def _findings(findings: pd.DataFrame, groups: _Groups, outcomes: tuple[str, ...]) -> pd.DataFrame:
    """A warning still has to be heard, so it only loses its figures."""
    code = findings["code"]
    small = groups.are_small("findings", findings) | code.isin(_ABOUT_ONE_UNIT)
    # One that holds for all outcomes names none.
    small |= findings["outcome"].isna() & _among(findings, groups.small_effects("cohort"), "cohort")
    small |= findings["outcome"].isna() & bool(outcomes) & findings["match"].isna() & code.isin(_OF_OUTCOMES)
    small |= (code == "cohort_mix") & (not groups.small_effects("cell").empty)
    alternatives = groups.tables["alternatives"]
    small |= (code == "alternative_disagrees") & groups.are_small("alternatives", alternatives).any()
    small |= (code == "treatment_changes_later") & (not groups.small_effects("event").empty)
    message = findings["message"].astype(object)
    without = message.map(lambda text: _FIGURE.sub("[hidden]", text))
    return findings.assign(message=message.mask(small & ~code.isin(_ONLY_COUNTS), without))
