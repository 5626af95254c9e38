"""The grammar. It refuses what Stata and R would read in different ways."""

import math
import re
from dataclasses import replace
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

from postmatch.study.expressions.functions import check_call
from postmatch.study.expressions.hints import syntax_mistake
from postmatch.study.expressions.tree import Node, PlacedError, placed_at

if TYPE_CHECKING:
    from lark import Lark, Token, Tree

MAX_LENGTH = 4_000
MAX_DEPTH = 40

_GRAMMAR = r"""
?either: both (OR both)*
?both: negation (AND negation)*
?negation: comparison | NOT negation -> not_
?comparison: sum (COMPARE sum)* | sum IN "[" arguments "]" -> in_
?sum: product ((PLUS | MINUS) product)*
?product: signed (TIMES signed)*
?signed: power | (PLUS | MINUS) signed -> sign
?power: atom (POWER exponent)*
?exponent: atom | (PLUS | MINUS) exponent -> sign
?atom: (NUMBER | TEXT | NAME | ODD_NAME | DOT | BARE_DATE) -> leaf
     | NAME "(" arguments? ")" -> call
     | "(" either ")" -> brackets
arguments: either ("," either)*

OR.2: /\|\|?|or(?![\w.])/
AND.2: /&&?|and(?![\w.])/
IN.3: /(not\s+)?in(?![\w.])/
COMPARE.3: /[=!~<>]=|[<>]/
NOT.2: /!|not(?![\w.])/
PLUS: "+"
MINUS: /[-−]/
TIMES: /[*\/]/
POWER: "^"
BARE_DATE.3: /(1[5-9]|2[0-4])[0-9]{2}([-\/][0-9]{1,2}){1,2}(?![\w.])/
           | /([0-9]{1,2}[-\/.]){1,2}(19|20)[0-9]{2}(?<!\.....)(?![\w.])/
           | /(19|20)[0-9]{2}[-\/](19|20)[0-9]{2}(?![\w.])/
NUMBER.2: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /[^\W\d][\w.]*/
ODD_NAME: /`[^`]+`/
TEXT: /"[^"]*"|'[^']*'/
DOT: "."
%ignore /\s+/
"""
_SYNONYMS = {"or": "|", "||": "|", "and": "&", "&&": "&", "~=": "!=", "−": "-"}
_WORDS = ("and", "or", "not", "in", "true", "false")
_TRUTHS = {"true": "1", "TRUE": "1", "True": "1", "false": "0", "FALSE": "0", "False": "0"}


@cache
def _parser() -> "Lark":
    from lark import Lark

    return Lark(_GRAMMAR, start="either", parser="lalr", lexer="basic", propagate_positions=True)


@lru_cache(maxsize=1_000)
def parse(text: str) -> Node:
    """The tree of an expression, or a PlacedError."""
    from lark import UnexpectedInput

    if len(text) > MAX_LENGTH:
        fix = "Split it, or join a list as a file."
        raise PlacedError(
            f"An expression may have up to {MAX_LENGTH:,} characters. {fix}", MAX_LENGTH, len(text)
        )
    try:
        return _node(_parser().parse(text), 0)
    except UnexpectedInput as error:
        at_the_end = getattr(getattr(error, "token", None), "type", "") == "$END"
        raise syntax_mistake(text, len(text) if at_the_end else error.pos_in_stream or 0) from None


def _node(tree: "Tree", depth: int) -> Node:
    start, end = tree.meta.start_pos, tree.meta.end_pos
    if depth > MAX_DEPTH:
        message = f"An expression may be nested up to {MAX_DEPTH} deep. Derive a part of it first."
        raise PlacedError(message, start, end)
    children: list[Any] = tree.children
    if children and getattr(children[-1], "data", "") == "arguments":
        children = [*children[:-1], *children[-1].children]
    if tree.data == "leaf":
        return _leaf(children[0], start, end)
    words = tuple(_SYNONYMS.get(child, str(child)) for child in children if isinstance(child, str))
    trees = [child for child in children if not isinstance(child, str)]
    parts = tuple(_node(child, depth + 1) for child in trees)

    match tree.data:
        case "brackets":
            return parts[0]
        case "sign":
            return parts[0] if words[0] == "+" else Node("negative", start, end, parts=parts)
        case "not_":
            if words[0] == "!" and children[1].data not in ("leaf", "call", "brackets", "not_"):
                message = "Stata applies ! to the first value here, and R to the whole. Add brackets, "
                raise PlacedError(message + "as in !(x > 0) or (!x) > 0.", start, end)
            return Node("not", start, end, parts=parts)
        case "call":
            with placed_at(Node("call", start, start + len(words[0]))):
                check_call(words[0], len(parts))
            return Node("call", start, end, words[0], parts)
        case "in_":
            node = Node("in", start, end, parts=parts)
            return node if words[0] == "in" else replace(node, kind="not", parts=(node,))
        case "comparison":
            if len(parts) > 2:
                raise PlacedError("Compare two values at a time, as in 1 < x & x < 5.", start, end)
            return Node("comparison", start, end, parts=parts, operators=words)
        case "either" | "both":
            _refuse_bare_values(trees, parts)
        case "power" if len(parts) > 2:
            raise PlacedError("Stata reads a^b^c as (a^b)^c, and R as a^(b^c). Add the brackets.", start, end)
    return Node("chain", start, end, parts=parts, operators=words)


def _refuse_bare_values(trees: list["Tree"], parts: tuple[Node, ...]) -> None:
    """In year == 2003 | 2004, the 2004 is a condition of its own, and always true."""
    compares = any(node.kind in ("comparison", "in") for part in parts for node in part.walk())
    for tree, part in zip(trees, parts, strict=True):
        value = part.parts[0] if part.kind == "negative" else part
        is_truth = tree.children[0] in _TRUTHS if tree.data == "leaf" else False
        if value.kind in ("number", "text") and not is_truth and (compares or value.word not in ("0", "1")):
            message = "This value alone is no condition. For one of several values, write x in [a, b]."
            raise PlacedError(message, part.start, part.end)


def _leaf(token: "Token", start: int, end: int) -> Node:
    word = str(token)
    if token.type == "BARE_DATE":
        fix = f'Put a date or period in quotes, as in "{word}". For arithmetic, put spaces around the sign.'
        raise PlacedError(fix, start, end)
    if token.type == "NUMBER" and math.isinf(float(word)):
        raise PlacedError("This number is too large to compute with.", start, end)
    if token.type == "NUMBER" or word in _TRUTHS:
        return Node("number", start, end, _TRUTHS.get(word, word))
    if word in ("NA", "."):
        return Node("missing", start, end)
    bare = word if token.type == "NAME" else word[1:-1].strip()
    return Node("text" if token.type == "TEXT" else "column", start, end, bare)


def in_expression(name: str) -> str:
    is_plain = re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) and name.lower() not in _WORDS
    return name if is_plain else f"`{name}`"
