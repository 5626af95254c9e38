"""The report and tables of `postmatch simulate`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from postmatch.report.exhibits import Exhibit, Figure, PageTable, Row
from postmatch.report.export import write_tables
from postmatch.report.figures import canvas as house
from postmatch.report.figures.canvas import Canvas, Scale, drawing
from postmatch.report.numbers import count, fixed
from postmatch.report.templating import environment, render
from postmatch.simulation.designs import DESIGNS
from postmatch.simulation.measures import MEASURES
from postmatch.simulation.summary import verdict

GROUPS = {
    "paper": "The paper's designs",
    "coverage": "Coverage in further designs",
    "hard": "Hard designs",
    "power": "When trends do diverge",
    "methods": "Each matching method",
    "field": "Designs that real studies have",
    "weights": "Weights, and the estimators that weight the pool",
    "gaps": "Panels with gaps",
    "trends": "Trends that are not parallel",
    "episodes": "Treatment that goes on and off",
    "surveys": "Surveys that ask new people each period",
    "registers": "Designs of register studies",
    "subgroups": "Differences between subgroups",
    "alternatives": "Alternatives where nothing is wrong",
    "scales": "Proportional outcomes, summaries and many outcomes",
    "synthetic": "Synthetic difference in differences",
    "biases": "Biases, and the warnings that name them",
    "warnings": "Warnings where nothing is wrong, and where a drift makes the effect",
}
_NOT_DRAWN = (
    "paper",
    "power",
    "trends",
    "registers",
    "subgroups",
    "alternatives",
    "scales",
    "synthetic",
    "biases",
    "warnings",
)
_STATISTICS = {
    "bias": "Bias",
    "std_dev": "Std. dev.",
    "mean_std_error": "Mean std. error",
    "error_ratio": "Error ÷ spread",
    "length_ratio": "Length ÷ ideal",
    "coverage": "Covers, %",
}
_TARGETS = _STATISTICS | {"rmse_ratio": "Root mean square error ÷ that of the yardstick"}
_MARKS = {"overall": ("o", house.BLUE), "band": ("s", house.INK), "pretrend": ("^", house.GREY)}


def write_simulation(tables: Mapping[str, pd.DataFrame], seed: int, folder: Path) -> None:
    write_tables(tables, folder / "tables")
    results, targets = tables["simulation"], tables["targets"]
    exhibits: dict[str, list[Exhibit]] = {}
    for group, rows in results.groupby("group", sort=False):
        covers = (targets["design"].isin(rows["design"]) & (targets["statistic"] == "coverage")).any()
        figure = [_coverage_figure(rows, targets)] if covers and group not in _NOT_DRAWN else []
        exhibits[str(group)] = [*figure, _results_table(str(group), rows, targets)]
    page = render(
        environment(),
        "simulation.html",
        contents={"verdict": "In brief"} | {group: GROUPS[group] for group in exhibits},
        verdict=verdict(tables),
        misses=_targets_table("Figures outside their range", targets[~targets["met"]]),
        published=_targets_table(
            "Against the published table", targets[targets["design"].str.startswith("paper")]
        ),
        exhibits=exhibits,
        seed=seed,
        n_draws=results.groupby("design")["draws"].first().sum(),
    )
    (folder / "report.html").write_text(page, encoding="utf-8")


def _number(statistic: str, value: float) -> str:
    return fixed(min(value, 100), 1) if statistic == "coverage" else fixed(value, 3)


def _results_table(group: str, results: pd.DataFrame, targets: pd.DataFrame) -> PageTable:
    missed = {(row.design, row.estimator, row.statistic) for row in targets.itertuples() if not row.met}
    rows = []
    for name, of_design in results.groupby("design", sort=False):
        heading = f"{DESIGNS[str(name)].description} ({name}; {count(of_design['draws'].iloc[0])} draws)"
        rows.append(Row([heading], "group"))
        for row in of_design.to_dict("records"):
            cells = [_number(s, row[s]) + " †" * ((name, row["estimator"], s) in missed) for s in _STATISTICS]
            rows.append(Row([MEASURES[row["estimator"]][0], *cells]))
    note = "† Outside its target range. " if any("†" in cell for row in rows for cell in row.cells) else ""
    note += "For a test, the last column is the share of draws in which it does not reject."
    return PageTable(
        GROUPS[group], ["Estimator", *_STATISTICS.values()], rows, ["simulation"], note, complete=True
    )


def _targets_table(title: str, targets: pd.DataFrame) -> PageTable | None:
    def table_row(row: Any) -> Row:
        value, low, high = (_number(row.statistic, one) for one in (row.value, row.low, row.high))
        names = {
            "Design": row.design,
            "Estimator": MEASURES[row.estimator][0],
            "Figure": _TARGETS[row.statistic],
        }
        return Row.of(names | {"Simulated": value, "Target": f"{low} to {high}"})

    return PageTable.of(title, map(table_row, targets.itertuples()), "targets", text_columns=3, complete=True)


def _coverage_figure(results: pd.DataFrame, targets: pd.DataFrame) -> Figure:
    shown = targets[targets["design"].isin(results["design"]) & (targets["statistic"] == "coverage")]
    low, high = shown["value"].min(), shown["value"].max()
    return Figure(
        "Coverage of nominal 95% intervals, bands and tests",
        _draw_coverage(shown),
        f"Coverage for {shown['design'].nunique()} designs, from {fixed(low, 1)}% to {fixed(high, 1)}%.",
        ["targets"],
        "The shaded bar is the design's target range.",
    )


@drawing
def _draw_coverage(targets: pd.DataFrame) -> Canvas:
    designs = targets.drop_duplicates("design")
    canvas, axes = house.row_chart(designs["design"].tolist(), "Per cent of draws", 20, house.LEGEND_HEIGHT)
    Scale(targets[["value", "low", "high"]].to_numpy()).on_x(axes)
    rows = np.arange(len(designs))
    axes.barh(rows, designs["high"] - designs["low"], 0.75, designs["low"], color=house.PALE_BLUE, zorder=0)
    axes.axvline(95, color=house.INK, linewidth=0.7)
    legend = {}
    for offset, (name, (marker, color)) in zip((-0.2, 0, 0.2), _MARKS.items(), strict=True):
        values = targets[targets["estimator"] == name].set_index("design")["value"].reindex(designs["design"])
        if values.isna().all():
            continue
        (legend[MEASURES[name][0]],) = axes.plot(values, rows + offset, marker, color=color, markersize=4)
    canvas.legend(legend)
    return canvas
