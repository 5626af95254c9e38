"""How good the matches are: balance, overlap, control weights, outcome paths, the trade-off."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from postmatch.report.figures import canvas as house
from postmatch.report.figures.canvas import Canvas, Scale, drawing

_TREATED: dict[str, Any] = {"color": house.BLUE, "linestyle": "-"}
_MATCHED: dict[str, Any] = {"color": house.ORANGE, "linestyle": (0, (4, 1.6))}
_POOL: dict[str, Any] = {"color": house.GREY, "linestyle": (0, (1, 1.4))}
_MOST_NAMED_LINES = 3


@drawing
def love(labels: Sequence[str], before: np.ndarray, after: np.ndarray, threshold: float, step: str) -> Canvas:
    """`before` and `after` hold each covariate's absolute standardised difference."""
    row_height = 22 if len(labels) <= 10 else 12.5
    canvas, axes = house.row_chart(
        labels, "Absolute standardised difference", row_height, house.LEGEND_HEIGHT
    )
    Scale([0, 1.5 * threshold, *before, *after], n_ticks=6, margin=0.03).on_x(axes)
    axes.grid(len(labels) > 10, axis="y")
    axes.axvline(threshold, color=house.INK, linewidth=0.7, linestyle=(0, (3, 3)))
    legend, rows = {}, range(len(labels))
    for name, values, color, marker, face in (
        (f"Before {step}", before, house.ORANGE, "s", "white"),
        (f"After {step}", after, house.BLUE, "o", house.BLUE),
    ):
        (legend[name],) = axes.plot(values, rows, marker, color=color, markerfacecolor=face, markersize=4.5)
    canvas.legend(legend)
    return canvas


@drawing
def overlap(histograms: Sequence[tuple[str, Sequence[Any]]], controls: str) -> Canvas:
    """A panel for each title and its rows of the overlap table. `controls` names those that are used."""
    titles = [title for title, _ in histograms]
    canvas, all_axes = house.panels(titles, house.text_width("100%"), house.LEGEND_HEIGHT)
    for axes, (_, bins) in zip(all_axes, histograms, strict=True):
        edges = [bins[0].bin_low, *(one.bin_high for one in bins)]
        shares = (
            100 * np.array([(one.treated, one.matched_controls, one.pool) for one in bins], dtype=float).T
        )
        scale = Scale([0, *shares.ravel()], n_ticks=3)
        axes.set_yticks(scale.ticks, [f"{label}%" for label in scale.labels])
        axes.set_ylim(0, scale.limits[1])
        axes.grid(axis="y")
        Scale(edges, margin=0.02).on_x(axes, grid=False)
        legend = {
            "Treated": axes.stairs(shares[0], edges, fill=True, color=house.PALE_BLUE),
            controls: axes.stairs(shares[1], edges, linewidth=1.3, color=house.ORANGE),
            "All possible controls": axes.stairs(shares[2], edges, linewidth=1.3, **_POOL),
        }
    canvas.legend(legend)
    return canvas


@drawing
def concentration(weights: Mapping[str, np.ndarray]) -> Canvas:
    """The share of each match's weight that its heaviest controls carry."""
    canvas = Canvas(190)
    axes = canvas.axes(36, house.LEGEND_HEIGHT + 16, house.AXIS_HEIGHT)
    canvas.text(2, house.LEGEND_HEIGHT + 7, "Share of the weight")
    ticks = range(0, 101, 25)
    axes.set_xticks(ticks, [f"{tick}%" for tick in ticks])
    axes.set_yticks(ticks, [f"{tick}%" for tick in ticks])
    axes.set(xlim=(0, 100), ylim=(0, 102), xlabel="Share of the controls used, heaviest first")
    axes.grid(axis="y")
    legend = {}
    for (name, style), values in zip(_line_styles(list(weights)), weights.values(), strict=True):
        carried = np.concatenate([[0], np.cumsum(np.sort(values)[::-1])]) / values.sum()
        at = np.unique(np.round(np.linspace(0, 1, 80) ** 2 * len(values)).astype(int))
        (legend[name],) = axes.plot(100 * at / len(values), 100 * carried[at], **style)
    (legend["Equal weights"],) = axes.plot([0, 100], [0, 100], color=house.INK, linewidth=0.6, dashes=(9, 4))
    canvas.legend(legend)
    return canvas


