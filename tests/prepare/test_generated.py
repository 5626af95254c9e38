"""Generated expressions against pandas, and text at random."""

import operator
import random

import numpy as np
import pandas as pd
import pytest

from postmatch import StudyError
from postmatch.panel.loading import build_panel
from postmatch.study.loading import study_from_keywords

from .checks import KEYS, derived, rows

FUNCTIONS = {"log": np.log, "ln": np.log, "log1p": np.log1p, "asinh": np.arcsinh, "exp": np.exp}
FUNCTIONS |= {"sqrt": np.sqrt, "abs": np.abs, "floor": np.floor}
SIGNS = {"+": (operator.add, 5), "-": (operator.sub, 5), "*": (operator.mul, 6), "/": (operator.truediv, 6)}
COMPARISONS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
ATOM = 9


def panel_with_holes():
    rng = np.random.default_rng(0)
    frame = rows(range(2001, 2007), range(1, 9))
    for name, values in (("a", rng.normal(size=48).round(2)), ("b", rng.integers(-2, 4, 48))):
        frame[name] = np.where(rng.random(48) < 0.15, np.nan, values)
    return frame.sample(40, random_state=1).reset_index(drop=True)


class Generator:
    """Each method gives an expression, its value by pandas, and how tightly it binds."""

    def __init__(self, frame, seed):
        self.frame, self.random = frame, random.Random(seed)

    def operand(self, make, depth, binding):
        text, values, own = make(depth - 1)
        return (text if own >= binding else f"({text})"), values

    def number(self, depth):
        text, values, binding = self._number(depth)
        return text, values.replace([np.inf, -np.inf], np.nan), binding

    def _number(self, depth):
        frame, pick = self.frame, self.random.choice
        kind = pick(["sign"] * 4 + ["call", "minus", "power", "extreme", "ifelse", "lag", "at", "truth"])
        if depth <= 0:
            text = pick(["a", "a", "b", "b", "t", "0", "2", "0.5"])
            return text, frame[text] * 1.0 if text in frame else pd.Series(float(text), frame.index), ATOM
        if kind == "truth":
            text, values, binding = self.truth(depth - 1)
            return text, values.astype(float), binding
        if kind == "sign":
            compute, binding = SIGNS[sign := pick([*SIGNS])]
            (left, x), (right, y) = (self.operand(self.number, depth, binding + side) for side in (0, 1))
            return f"{left} {sign} {right}", compute(x, y), binding
        text, x = self.operand(self.number, depth, {"minus": 7, "power": ATOM}.get(kind, 0))
        if kind == "minus":
            return f"-{text}", -x, 7
        if kind == "power":
            exponent = pick([2, -1, 0.5, 0])
            return f"{text}^{exponent}", x.pow(float(exponent)).where(x.notna()), 8
        if kind == "call":
            return f"{(name := pick([*FUNCTIONS]))}({text})", FUNCTIONS[name](x), ATOM
        if kind in ("lag", "at"):
            n = pick([1, 2, -1] if kind == "lag" else [2001, 2004])
            wanted = frame[["u"]].assign(t=frame["t"] - n if kind == "lag" else n)
            found = wanted.merge(frame[["u", "t"]].assign(x=x), how="left")["x"]
            return f"{kind}(0 + ({text}), {n})", found, ATOM
        other, y = self.operand(self.number, depth, 0)
        if kind == "extreme":
            name = pick(["min", "max"])
            return (
                f"{name}({text}, {other})",
                getattr(pd.concat([x, y], axis=1), name)(axis=1, skipna=False),
                ATOM,
            )
        test, holds = self.operand(self.truth, depth, 0)
        return f"ifelse({test}, {text}, {other})", x.where(holds.fillna(False), y).mask(holds.isna()), ATOM

    def truth(self, depth):
        pick = self.random.choice
        kind = pick(["compare", "compare", "missing", "in"] + ["&", "|", "not"] * (depth > 0))
        if kind in ("&", "|"):
            binding, words = (2, ["&", "and"]) if kind == "&" else (1, ["|", "or"])
            (left, p), (right, q) = (self.operand(self.truth, depth, binding) for _ in range(2))
            return f"{left} {pick(words)} {right}", p & q if kind == "&" else p | q, binding
        if kind == "not":
            word, binding = pick([("!", ATOM), ("not ", 3)])
            text, p = self.operand(self.truth, depth, binding)
            return word + text, ~p, 3
        text, x = self.operand(self.number, depth, 5)
        if kind == "missing":
            return f"missing({text})", x.isna().astype("boolean"), ATOM
        if kind == "in":
            return f"{text} in [-1, 2, 2003]", x.isin([-1, 2, 2003]).astype("boolean").mask(x.isna()), 4
        (other, y), sign = self.operand(self.number, depth, 5), pick([*COMPARISONS])
        holds = getattr(x, COMPARISONS[sign])(y).astype("boolean").mask(x.isna() | y.isna())
        return f"{text} {sign} {other}", holds, 4


