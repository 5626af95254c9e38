"""Results without the ids of units and clusters, and without quotations from the data."""

import hashlib
import re
from collections import ChainMap, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from postmatch._helpers.wording import fold, show
from postmatch.report.disclosure.quotations import WITHHELD, Quotations, identifying_columns
from postmatch.results.schema import Results
from postmatch.results.stage import Table
from postmatch.results.stages import TABLES
from postmatch.study.alternatives import describe, named


def without_names(results: Results) -> Results:
    """Columns of the kind `unit` are left alone: they are long, and the exhibits that read them ask first."""
    study, tables, columns = results.study, results.tables, identifying_columns(results.study)
    # A reader of the report cannot know this, and so cannot work a number back to its name.
    secret = tables["effects"]["estimate"].to_numpy(float, na_value=np.nan).round(12).tobytes()
    changed = {name: tables[name] for name, table in TABLES.items() if _may_name(table)}
    terms = (
        term for frame in changed.values() if "covariate" in frame for term in frame["covariate"].unique()
    )
    numbered = _numbered_categories({*map(str, terms)}, columns, secret)
    category = _any_of(numbered)
    groups = tables["subgroups"][["by", "group"]].dropna().drop_duplicates().itertuples(index=False)
    subgroups = [f"{by} = {show(group)}" for by, group in groups if fold(by) not in columns]
    quotations = Quotations(study, (*results.outcomes, *results.periods), subgroups)

    @cache
    def message(text: str, ids: str = "") -> str:
        text = _any_of(ids.splitlines()).sub(WITHHELD, text)
        return quotations.message(category.sub(lambda found: numbered[found[0]], text))

    for name, frame in changed.items():
        if "covariate" in frame:
            frame = _renamed(frame, "covariate", frame["covariate"].isin(numbered), numbered)
        if "note" in frame:
            frame = frame.assign(
                note=frame["note"].astype(object).map(message, na_action="ignore").astype("string")
            )
        changed[name] = _without_ids(frame, TABLES[name].ids, columns, secret)
    described = {name: describe(quotations.keys(keys)) for name, keys in named(study).items()}
    others = changed["alternatives"]
    changed["alternatives"] = others.assign(
        description=others["alternative"].map(described).astype("string").fillna(others["description"])
    )
    findings, steps = tables["findings"], changed["preparation"]
    ids = findings["ids"].fillna("")
    is_public = findings["subgroup"].isin(subgroups)
    changed["findings"] = findings.assign(
        message=pd.array([*map(message, findings["message"], ids)], "string"),
        advice=pd.array([*map(_without_guess, map(message, findings["advice"].fillna(""), ids))], "string"),
        ids=findings["ids"].mask(ids != "", WITHHELD),
        subgroup=findings["subgroup"].where(is_public | findings["subgroup"].isna(), WITHHELD),
    )
    descriptions = map(quotations.description, study.prepare, steps["description"])
    changed["preparation"] = steps.assign(description=[*descriptions])
    source = replace(results.source, reading=tuple(map(message, results.source.reading)))
    return replace(results, source=source, tables=ChainMap(changed, tables))  # type: ignore[arg-type]


def _may_name(table: Table) -> bool:
    return bool(table.ids or {"covariate", "note"} & set(table.columns))


def _any_of(names: Iterable[str]) -> re.Pattern[str]:
    """Finds these very names, as whole words."""
    longest_first = sorted(filter(None, names), key=len, reverse=True)
    return re.compile(rf"(?<!\w)({'|'.join(map(re.escape, longest_first)) or '(?!)'})(?!\w)")


def _numbered_categories(terms: set[str], columns: set[str], secret: bytes) -> dict[str, str]:
    """New names for those of the terms `column = level` and `column (lag n) = level` that name an id."""
    by_column = defaultdict(list)
    for term in terms:
        heads = (term[: sign.start()] for sign in re.finditer(" = ", term))
        if head := next((one for one in heads if fold(re.sub(r" \(lag \d+\)$", "", one)) in columns), None):
            by_column[head].append(term)
    numbered = (_numbered(levels, f"{head} = #", secret) for head, levels in by_column.items())
    return dict(ChainMap(*numbered))


def _without_ids(
    frame: pd.DataFrame, ids: Mapping[str, str | None], columns: set[str], secret: bytes
) -> pd.DataFrame:
    def are_names(column: str) -> pd.Series:
        if (source := ids[column]) is None:
            return frame[column].notna()
        return frame[column].notna() & frame[source].map(fold).isin({*columns, "cluster", "unit"})

    names = _numbered((name for column in ids for name in frame[column][are_names(column)]), "#", secret)
    # Only the first column reorders the rows.
    for column in list(ids)[1:]:
        frame = frame.assign(**{column: frame[column].mask(are_names(column), frame[column].map(names))})
    return _renamed(frame, first, are_names(first), names) if (first := next(iter(ids), None)) else frame


def _without_guess(advice: str) -> str:
    return advice.replace(f"Did you mean {WITHHELD}?", "Check its spelling; the findings table has a guess.")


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
