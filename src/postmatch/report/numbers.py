"""Numbers as a reader should see them, with digits that follow the standard error."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median_low
from typing import Any

BLANK = "–"
MINUS = "−"
MILLIONTHS = -6
_POWER = re.compile(rf"(?<=\d)e({MINUS}\d+)")
_FIGURE = re.compile(rf"\d[\d,.]*(e{MINUS}\d+)?")
_RAISED = str.maketrans(f"{MINUS}0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LARGEST_FIXED = 1e13


def known(value: Any) -> bool:
    """Whether a cell holds a finite number, and not None, NaN or pandas' NA."""
    try:
        return math.isfinite(value)
    except TypeError:
        return False


def fixed(value: Any, decimals: int = 2) -> str:
    if not known(value):
        return BLANK
    return f"{value:z,.{decimals}f}".replace("-", MINUS)


def difference(smd: Any) -> str:
    """A standardised difference, which is infinite where two groups differ and neither varies."""
    if isinstance(smd, float) and math.isinf(smd):
        return "∞" if smd > 0 else f"{MINUS}∞"
    return fixed(smd)


def count(value: Any) -> str:
    return fixed(value, 0)


def percent(share: Any, decimals: int = 0) -> str:
    return f"{fixed(100 * share, decimals)}%" if known(share) else BLANK


def p_value(value: Any) -> str:
    return "<0.001" if known(value) and value < 0.001 else fixed(value, 3)


def p_statement(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def level_text(level: float) -> str:
    return f"{100 * level:.10g}%"


def typeset(text: str) -> str:
    """Our 2.5e−6 as a page shows it. Users' text is safe, as their minus is a hyphen."""
    return _POWER.sub(lambda found: f"×10{found[1].translate(_RAISED)}", text).replace("×1×", "×")


def common_power(cells: Sequence[str]) -> str | None:
    """Such as "e−6", if every figure in these cells, apart from zeros, ends in it."""
    figures = (found for cell in cells for found in _FIGURE.finditer(cell) if found[0] != "0")
    powers = {found[1] for found in figures}
    return powers.pop() if len(powers) == 1 else None


@dataclass(frozen=True)
class Digits:
    """Rounds figures at one decimal place: 10 to the power `place`, but never left of the point."""

    place: int

    @classmethod
    def following(cls, std_errors: Iterable[Any], estimates: Iterable[Any] = ()) -> "Digits":
        """Two significant digits of the typical standard error; failing that, three of the estimate."""
        for values, digits in ((std_errors, 2), (estimates, 3)):
            if sizes := [abs(value) for value in values if known(value) and value != 0]:
                exponent = int(f"{median_low(sizes):.{digits - 1}e}".partition("e")[2])
                return cls(exponent - digits + 1)
        return cls(0)

    @classmethod
    def of(cls, row: Any) -> "Digits":
        return cls.following([row.std_error], [row.estimate])

    def __call__(self, value: Any) -> str:
        if not known(value):
            return BLANK
        # Nobody can count the zeros of 0.0000025. Figures that are rounded alike share one power of ten.
        power = 3 * math.ceil(self.place / 3)
        if self.place <= MILLIONTHS and abs(value) < 10.0 ** (power + 4):
            scaled = fixed(value / 10.0**power, power - self.place)
            return f"{scaled}e{MINUS}{-power}" if scaled.strip("0.") else "0"
        if self.place >= MILLIONTHS - 1 and abs(value) < _LARGEST_FIXED:
            return fixed(value, max(-self.place, 0))
        if abs(value) < 10.0**self.place / 2:
            return "0"
        decimals = min(max(math.floor(math.log10(abs(value))) - self.place, 0), 12)
        mantissa, _, exponent = f"{value:.{decimals}e}".partition("e")
        return f"{mantissa}e{int(exponent)}".replace("-", MINUS)

    def interval(self, low: Any, high: Any) -> str:
        return f"{self(low)} to {self(high)}" if known(low) and known(high) else BLANK