@pytest.mark.parametrize("stored_as", ["numbers", "text with decimal commas"])
def test_generated_expressions_agree_with_pandas(stored_as, seeds=range(200)):
    frame = stored = panel_with_holes()
    if stored_as != "numbers":
        stored = frame.astype(str).assign(
            a=[f"{a:.2f}".replace(".", ",").replace("nan", ".") for a in frame.a]
        )
    n_informative = 0
    for seed in seeds:
        with np.errstate(all="ignore"):
            text, expected, _ = Generator(frame, seed).number(1 + seed % 4)
        found = np.array(derived(stored, f"1 * ({text})"), dtype=float)
        np.testing.assert_allclose(found, expected, rtol=1e-12, err_msg=text)
        n_informative += expected.nunique() > 1
    assert n_informative > len(seeds) / 2


WORDS = [
    *[
        "u",
        "t",
        "g",
        "y",
        "a",
        "s",
        "d",
        "c",
        "w",
        "e",
        "big",
        "none",
        "0",
        "1",
        "2002",
        "1e308",
        "0.5",
        "NA",
        ".",
        "true",
    ],
    *['"x"', '""', '"2002"', '"2002Q1"', '"2002-03-04"', '"2003/04"', '"9999-12-31"', '"2002w5"', "`a`"],
]
SHAPES = [
    *(f"({{}} {sign} {{}})" for sign in [*"+-*/^&|<>", "==", "!=", ">="]),
    *(f"{name}({{}})" for name in ["log", "round", "year", "missing", "first", "lag", "!", "-"]),
    *(f"{name}({{}}, {{}})" for name in ["min", "max", "at", "lag"]),
    *["ifelse({}, {}, {})", "({} in [{}, {}])"],
]
NOISE = [*"()[],.'\"`\\=!~;:@$%{}#\n\0é٣²", "__import__", " in ", " not ", "1e", "lambda"]


def scrambled(rng, depth):
    shape = rng.choice(SHAPES)
    parts = (scrambled(rng, depth - 1) if rng.random() < depth / 3 else rng.choice(WORDS) for _ in range(3))
    return shape.format(*parts)


@pytest.mark.parametrize("times", [(2001, 2002, 2003), ("2001Q4", "2002Q1", "2002Q2")])
def test_any_text_gives_a_panel_or_a_message(times, seeds=range(400)):
    frame = rows(times, a=[1, 0, np.nan, -2, 5, 1e300], s=[*"xyzx", None, "é"], none=np.nan, big=2**62 + 1)
    frame = frame.assign(
        d=pd.date_range("2001-12-30", periods=6), c=pd.Categorical([*"xyxyzz"], ordered=True)
    )
    frame = frame.assign(w=["yes", "no"] * 3, e=["2002Q1", "never", None] * 2)
    n_ran = 0
    for seed in seeds:
        rng = random.Random(seed)
        text = scrambled(rng, seed % 3)
        if seed % 4 == 0:
            place = rng.randrange(len(text))
            text = text[:place] + rng.choice(NOISE) + text[place + rng.randrange(2) :]
        step = rng.choice([{"keep": text}, *({"derive": {name: text}} for name in "yyygt")])
        try:
            build_panel(frame, study_from_keywords(prepare=[step], **KEYS))
            n_ran += 1
        except StudyError:
            pass
        except Exception as error:
            pytest.fail(f"{step}: {error!r}")
    assert n_ran > len(seeds) / 20
