"""A synthetic control's weights on periods and on controls."""

from collections.abc import Mapping, Sequence

import numpy as np

from postmatch.report.figures import canvas as house
from postmatch.report.figures.canvas import Canvas, Scale, drawing


@drawing
def period_weights(cohorts: Mapping[str, Mapping[int, float]], periods: Sequence[str]) -> Canvas:
    """A panel for each cohort, with the weights of its pre-periods by their positions."""
    percents = {cohort: 100 * np.array([*own.values()]) for cohort, own in cohorts.items()}
    scale = Scale([0, *np.concatenate([*percents.values()])], 4)
    canvas, all_axes = house.panels([f"Cohort {cohort}" for cohort in cohorts], scale.label_width + 8, 0)
    for axes, (cohort, own) in zip(all_axes, cohorts.items(), strict=True):
        axes.set_yticks(scale.ticks, [f"{label}%" for label in scale.labels])
        axes.set_ylim(0, scale.limits[1])
        axes.grid(axis="y")
        house.period_axis(axes, min(own), max(own), periods)
        axes.bar(list(own), percents[cohort], width=0.7, color=house.BLUE)
    return canvas


@drawing
def control_weights(labels: Sequence[str], shares: np.ndarray) -> Canvas:
    canvas, axes = house.row_chart(labels, "Share of the synthetic control, %", 12.5)
    scale = Scale([0, *100 * shares])
    scale.on_x(axes)
    axes.set_xlim(0, scale.limits[1])
    axes.barh(range(len(labels)), 100 * shares, height=0.7, color=house.ORANGE)
    return canvas