@drawing
def paths(cohorts: Mapping[str, Sequence[Any]], periods: Sequence[str], controls: str | None) -> Canvas:
    """A panel for each cohort and its rows of the paths table, all on one scale.

    `controls` names those that are used, and is None if they are the whole pool as it stands.
    """
    lines = {"treated": ("Treated", _TREATED), "matched_controls": (controls or "Controls", _MATCHED)}
    if controls:
        lines["all_controls"] = ("All possible controls", _POOL)
    scale = Scale([getattr(row, name) for rows in cohorts.values() for row in rows for name in lines], 4)
    titles = [f"Cohort {cohort}" for cohort in cohorts]
    canvas, all_axes = house.panels(titles, scale.label_width, house.LEGEND_HEIGHT)
    legend = {}
    for axes, (cohort, rows) in zip(all_axes, cohorts.items(), strict=True):
        at = [periods.index(row.period) for row in rows]
        scale.on_y(axes)
        house.period_axis(axes, min(at), max(at), periods)
        axes.axvline(periods.index(cohort) - 0.5, color=house.GREY, linewidth=0.7)
        for column, (name, style) in lines.items():
            values = np.array([getattr(row, column) for row in rows], dtype=float)
            (legend[name],) = axes.plot(at, values, linewidth=1.5 if len(at) < 40 else 1, **style)
    canvas.legend(legend)
    return canvas


@drawing
def event_paths(rows: Sequence[Any], controls: str) -> Canvas:
    """From the rows of that table. A line breaks where an event time has none."""
    by_time = {row.event_time: (row.treated, row.controls) for row in rows}
    times = range(min(by_time), max(by_time) + 1)
    scale, canvas = Scale(np.ravel(list(by_time.values())), n_ticks=6), Canvas(200)
    axes = canvas.axes(scale.label_width + 9, house.LEGEND_HEIGHT + 2, house.AXIS_HEIGHT, right=12)
    scale.on_y(axes)
    house.period_axis(axes, times[0], times[-1])
    axes.set_xlabel("Periods since treatment began")
    axes.axvline(-0.5, color=house.GREY, linewidth=0.7)
    values = np.array([by_time.get(time, (np.nan, np.nan)) for time in times]).T
    styles: dict[str, dict[str, Any]] = {
        "Treated": _TREATED | {"marker": "o"},
        controls: _MATCHED | {"marker": "s", "mfc": "white"},
    }
    legend = {}
    for (name, style), line in zip(styles.items(), values, strict=True):
        (legend[name],) = axes.plot(times, line, markersize=4 if len(times) < 40 else 2, **style)
    canvas.legend(legend)
    return canvas


@drawing
def trade_off(cohorts: Mapping[str, Sequence[Any]]) -> Canvas:
    """Standard error and worst imbalance by the number of neighbours, from the efficiency table."""
    columns = {"std_error": "Standard error", "max_abs_smd": "Worst imbalance"}
    everything = [row for rows in cohorts.values() for row in rows]
    scales = [Scale([0, *(getattr(row, column) for row in everything)], 4) for column in columns]
    label_width = max(scale.label_width for scale in scales)
    canvas, all_axes = house.panels(list(columns.values()), label_width, house.LEGEND_HEIGHT, below=12)
    ticks = [m for m in sorted({row.neighbors for row in everything}) if m.bit_count() == 1]
    legend = {}
    for axes, column, scale in zip(all_axes, columns, scales, strict=True):
        scale.on_y(axes)
        axes.set_xticks(np.log2(ticks), [str(tick) for tick in ticks])
        axes.set_xlabel("Neighbours")
        for (name, style), rows in zip(_line_styles(list(cohorts)), cohorts.values(), strict=True):
            values = np.array([getattr(row, column) for row in rows], dtype=float)
            (legend[name],) = axes.plot(np.log2([row.neighbors for row in rows]), values, **style)
    canvas.legend(legend)
    return canvas


def _line_styles(cohorts: Sequence[str]) -> list[tuple[str, dict[str, Any]]]:
    """A legend entry and a style for each cohort, or one for all when they are too many to tell apart."""
    if len(cohorts) > _MOST_NAMED_LINES:
        style = {"color": house.BLUE, "linewidth": 0.8, "alpha": 0.5}
        return [("One line for each cohort", style)] * len(cohorts)
    names = [house.fitted(cohort if len(cohort) > 6 else f"Cohort {cohort}", 75) for cohort in cohorts]
    return list(zip(names, cycle([_TREATED, _MATCHED, {**_POOL, "color": house.INK}])))
