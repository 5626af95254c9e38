"""Estimates with their intervals: over time, or one to a row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.transforms import blended_transform_factory

from postmatch.report.figures import canvas as house
from postmatch.report.figures.canvas import Canvas, Scale, drawing
from postmatch.report.numbers import count

_MOST_SEPARATE_POINTS = 36
_WIDEST_SHOWN = 4
_WELL_SUPPORTED = 10
_MARGIN = 0.06
_COUNT_SIZE = 7
_NO_ERROR = "No std. error"


@dataclass(frozen=True)
class Series:
    """Estimates at positions along the other axis. A blank is NaN.

    `support` has the numbers of treated and of control units or clusters.
    """

    name: str
    at: np.ndarray
    estimate: np.ndarray
    interval: np.ndarray
    band: np.ndarray
    n_treated: np.ndarray
    support: np.ndarray
    color: str = house.BLUE
    marker: str = "o"
    hollow: bool = False
    is_reference: bool = False

    @classmethod
    def of(cls, name: str, placed: Mapping[Any, Any], **style: Any) -> "Series":
        """From the row of a table at each position."""

        def column(*names: str) -> np.ndarray:
            return np.array([[getattr(row, name, None) for row in placed.values()] for name in names], float)

        interval, band = column("conf_low", "conf_high"), column("band_low", "band_high")
        estimate, n_treated = column("estimate", "n_treated")
        support = column("n_treated_clusters", "n_control_clusters")
        return cls(name, np.array(list(placed), float), estimate, interval, band, n_treated, support, **style)

    @property
    def lacks_interval(self) -> np.ndarray:
        return np.isnan(self.interval[0]) & (not self.is_reference)

    def points(self, axes: Axes, x: np.ndarray, y: np.ndarray, **style: Any) -> dict[str, Any]:
        """Draw the estimates, and return their legend entries.

        One without a standard error is a cross, lest it pass for a very precise one.
        """
        style |= {"color": self.color, "markerfacecolor": "white" if self.hollow else self.color, "zorder": 4}
        kinds = ((self.name, self.marker, ~self.lacks_interval), (_NO_ERROR, "x", self.lacks_interval))
        return {name: axes.plot(x[at], y[at], marker, **style)[0] for name, marker, at in kinds if at.any()}


def extent(series: Sequence[Series]) -> tuple[list[float], bool]:
    """The range to draw, and whether it cuts an interval short.

    With two or three clusters an interval can be so wide that it would flatten all the others.
    """
    estimates = np.concatenate([one.estimate for one in series])
    ends = np.hstack([np.where(np.isnan(one.band), one.interval, one.band) for one in series])
    low, high = np.nanmin([0, *estimates]), np.nanmax([0, *estimates])
    if np.isnan(ends).all():
        return [low, high], False
    reach = max(_WIDEST_SHOWN * np.nanmedian(ends[1] - ends[0]) / 2, high - low)
    shown = np.clip(ends, low - reach, high + reach)
    return [min(low, np.nanmin(shown)), max(high, np.nanmax(shown))], bool((np.abs(ends - shown) > 0).any())


def supported_extent(series: Sequence[Series]) -> tuple[list[float], bool]:
    """As `extent`, but set by the well-supported estimates. The others can widen it only so far."""
    counted = [one.support for one in series if not one.is_reference]
    most = np.fmax.reduce(np.hstack([np.zeros((2, 1)), *counted]), axis=1, keepdims=True)
    enough = np.minimum(_WELL_SUPPORTED, most / 3)
    solid = [_well_supported(one, enough) for one in series]
    low, high = extent(solid)[0]
    # Cutting intervals short has to gain something, and the more so if it would cut most of the effects.
    allowed = 4 if 2 * solid[-1].estimate.size <= series[-1].estimate.size else 1.5
    whole = extent([_well_supported(one, 0 * enough) for one in series])[0]
    if whole[1] - whole[0] <= allowed * (high - low):
        low, high = whole
    estimates = np.concatenate([one.estimate for one in series])
    near = estimates[np.abs(estimates - (low + high) / 2) <= high - low]
    low, high = min([low, *near]), max([high, *near])
    everything = np.concatenate([estimates, *(np.append(one.interval, one.band) for one in series)])
    margin = _MARGIN * (high - low)
    return [low, high], bool(((everything < low - margin) | (everything > high + margin)).any())


def _well_supported(series: Series, enough: np.ndarray) -> Series:
    """With few clusters a band is several times its interval, and counts for only half as much again."""
    kept = ~(series.support < enough).any(axis=0)
    estimate, interval = series.estimate[kept], series.interval[:, kept]
    band = np.clip(series.band[:, kept], *(estimate + 1.5 * (interval - estimate)))
    return replace(series, estimate=estimate, interval=interval, band=band)


def is_dense(series: Sequence[Series]) -> bool:
    """Whether there are too many periods to draw each interval as a line."""
    return bool(np.ptp(np.concatenate([one.at for one in series])) >= _MOST_SEPARATE_POINTS)


@drawing
def over_time(
    series: Sequence[Series], axis_label: str, periods: Sequence[str] | None = None, small: bool = False
) -> Canvas:
    """Estimates by event time or, given `periods`, by calendar period."""
    series = [one for one in series if one.at.size]
    positions = np.concatenate([one.at for one in series])
    first, last = int(positions.min()), int(positions.max())
    has_legend = periods is None and not small
    scale = Scale(supported_extent(series)[0], n_ticks=4 if small else 6, margin=_MARGIN)
    below = 0 if small else 24
    canvas = Canvas(135, 235) if small else Canvas((220 if has_legend else 170) + below)
    left = max(scale.label_width, 0 if small else house.text_width("Treated")) + 9
    axes = canvas.axes(
        left, house.LEGEND_HEIGHT + 2 if has_legend else 6, house.AXIS_HEIGHT + below, right=12
    )
    time_axes(axes, scale, first, last, house.fitted(axis_label, canvas.width - 60), periods)

    dense = is_dense(series)
    bar_width = min(9, 0.55 * canvas.width / (last - first + 1))
    legend: dict[str, Any] = {}
    for one in series:
        legend |= _ribbon(axes, one) if dense else _bars(axes, one, bar_width)
        _beyond_the_edge(axes, one, *scale.limits)
    if not small:
        _counts(canvas, axes, series, canvas.width - left - 12)
    if any(np.isfinite(one.band).any() for one in series):
        legend["Uniform band"] = Patch(color=_pale(series[-1]), alpha=0.55 if dense else 1, linewidth=0)
    if has_legend:
        canvas.legend(legend)
    return canvas


def time_axes(
    axes: Axes, scale: Scale, first: int, last: int, label: str, periods: Sequence[str] | None = None
) -> None:
    """With a line at no effect and, in event time, one at the start."""
    scale.on_y(axes)
    house.period_axis(axes, first, last, periods)
    axes.set_xlabel(label)
    axes.axhline(0, color=house.INK, linewidth=0.7)
    if periods is None and first < 0:
        axes.axvline(-0.5, color=house.GREY, linewidth=0.8, linestyle=(0, (3, 3)))


@drawing
def by_row(labels: Sequence[str], series: Sequence[Series], axis_label: str, legend: bool = False) -> Canvas:
    """A forest plot. A series' `at` is its row, plus an offset if it shares the row."""
    shared = sum(one.at.size for one in series) > len(labels)
    row_height = (17 if shared else 12) if len(labels) > 10 else (24 if shared else 19)
    canvas, axes = house.row_chart(labels, axis_label, row_height, house.LEGEND_HEIGHT if legend else 4, 20)
    Scale(extent(series)[0], n_ticks=6).on_x(axes)
    axes.grid(len(labels) > 10 and not shared, axis="y")
    axes.axvline(0, color=house.INK, linewidth=0.7)
    entries = in_rows(axes, series, 5 if len(labels) <= 10 else 4)
    if legend:
        canvas.legend(entries)
    return canvas


