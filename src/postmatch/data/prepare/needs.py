"""Which columns each step and the study after it use, so that no other is read or carried along."""

import fnmatch
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from postmatch._helpers.wording import fold
from postmatch.data.selection import Selection, StudySelection
from postmatch.study import Data, Study
from postmatch.study.expressions import Node, parse
from postmatch.study.expressions.functions import WITHIN_UNITS
from postmatch.study.preparation import Collapse, Derive, Fill, Join, Keep, Reshape, Step


@dataclass(frozen=True)
class Needs:
    """Columns by name, by pattern, and by the stub of a `reshape`. Treatment comes from `starts`."""

    names: frozenset[str]
    patterns: tuple[str, ...] = ()
    stubs: tuple[str, ...] = ()
    starts: frozenset[str] = frozenset()

    @cached_property
    def _folded(self) -> set[str]:
        return set(map(fold, self.names))

    def covers(self, header: str) -> bool:
        name = fold(header)
        return (
            name in self._folded
            or any(fnmatch.fnmatchcase(name, fold(pattern)) for pattern in self.patterns)
            or any(around_period(header, stub) and (stub or re.search(r"\d", name)) for stub in self.stubs)
        )

    def makes_start(self, header: str) -> bool:
        return fold(header) in self.starts

    def adding(self, names: Iterable[str], made: Iterable[str] = ()) -> "Needs":
        """What is needed before a step that uses `names` and makes the columns `made`."""
        return replace(self, names=self.names.difference(made).union(names))


def around_period(header: str, stub: str) -> str | None:
    """What stands where the stub has its @, or after a stub without one."""
    before, _, after = stub.partition("@")
    end = len(header) - len(after)
    fits = fold(header[: len(before)]) == fold(before) and fold(header[end:]) == fold(after)
    return header[len(before) : end] if fits else None


def needs_along(expressions: Mapping[str, str], later: Needs, data: Data) -> list[Needs]:
    """What is needed before each entry of a `derive`, and after the last. An unused entry needs nothing."""
    needs = [later]
    for name, expression in reversed([*expressions.items()]):
        own, tree = needs[0], parse(expression)
        if own.makes_start(name):
            own = replace(own, starts=own.starts.union(map(fold, tree.columns())))
        needs.insert(0, own.adding(_used(tree, data), made=[name]) if own.covers(name) else needs[0])
    return needs


def needs_of(study: Study) -> list[Needs]:
    """What is needed before each step, and after the last."""
    data = study.data
    patterns = tuple(entry for entry in data.outcomes if set(entry) & set("*?["))
    starts = frozenset([fold(data.cohort or data.treatment or "")])
    needs = [Needs(frozenset(StudySelection(study).names), patterns, starts=starts)]
    for condition in study.matching.conditions.values():
        needs[0] = needs[0].adding(_used(parse(condition), data))
    for step in reversed(study.prepare):
        needs.insert(0, _before(step, needs[0], data))
    return needs


def _before(step: Step, needs: Needs, data: Data) -> Needs:
    match step:
        case Keep():
            return needs.adding(_used(parse(step.keep), data))
        case Derive():
            return needs_along(step.derive, needs, data)[0]
        case Join(join=keys):
            return needs.adding(keys.by, made=keys.columns or ())
        case Reshape(reshape=shape):
            needs = needs.adding(shape.unit, made=[shape.time, *shape.stubs])
            return replace(needs, stubs=(*needs.stubs, *shape.stubs.values()))
        case Collapse(collapse=groups):
            return needs.adding(
                filter(None, [*groups.by, *(groups.sum or ()), groups.weights, *groups.of_people]),
                made=["n", "total_weight"],
            )
        case Fill(fill=filled):
            return needs.adding([*data.unit_columns, data.time, *filled.columns])


def tested_for_missing(expression: str) -> list[str]:
    calls = (node for node in parse(expression).walk() if node.kind == "call" and node.word == "missing")
    return sorted({name for call in calls for name in call.columns()})


def is_tested_for_missing(name: str, steps: Sequence[Step]) -> bool:
    """Whether a `derive` may give the column's blanks a meaning."""
    derived = (text for step in steps if isinstance(step, Derive) for text in step.derive.values())
    return any(fold(name) in map(fold, tested_for_missing(text)) for text in derived)


def _used(tree: Node, data: Data) -> list[str]:
    looks_along_time = any(node.kind == "call" and node.word in WITHIN_UNITS for node in tree.walk())
    return [*tree.columns(), *((*data.unit_columns, data.time) if looks_along_time else ())]


class NeededColumns(Selection):
    """Reads those of the needed columns that a file has. A step or a joined file may supply the others."""

    def __init__(self, data: Data, needs: Needs) -> None:
        super().__init__(data)
        self.needs = needs
        self.names = sorted(needs.names)

    def choose(self, headers: Sequence[str]) -> dict[str, int]:
        chosen = {
            name: position for name, position in super().choose(headers).items() if self.needs.covers(name)
        }
        return chosen or dict([*super().choose(headers).items()][:1])
