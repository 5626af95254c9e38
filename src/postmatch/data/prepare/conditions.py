"""`eligible` and `pool_eligible`: their truth in each row, and whether they look past the start."""

import math
from collections.abc import Iterator, Mapping

import pandas as pd

from postmatch._helpers.wording import fold, naming
from postmatch.data.prepare.evaluation import Evaluation
from postmatch.data.prepare.workspace import Workspace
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
    text = work.study.matching.conditions[key]
    with naming(condition_name(key)):
        truth = Evaluation(work, text).condition()
    if what := _future(work.study, parse(text)):
        work.table.warn(
            "selects_on_future",
            f"{condition_name(key)} reads {what}, which treatment may have changed.",
            "Units that are chosen for what they do later, such as controls who stay employed, make the "
            "effect look larger or smaller than it is. Use only what is known by the start.",
        )
    read = [work.column(name).variable for name in parse(text).columns() if work.has(name)]
    return Variable(pd.Series(truth.copy()), sources=frozenset(name for one in read for name in one.sources))


def _future(study: Study, tree: Node) -> str | None:
    made: Made = {}
    for step in study.prepare:
        for name, expression in step.derive.items() if isinstance(step, Derive) else ():
            made = {**made, fold(name): (parse(expression), made)}
    outcomes = [name for name in made if is_among(name, study.data.outcomes)]
    behind = {
        fold(name) for outcome in outcomes for name, _ in _reads(made[outcome][0], 0, made[outcome][1], study)
    }
    # The condition is read in the last pre-period.
    for name, time in _reads(tree, -study.estimation.anticipation - 1, made, study):
        if time > 0:
            return f"{name} in periods after the start"
        if time == 0 and (is_among(name, study.data.outcomes) or fold(name) in behind):
            return f"the outcome, through {name}, in the first treated period"
    return None


def _reads(node: Node, time: float, made: Made, study: Study) -> Iterator[tuple[str, float]]:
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
            yield from _reads(tree, time, earlier, study)
    elif node.kind == "call" and node.word == "lag":
        time, parts = time - (_number(parts[1]) if parts[1:] else 1), parts[:1]
    elif node.kind == "call" and node.word.startswith("group_"):
        by_period = any(part.kind == "column" and fold(part.word) == fold(data.time) for part in parts[1:])
        is_entry = node.word == "group_min" and fold(parts[0].word) == fold(data.time)
        if not (by_period or is_entry):
            yield from _reads(parts[0], math.inf, made, study)
    for part in parts:
        yield from _reads(part, time, made, study)


def _number(node: Node) -> float:
    return -_number(node.parts[0]) if node.kind == "negative" else float(node.word or 0)
