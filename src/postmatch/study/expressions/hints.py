"""What to say where the parser stops."""

import re

from postmatch._helpers.wording import show
from postmatch.study.expressions.tree import PlacedError

_QUOTED = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`)""")
# The text just before the place, the text from there on, and the fix.
_HINTS = (
    ("", r"=[<>]", "Write >= or <=."),
    ("<", ">", "Write != for not equal."),
    ("", "=", "Write == to compare. To make a column, write name: expression under derive."),
    (r"\*", r"\*", "Write ^ for a power."),
    ("", "%in%", "Write x in [a, b]."),
    (r"\bin\s*", r"[^\[\s]", "Write the values in square brackets: x in [a, b]."),
    ("", "%%?", "Write a - b * floor(a / b) for a remainder, and 0.12 for 12%."),
    ("", "[“”‘’]", "Use plain quotation marks."),
    ("", "[\"'`]", "This quotation mark is not closed. In YAML, a # after a space starts a comment."),
    (r"(?<![\w.])\d{4}", r"[qQmMwWhH]\d+", 'Put a period in quotes, as in "2011Q3".'),
    ("", r"if\b", "Write ifelse(condition, value, NA), or use a keep step."),
    ("", r"(?:AND|OR)\b", "Write and and or in lower case, or as & and |."),
    ("", r"!|not\b", "Put this negation in brackets, as in (!x)."),
    (r"\d", r",\d", "Write numbers with a decimal point and no thousands separator."),
    ("", ",", "Combine conditions with & or |."),
    ("", r"\$", "Name the column alone, without its data frame."),
    (r"\w\s*", r"\[", "Write lag(x, n) or at(x, period) for a value from another row."),
    (r"\w\s*", r"\w+", "An operator is missing here. Put a column name with spaces in `backticks`."),
)


def syntax_mistake(text: str, place: int) -> PlacedError:
    before, after = text[:place], text[place:]
    if not after.strip():
        bare = _QUOTED.sub("", text)
        is_open = bare.count("(") > bare.count(")") or bare.count("[") > bare.count("]")
        message = "A bracket is not closed." if is_open else "The expression ends too early."
        return PlacedError(message, len(text.rstrip()), len(text))
    for left, right, fix in _HINTS:
        if (found := re.match(right, after)) and re.search(rf"{left}\Z", before[-50:]):
            return PlacedError(fix, place, place + found.end())
    return PlacedError(f"{show(after[0])} was not expected here.", place, place + 1)
