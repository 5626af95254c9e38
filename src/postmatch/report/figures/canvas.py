"""The house style of the figures, and a layout that needs no measuring of text.

Matplotlib's own layout engines draw a figure twice or more, which hundreds of outcomes cannot
afford. Here margins follow from the length of the labels. Sizes are in points.
"""

import functools
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ParamSpec

import matplotlib.style
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from postmatch.report.numbers import MILLIONTHS, Digits, typeset
from postmatch.report.words import printable

# Blue, vermilion and grey stay apart under colour blindness; series also differ in marker or dash.
BLUE, PALE_BLUE, ORANGE = "#0b62a4", "#c5dcee", "#d55e00"
GREY, PALE_GREY, GRID, INK = "#66707a", "#dde1e5", "#e8ebee", "#1d2730"

WIDTH = 410
FONT_SIZE = 9.5
LEGEND_HEIGHT = 22
AXIS_HEIGHT = 36
_RIGHT_MARGIN = 14
_WIDE_FONT = 1.1
_TALLEST = 470
_FONTS = "Helvetica, Arial, 'Liberation Sans', sans-serif"
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "postmatch",
    "pdf.fonttype": 42,  # Many journals refuse Type 3 fonts.
    "text.parse_math": False,
    "font.family": "DejaVu Sans",
    "font.size": FONT_SIZE,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "grid.color": GRID,
    "grid.linewidth": 0.6,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "xtick.major.size": 3,
    "xtick.major.width": 0.6,
    "ytick.left": False,
    "ytick.labelcolor": INK,
    "ytick.major.size": 2,
    "lines.linewidth": 1.4,
    "lines.markersize": 5,
    "lines.markeredgewidth": 1.1,
}

Arguments = ParamSpec("Arguments")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show it, though pyplot was never imported."""
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=130)
        return picture.getvalue()


class Canvas:
    def __init__(self, height: float, width: float = WIDTH) -> None:
        self.width, self.height = width, height
        self.figure = _Figure(figsize=(width / 72, height / 72))

    def axes(self, left: float, top: float, bottom: float, right: float = _RIGHT_MARGIN) -> Axes:
        """Axes at these distances from the edges."""
        width, height = self.width - left - right, self.height - top - bottom
        box = (left / self.width, bottom / self.height, width / self.width, height / self.height)
        axes = self.figure.add_axes(box)
        # Fixed positions spare Matplotlib a search for room around the tick labels.
        axes.xaxis.set_label_coords(0.5, -19 / height)
        axes.yaxis.set_label_coords(0, 0.5)
        axes.set_title("", y=1)
        return axes

    def text(self, x: float, top: float, words: str, **style: Any) -> None:
        self.figure.text(x / self.width, 1 - top / self.height, printable(words), **style)

    def legend(self, entries: dict[str, Any]) -> None:
        """On one line, in smaller type if it would not fit in the widest font that a reader may have."""
        ems = sum(_WIDE_FONT * text_width(words) / FONT_SIZE + 2.7 for words in entries)
        self.figure.legend(
            list(entries.values()),
            list(entries),
            loc="upper left",
            ncols=len(entries),
            frameon=False,
            borderaxespad=0,
            handlelength=1.4,
            handletextpad=0.4,
            columnspacing=0.9,
            fontsize=min(FONT_SIZE - 0.5, round(self.width / max(ems, 1), 1)),
        )


class Drawing:
    """A figure in the house style, whatever the user's own settings. It is drawn when it is first wanted."""

    def __init__(self, draw: Callable[[], Canvas]) -> None:
        self._draw = draw

    def figure(self) -> Figure:
        """A new Matplotlib figure, which the caller may change."""
        with _house_style():
            return self._draw().figure

    @functools.cached_property
    def svg(self) -> str:
        """The same text in every run."""
        svg = io.StringIO()
        with _house_style():
            metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
            FigureCanvasSVG(self._draw().figure).print_svg(svg, metadata=metadata)
        text = svg.getvalue()
        return re.sub(r"(<text [^>]*?)'DejaVu Sans'", rf"\1{_FONTS}", text[text.index("<svg") :])

    @functools.cached_property
    def png(self) -> bytes:
        return self._saved("png", {"Software": None})

    @property
    def pdf(self) -> bytes:
        return self._saved("pdf", dict.fromkeys(("Creator", "Producer", "CreationDate")))

    def _saved(self, kind: str, metadata: dict[str, None]) -> bytes:
        """These hold their glyphs, in a wider font than the layout expects, so the edges follow the text."""
        file = io.BytesIO()
        with _house_style(), matplotlib.rc_context({"font.family": _families(frozenset(self.svg))}):
            figure = self._draw().figure
            figure.savefig(
                file, format=kind, dpi=300, metadata=metadata, bbox_inches="tight", pad_inches=0.04
            )
        return file.getvalue()


def _families(characters: frozenset[str]) -> list[str]:
    """The house font, and any of this machine's that has characters which it lacks."""
    families = [str(_STYLE["font.family"])]
    wanted = {ord(one) for one in characters if not one.isascii()}
    wanted -= _glyphs(font_manager.findfont(font_manager.FontProperties(family=families)))
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.fname) if wanted else ():
        if not font.name.startswith("Last Resort") and (found := wanted & _glyphs(font.fname)):
            families.append(font.name)
            wanted -= found
    return families


@functools.cache
def _glyphs(font_file: str) -> set[int]:
    try:
        return set(font_manager.get_font(font_file).get_charmap())
    except (OSError, RuntimeError):  # Matplotlib's list of fonts outlives the fonts.
        return set()


