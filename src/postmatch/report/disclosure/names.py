"""Results without the ids of units and clusters, and without quotations from the data."""

import hashlib
import re
from collections import ChainMap
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from postmatch.report.disclosure.quotations import WITHHELD, Quotations, identifying_columns
from postmatch.results.schema import Results


def without_names(results: Results) -> Results:
    """The tables that list units are left alone: they are long, and no exhibit prints their ids."""
    study, tables = results.study, results.tables
    quotations, columns = Quotations(study, (*results.outcomes, *results.periods)), identifying_columns(study)
    # A reader of the report cannot know this, and so cannot work a number back to its name.
    secret = tables["effects"]["estimate"].to_numpy(float, na_value=np.nan).round(12).tobytes()
    changed = {name: tables[name] for name in ("balance", "overall_balance")}
    levels = {str(name) for frame in changed.values() for name in frame["covariate"].unique()}
    numbered: dict[str, str] = {}
    for column in columns:
        of_column = [level for level in levels if level.startswith(f"{column} = ")]
        numbered |= _numbered(of_column, f"{column} = #", secret)
    for name, frame in changed.items():
        changed[name] = _renamed(frame, "covariate", frame["covariate"].isin(numbered), numbered)
    if "leave_one_out" in tables:
        frame = tables["leave_one_out"]
        ids = frame["kind"] == "cluster"
        changed["leave_one_out"] = _renamed(
            frame, "left_out", ids, _numbered(frame["left_out"][ids], "#", secret)
        )
    if "subgroups" in tables:
        frame = tables["subgroups"]
        ids = frame["by"].isin(columns) & frame["group"].notna()
        names = _numbered({*frame["group"][ids], *frame["versus"][ids].dropna()}, "#", secret)
        versus = frame["versus"].astype("string").mask(ids, frame["versus"].map(names))
        changed["subgroups"] = _renamed(frame.assign(versus=versus), "group", ids, names)

    level = re.compile("|".join(map(re.escape, sorted(numbered, key=len, reverse=True))) or "(?!)")

    @cache
    def message(text: str) -> str:
        return quotations.message(level.sub(lambda found: numbered[found[0]], text))

    findings, steps = tables["findings"], tables["preparation"]
    changed["findings"] = findings.assign(
        message=_mapped(findings["message"], message),
        advice=_mapped(findings["advice"], lambda text: _without_guess(message(text))),
    )
    if "alternatives" in tables:
        changed["alternatives"] = tables["alternatives"].assign(
            note=_mapped(tables["alternatives"]["note"], message)
        )
    changed["preparation"] = steps.assign(
        description=[*map(quotations.description, study.prepare, steps["description"])],
        note=_mapped(steps["note"], message),
    )
    source = replace(results.source, reading=tuple(map(message, results.source.reading)))
    return replace(results, source=source, tables=ChainMap(changed, tables))  # type: ignore[arg-type]


def _without_guess(advice: str) -> str:
    return advice.replace(f"Did you mean {WITHHELD}?", "Check its spelling; the findings table has a guess.")


def _mapped(texts: pd.Series, change: Callable[[str], str]) -> pd.Series:
    return texts.astype(object).map(change, na_action="ignore").astype("string")


def _numbered(names: Iterable[str], prefix: str, secret: bytes) -> dict[str, str]:
    """Numbers in a shuffled order, as the first of 50 states would be Alabama."""
    key = hashlib.sha256(secret).digest()
    shuffled = sorted(set(names), key=lambda name: hashlib.sha256(key + str(name).encode()).digest())
    width = len(str(len(shuffled)))
    return {name: f"{prefix}{number:0{width}}" for number, name in enumerate(shuffled, start=1)}


def _renamed(frame: pd.DataFrame, column: str, marked: pd.Series, names: dict[str, str]) -> pd.DataFrame:
    """The marked rows take their new names, and the order of those."""
    at = np.flatnonzero(marked.to_numpy(bool, na_value=False))
    if not at.size:
        return frame
    values = frame[column].to_numpy(object, copy=True)
    values[at] = [names[value] for value in values[at]]
    order, blocks = np.arange(len(frame)), pd.factorize(frame.iloc[:, 0])[0]
    order[at] = sorted(at, key=lambda row: (blocks[row], values[row]))
    return frame.assign(**{column: pd.array(values, "string")}).take(order).reset_index(drop=True)
