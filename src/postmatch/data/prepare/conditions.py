"""`eligible` and `pool_eligible`: their truth in each row, and whether they look past the start."""

import math
from collections.abc import Iterator, Mapping

import pandas as pd

from postmatch._helpers.wording import fold, naming
from postmatch.data.prepare.evaluation import Evaluation
from postmatch.data.prepare.workspace import Workspace
from postmatch.data.table import DataTable
from postmatch.data.variable import Variable
from postmatch.study import Study
from postmatch.study.expressions import Node, parse
from postmatch.study.models import is_among
from postmatch.study.preparation import Derive, Keep

Made = Mapping[str, tuple[Node, "Made"]]
"""By folded name, a derived column's expression, and the columns that had been derived before it."""
_ROW = "whether a unit has a row"


def condition_name(key: str) -> str:
    return f"matching.{key}"


def read_condition(work: Workspace, key: str) -> Variable:
    text, work.place = work.study.matching.conditions[key], condition_name(key)
    with naming(condition_name(key)):
        truth = Evaluation(work, text).condition()
    read = [work.column(name).variable for name in parse(text).columns() if work.has(name)]
    return Variable(pd.Series(truth.copy()), sources=frozenset(name for one in read for name in one.sources))


def warn_if_future(table: DataTable, study: Study, event_times: Mapping[str, int]) -> None:
    """`event_times` are those of the earliest cohort, by the periods' folded labels."""
    made: Made = {}
    found = {}
    for number, step in enumerate(study.prepare, start=1):
        for name, expression in step.derive.items() if isinstance(step, Derive) else ():
            made = {**made, fold(name): (parse(expression), made)}
        if isinstance(step, Keep):  # A row's own values choose rows, and not units.
            found[f"Step {number} of prepare"] = [
                *_reads(parse(step.keep), -math.inf, made, study, event_times)
            ]
    outcomes = (made[name] for name in made if is_among(name, study.data.outcomes))
    behind = {
        fold(name) for tree, known in outcomes for name, _ in _reads(tree, 0, known, study, event_times)
    }

    def is_outcome(name: str) -> bool:
        return name != _ROW and (is_among(name, study.data.outcomes) or fold(name) in behind)

    last_pre = -study.estimation.anticipation - 1
    for name in study.estimation.subgroups:
        # A mean over all periods may have been confined to the early ones.
        reads = _reads(Node("column", 0, 0, name), last_pre, made, study, event_times)
        found[f"The subgroups' column {name}"] = [read for read in reads if read[1] < math.inf]
    found = {place: [read for read in reads if is_outcome(read[0])] for place, reads in found.items()}
    for key, text in study.matching.conditions.items():
        found[condition_name(key)] = [*_reads(parse(text), last_pre, made, study, event_times)]
    for place, reads_of_place in found.items():
        for name, time in [(n, t) for n, t in reads_of_place if t > 0 or (t == 0 and is_outcome(n))][:1]:
            what = (
                f"{name} in periods after the start"
                if time
                else f"the outcome, through {name}, in the first treated period"
            )
            table.warn(
                "selects_on_future",
                f"{place} reads {what}, which treatment may have changed.",
                "Units that are chosen for what they do later, such as controls who stay employed, make the "
                "effect look larger or smaller than it is. Use only what is known by the start.",
            )


def _reads(
    node: Node, time: float, made: Made, study: Study, event_times: Mapping[str, int]
) -> Iterator[tuple[str, float]]:
    """Each column behind an expression, with the latest event time at which it is read."""
    data, parts = study.data, node.parts
    if node.kind == "column":
        if fold(node.word) == fold(data.cohort or ""):
            return
        if fold(node.word) in map(fold, [*data.unit_columns, data.time]):
            yield _ROW, time
            return
        yield node.word, time
        if fold(node.word) in made:
            tree, earlier = made[fold(node.word)]
            yield from _reads(tree, time, earlier, study, event_times)
    elif node.kind == "call" and node.word == "lag":
        time, parts = time - (_number(parts[1]) if parts[1:] else 1), parts[:1]
    elif node.kind == "call" and node.word == "at":
        is_earlier = parts[1].operators == ("-",)  # Such as start - 1.
        time, parts = time if is_earlier else event_times.get(fold(parts[1].word), math.inf), parts[:1]
    elif node.kind == "call" and node.word == "first":
        time = math.inf
    elif node.kind == "call" and node.word.startswith("group_"):
        by_period = any(part.kind == "column" and fold(part.word) == fold(data.time) for part in parts[1:])
        is_entry = node.word == "group_min" and fold(parts[0].word) == fold(data.time)
        is_count = node.word == "group_count" and time == -math.inf  # A keep that asks for a balanced panel.
        if not (by_period or is_entry or is_count):
            yield from _reads(parts[0], math.inf, made, study, event_times)
    for part in parts:
        yield from _reads(part, time, made, study, event_times)


def _number(node: Node) -> float:
    return -_number(node.parts[0]) if node.kind == "negative" else float(node.word or 0)