def drawing(draw: Callable[Arguments, Canvas]) -> Callable[Arguments, Drawing]:
    @functools.wraps(draw)
    def deferred(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Drawing:
        return Drawing(functools.partial(draw, *args, **kwargs))

    return deferred


@contextmanager
def _house_style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # Text stays text, so the reader's fonts supply any glyph that Matplotlib's lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def text_width(text: str) -> float:
    """A generous guess at the width of `text` in Helvetica."""

    def ems(character: str) -> float:
        if character in "mwMW@%…" or unicodedata.east_asian_width(character) in "WF":
            return 1.0
        if character in "−×":
            return 0.84
        return 0.32 if character in " .,:;'ijlftI()-" else 0.74 if character.isupper() else 0.58

    return FONT_SIZE * sum(map(ems, text))


def fitted(text: str, width: float) -> str:
    """Shortened in the middle, since long names tend to differ at their ends."""
    short = text = printable(text)
    keep = min(len(text), 120)
    while text_width(short) > width and keep > 2:
        keep -= 1
        short = f"{text[: keep - keep // 3]}…{text[len(text) - keep // 3 :]}"
    return short


class Scale:
    """The range and the round tick values of an axis that must show `values`."""

    def __init__(self, values: Any, n_ticks: int = 5, margin: float = 0.06) -> None:
        finite = np.asarray(values, dtype=float)
        finite = finite[np.isfinite(finite)]
        low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
        if high - low <= 1e-12 * abs(high):
            low, high = low - (abs(low) or 1), high + (abs(high) or 1)
        self.limits = (low - margin * (high - low), high + margin * (high - low))
        ticks = np.asarray(MaxNLocator(n_ticks, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(*self.limits))
        self.ticks = [tick for tick in ticks if self.limits[0] <= tick <= self.limits[1]]
        self.labels = _tick_labels(self.ticks, ticks[1] - ticks[0])
        self.label_width = max(map(text_width, self.labels))

    def on_y(self, axes: Axes) -> None:
        axes.set_yticks(self.ticks, self.labels)
        axes.set_ylim(self.limits)
        axes.grid(axis="y")

    def on_x(self, axes: Axes, grid: bool = True) -> None:
        step = math.ceil(len(self.ticks) * (self.label_width + 8) / _width(axes))
        first = self.ticks.index(0) % step if 0 in self.ticks else 0
        axes.set_xticks(self.ticks[first::step], self.labels[first::step])
        axes.set_xlim(self.limits)
        axes.grid(grid, axis="x")


def _tick_labels(ticks: Sequence[float], step: float) -> list[str]:
    largest = max(map(abs, ticks))
    unit, suffix = (1e9, "bn") if 1e9 <= largest < 1e13 else (1e6, "m") if 1e6 <= largest < 1e9 else (1, "")
    place = math.floor(math.log10(1.001 * step / unit))
    digits = Digits(min(place, MILLIONTHS) if largest < 1e-3 and place < -4 else place)
    return [typeset(digits(tick / unit)) + suffix * bool(tick) for tick in ticks]


def period_axis(axes: Axes, first: int, last: int, names: Sequence[str] | None = None) -> None:
    """Label as many whole positions as fit, with `names[position]` or else the number itself."""

    def name(position: int) -> str:
        return fitted(names[position], 95) if names else Digits(0)(position)

    room = _width(axes) / (last - first + 1)
    widest = max(text_width(name(first)), text_width(name(last)))
    needed = max((widest + 7) / room, (last - first + 1) / 12)
    steps = (1, 2, 3, 4, 6, 12, 24, 36, 48, 60, 120) if names else (1, 2, 5, 10, 20, 50, 100)
    step = next((step for step in steps if step >= needed), math.ceil(needed))
    ticks = range(first if names else first + -first % step, last + 1, step)
    # A label at the very end would run off the figure.
    inside = [tick for tick in ticks if (last + 0.5 - tick) * room + _RIGHT_MARGIN > widest / 2]
    axes.set_xticks(inside, [name(tick) for tick in inside])
    axes.set_xlim(first - 0.5, last + 0.5)


def row_chart(
    labels: Sequence[str], axis_label: str, row_height: float, top: float = 6, right: float = _RIGHT_MARGIN
) -> tuple[Canvas, Axes]:
    """Axes with a row for each label, from the top down. Too many for a page: every nth is named."""
    labels = [fitted(label, 0.42 * WIDTH) for label in labels]
    row_height = min(row_height, _TALLEST / len(labels))
    canvas = Canvas(top + row_height * (len(labels) + 0.4) + AXIS_HEIGHT)
    axes = canvas.axes(max(map(text_width, labels)) + 10, top, AXIS_HEIGHT, right)
    named = range(0, len(labels), math.ceil((FONT_SIZE + 0.9) / row_height))
    axes.set_yticks(named, [labels[row] for row in named])
    axes.set_ylim(len(labels) - 0.3, -0.7)
    axes.set_xlabel(fitted(axis_label, 230))
    return canvas, axes


def panels(
    titles: Sequence[str], label_width: float, top: float, below: float = 0
) -> tuple[Canvas, list[Axes]]:
    """Small charts under their titles, two abreast."""
    n_columns = min(len(titles), 2)
    width, height = WIDTH / n_columns, 160 if n_columns == 1 else 122
    canvas = Canvas(top + height * math.ceil(len(titles) / n_columns) + below)
    all_axes = []
    for number, title in enumerate(titles):
        x, y = width * (number % n_columns), top + height * (number // n_columns)
        canvas.text(x + 2, y + 11, fitted(title, 0.92 * width - 8), fontweight="bold")
        right = WIDTH - x - width + _RIGHT_MARGIN
        all_axes.append(canvas.axes(x + label_width + 9, y + 19, canvas.height - y - height + 24, right))
    return canvas, all_axes


def _width(axes: Axes) -> float:
    return axes.bbox.width * 72 / axes.figure.dpi