def in_rows(axes: Axes, series: Sequence[Series], markersize: float) -> dict[str, Any]:
    """Draw each estimate and its interval across its row, and return the legend's entries."""
    entries: dict[str, Any] = {}
    for one in (one for one in series if one.at.size):
        axes.hlines(one.at, *one.interval, color=one.color)
        entries |= one.points(axes, one.estimate, one.at, markersize=markersize)
    return entries


def _beyond_the_edge(axes: Axes, series: Series, low: float, high: float) -> None:
    for beyond, edge, marker in ((series.estimate < low, low, "v"), (series.estimate > high, high, "^")):
        if beyond.any():
            at = series.at[beyond]
            axes.plot(at, np.full(at.size, edge), marker, color=series.color, markersize=4, clip_on=False)


def _counts(canvas: Canvas, axes: Axes, series: Sequence[Series], width: float) -> None:
    """The number of treated under each period: on two lines if need be, and failing that under each label."""
    counts = {at: count(n) for one in series for at, n in zip(one.at, one.n_treated, strict=True)}
    room = width / np.ptp(axes.get_xlim())
    widest = max(map(house.text_width, counts.values())) * _COUNT_SIZE / house.FONT_SIZE
    n_lines = 1 if widest + 2 <= room else 2
    if widest + 2 > n_lines * room:
        n_lines, counts = 1, {at: counts[at] for at in axes.get_xticks() if at in counts}
    place = blended_transform_factory(axes.transData, canvas.figure.transFigure)
    style: dict[str, Any] = {"color": house.GREY, "va": "center", "fontsize": _COUNT_SIZE}
    if 1.5 * widest < room:
        style["fontsize"] = house.FONT_SIZE - 1
    for at, text in counts.items():
        height = 14 + 9 * ((n_lines - 1) / 2 - at % n_lines)
        axes.text(at, height / canvas.height, text, transform=place, ha="center", **style)
    canvas.text(2, canvas.height - 14, "Treated", **style | {"fontsize": house.FONT_SIZE - 1})


def _pale(series: Series) -> str:
    return house.PALE_BLUE if series.color == house.BLUE else house.PALE_GREY


def _bars(axes: Axes, series: Series, bar_width: float) -> dict[str, Any]:
    if np.isfinite(series.band).any():
        axes.vlines(series.at, *series.band, color=_pale(series), linewidth=bar_width, zorder=1.6)
    axes.vlines(series.at, *series.interval, color=series.color)
    return series.points(axes, series.at, series.estimate, markersize=min(5.5, 0.7 * bar_width))


def _ribbon(axes: Axes, series: Series) -> dict[str, Any]:
    # Steps, so that a period without an interval leaves a gap and a lone one still shows.
    edges = np.column_stack([series.at - 0.5, series.at + 0.5]).ravel()
    for ends, color, alpha in ((series.band, _pale(series), 0.55), (series.interval, series.color, 0.25)):
        axes.fill_between(edges, *ends.repeat(2, axis=1), color=color, alpha=alpha, linewidth=0)
    return series.points(axes, series.at, series.estimate, markersize=2.2, markeredgewidth=0.6)
