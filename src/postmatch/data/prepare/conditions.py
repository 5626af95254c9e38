"""`eligible` and `pool_eligible`: their truth in each row, and whether they look past the start."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import pandas as pd

from postmatch._helpers.wording import fold, naming
from postmatch.data.prepare.evaluation import Evaluation
from postmatch.data.prepare.workspace import Workspace
from postmatch.data.table import DataTable
from postmatch.data.variable import Variable
from postmatch.study import Study
from postmatch.study.expressions import Node, parse
from postmatch.study.models import is_among
from postmatch.study.preparation import Derive

Made = Mapping[str, tuple[Node, "Made"]]
"""By folded name, a derived column's expression, and the columns that had been derived before it."""


def condition_name(key: str) -> str:
    return f"matching.{key}"


def read_condition(work: Workspace, key: str) -> Variable:
    text, work.place = work.study.matching.conditions[key], condition_name(key)
    with naming(condition_name(key)):
        truth = Evaluation(work, text).condition()
    read = [work.column(name).variable for name in parse(text).columns() if work.has(name)]
    return Variable(pd.Series(truth.copy()), sources=frozenset(name for one in read for name in one.sources))


def warn_if_future(table: DataTable, study: Study, key: str, event_times: Mapping[str, int]) -> None:
    """`event_times` are those of the earliest cohort, by the periods' labels."""
    if what := _future(study, parse(study.matching.conditions[key]), event_times):
        table.warn(
            "selects_on_future",
            f"{condition_name(key)} reads {what}, which treatment may have changed.",
            "Units that are chosen for what they do later, such as controls who stay employed, make the "
            "effect look larger or smaller than it is. Use only what is known by the start.",
        )


def _future(study: Study, tree: Node, event_times: Mapping[str, int]) -> str | None:
    reads = partial(_reads, study=study, event_times=event_times)
    made: Made = {}
    for step in study.prepare:
        for name, expression in step.derive.items() if isinstance(step, Derive) else ():
            made = {**made, fold(name): (parse(expression), made)}
    outcomes = [name for name in made if is_among(name, study.data.outcomes)]
    behind = {fold(name) for outcome in outcomes for name, _ in reads(made[outcome][0], 0, made[outcome][1])}
    # The condition is read in the last pre-period.
    for name, time in reads(tree, -study.estimation.anticipation - 1, made):
        if time > 0:
            return f"{name} in periods after the start"
        if time == 0 and (is_among(name, study.data.outcomes) or fold(name) in behind):
            return f"the outcome, through {name}, in the first treated period"
    return None


def _reads(
    node: Node, time: float, made: Made, study: Study, event_times: Mapping[str, int]
) -> Iterator[tuple[str, float]]:
    """Each column behind an expression, with the latest event time at which it is read."""
    data, parts = study.data, node.parts
    if node.kind == "column":
        if fold(node.word) == fold(data.cohort or ""):
            return
        if fold(node.word) in map(fold, [*data.unit_columns, data.time]):
            yield "whether a unit has a row", time
            return
        yield node.word, time
        if fold(node.word) in made:
            tree, earlier = made[fold(node.word)]
            yield from _reads(tree, time, earlier, study, event_times)
    elif node.kind == "call" and node.word == "lag":
        time, parts = time - (_number(parts[1]) if parts[1:] else 1), parts[:1]
    elif node.kind == "call" and node.word == "at":
        is_earlier = parts[1].operators == ("-",)  # Such as start - 1.
        time, parts = time if is_earlier else event_times.get(parts[1].word, math.inf), parts[:1]
    elif node.kind == "call" and node.word == "first":
        time = math.inf
    elif node.kind == "call" and node.word.startswith("group_"):
        by_period = any(part.kind == "column" and fold(part.word) == fold(data.time) for part in parts[1:])
        is_entry = node.word == "group_min" and fold(parts[0].word) == fold(data.time)
        if not (by_period or is_entry):
            yield from _reads(parts[0], math.inf, made, study, event_times)
    for part in parts:
        yield from _reads(part, time, made, study, event_times)


def _number(node: Node) -> float:
    return -_number(node.parts[0]) if node.kind == "negative" else float(node.word or 0)
