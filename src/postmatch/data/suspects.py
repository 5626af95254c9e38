"""Numbers that look like codes for a missing value, though nothing declares them so."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from postmatch._helpers.wording import fold, listing, show
from postmatch.data.table import DataTable
from postmatch.data.variable import Variable

_NINES = {sign * (10.0**digits - 1) for digits in range(1, 11) for sign in (1, -1)}
_NON_ANSWER = re.compile(
    r"\b(refus(al|ed)|(do ?n.?t|do not|does ?n.?t|does not) know|dk|no (answer|response|reply)|non.?response"
    r"|not (known|stated|asked|answered|applicable|ascertained|available|reported|in universe)|inapplicable"
    r"|prefer not|can.?t (say|choose)|niu|n/a|keine angabe|weiss nicht|ne sait pas|no sabe|no contesta)\b"
    r"|^[\W\d]*(missing|unknown|declined|skipped)\b"
)


class Suspect(NamedTuple):
    codes: list[float]
    message: str

    def warn(self, table: DataTable, variable: Variable) -> None:
        advice = f"If it means missing, add it to {variable.notation.key('missing')}."
        table.warn("possible_missing_code", self.message, advice)


def suspects(name: str, variable: Variable, values: np.ndarray) -> Iterator[Suspect]:
    """`values` are the variable's numbers. What a step computed is no code."""
    if variable.notation.section is None or variable.clock:
        return
    ends = {float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))}
    for code in sorted(ends & {-np.inf, np.inf}):
        yield Suspect([code], f"{name} has the value {code}. It was read as a number.")
    labels, labelled = variable.labels, []
    if labels and not ends <= {0, 1}:
        is_scale = np.isin(values[~np.isnan(values)], list(labels)).all()
        for code, label in sorted(labels.items()):
            stands_out = code in ends and not is_scale and (code < 0 or code >= 90)
            if (stands_out or _NON_ANSWER.search(fold(label))) and (values == code).any():
                labelled.append(code)
    if labelled:
        codes, words = (listing([*map(show, each)]) for each in (labelled, map(labels.get, labelled)))
        verb, read = (
            ("are", "They were read as numbers") if labelled[1:] else ("is", "It was read as a number")
        )
        yield Suspect(labelled, f"In {name}, {codes} {verb} labelled {words}. {read}.")
    if nines := sorted((ends & _NINES).difference(labelled)):
        rest = values[~np.isnan(values)]
        for code in nines:  # 97 and 98 often come with 99, and must not hide it.
            rest = rest[np.abs(rest - code) > 2 * (abs(code) > 9)]
        for code in nines:
            if rest.size and np.abs(rest - code).min() > 2 * np.ptp(rest) > 0:
                message = f"{name} has the value {show(code)}, far from all others. It was read as a number."
                yield Suspect([code], message)
