"""`keep` and `derive`."""

from collections.abc import Mapping

import numpy as np

from postmatch._helpers.wording import count, listing, naming, show
from postmatch.data.missing_codes import code_positions
from postmatch.data.prepare.evaluation import Evaluation
from postmatch.data.prepare.needs import Needs, is_tested_for_missing, needs_along, tested_for_missing
from postmatch.data.prepare.periods import says_never
from postmatch.data.prepare.stored import Stored
from postmatch.data.prepare.workspace import Workspace
from postmatch.errors import StudyError
from postmatch.study.expressions import parse, placed_at, pointing

UNKNOWN_START = "condition of first() missing throughout"


def keep(work: Workspace, expression: str) -> None:
    evaluation = Evaluation(work, expression)
    condition = evaluation.condition()
    kept, n_missing = condition == 1, int(np.count_nonzero(np.isnan(condition)))
    if (unknown := evaluation.unknown_units()) is not None:
        kept &= ~unknown
        _count_unknown_units(work, unknown)
    n_false = int(np.count_nonzero(condition == 0))
    counts = f"The condition is false in {count(n_false, 'row')}"
    counts += f", and missing in {count(n_missing, 'row')}." if n_missing else "."
    if not kept.any():
        raise StudyError(f"No row is left. {counts} Check how the data spells the values that it compares.")
    work.remark(counts)
    del condition, evaluation
    work.drop_rows(kept)


def derive(work: Workspace, expressions: Mapping[str, str], later: Needs) -> None:
    needs = needs_along(expressions, later, work.study.data)[1:]
    for (name, expression), after in zip(expressions.items(), needs, strict=True):
        if not after.covers(name):
            _pass_over(work, name, expression)
            continue
        is_start = after.makes_start(name)
        evaluation = Evaluation(work, expression, makes_start=is_start)
        with naming(f"In {show(name)}"):
            column = evaluation.column(name)
        if is_start:
            _warn_of_lost_codes(work, name, expression, column)
            _warn_of_listed_starts(work, name, evaluation, column)
        work.put(name.strip(), column.variable, after)
        if is_start and work.study.data.cohort:
            _warn_of_unknown_starts(work, name, column, evaluation.doubtful)
        if (unknown := evaluation.unknown_units()) is not None:
            if unknown.all():
                raise StudyError(f"In {show(name)}: The condition of first() is missing in every row.")
            _count_unknown_units(work, unknown)
            work.take_rows(~unknown)
        elif n_missing := int(np.count_nonzero(column.missing)):
            work.remark(f"{name} is missing in {count(n_missing, 'row')}.")


def _pass_over(work: Workspace, name: str, expression: str) -> None:
    """Its columns have not been read, but a misspelt one is still a mistake."""
    with naming(f"In {show(name)}"), pointing(expression):
        for node in parse(expression).walk():
            if node.kind == "column":
                with placed_at(node):
                    work.header(node.word)
    work.learn([name.strip()])
    work.remark(f"{name} is not used, and was not computed.")


def _count_unknown_units(work: Workspace, rows: np.ndarray) -> None:
    n_units = work.n_units_without(~rows)
    work.n_unknown_starts += n_units
    work.warn(
        "start_unknown",
        f"{count(n_units, 'unit')} dropped, for which the condition of first() is missing in every row.",
        "If they are never treated, say so in the condition, as in first(dose > 0 & not missing(dose)).",
    )


def _warn_of_lost_codes(work: Workspace, name: str, expression: str, column: Stored) -> None:
    """A code such as "treated, date unknown" is a plain missing value to an expression."""
    for source in map(work.column, parse(expression).columns()):
        codes, positions = source.variable.missing_codes, code_positions(source.cells)
        if positions is not None and column.variable.missing_codes:
            kept = code_positions(column.cells)
            positions = np.where(column.missing & (True if kept is None else kept < 0), positions, -1)
        if codes and positions is not None and positions.max() >= 0:
            found = [codes[position] for position in np.unique(positions[positions >= 0])]
            named = [code + f" ({show(label)})" * bool(label) for code, label in found]
            work.warn(
                "start_unknown",
                f"{name} is computed from {source.name}, whose code {listing(named)} counts as missing in "
                f"{count(int((positions >= 0).sum()), 'row')}. Those may pass for never treated.",
                "If their start is not known, leave them out with keep.",
            )


def _warn_of_listed_starts(work: Workspace, name: str, evaluation: Evaluation, column: Stored) -> None:
    """So is a value that the study lists as missing. A condition stays missing, unless it asks missing()."""
    tree, dropped = parse(evaluation.text), evaluation.unknown_units()
    has_first = any(node.kind == "call" and node.word == "first" for node in tree.walk())
    blank_is_never = bool(work.study.data.cohort) or is_tested_for_missing(name, work.study.prepare)
    is_condition = has_first or tree.kind == "comparison" or not blank_is_never
    for source in map(work.column, tested_for_missing(evaluation.text) if is_condition else tree.columns()):
        if not (listed := source.listed_as_missing() & (dropped is None or ~dropped)).any():
            continue
        is_never = column.words.by_row([*map(says_never, column.words.values)], blank_is_never).astype(bool)
        if n_rows := int((listed & is_never & ~column.listed_as_missing()).sum()):
            key = source.notation.key("missing")
            work.warn(
                "start_unknown",
                f"{name} means never treated in {count(n_rows, 'row')} in which {source.name} has a value "
                f"that {key} lists.",
                f"If their start is not known, take the value out of {key} and leave them out first, as in "
                "keep: missing(start) | start != -9.",
            )


def _warn_of_unknown_starts(work: Workspace, name: str, column: Stored, doubtful: np.ndarray) -> None:
    if doubtful.any() and (rows := doubtful & column.missing).any():
        work.warn(
            "start_unknown",
            f"{name} is blank in {count(int(rows.sum()), 'row')} only because something that it is computed "
            "from is missing. A blank start means never treated.",
            "If those units may be treated, leave them out with keep. Otherwise test for the missing value "
            "with missing().",
        )
