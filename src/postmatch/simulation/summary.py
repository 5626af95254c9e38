"""From draws to bias, spread and coverage, and whether each lies where it should."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from postmatch.simulation.design import Design
from postmatch.simulation.designs import DESIGNS

_YARDSTICKS = ("uncorrected", "complete")
"""The estimators against which a design's first one has its `rmse_ratio`."""


def _mean(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan


def summarize(design: Design, results: np.ndarray) -> list[dict[str, Any]]:
    """A row for each estimator. Coverage is in per cent of the draws that gave an interval or a test."""
    rows: list[dict[str, Any]] = []
    for name, (estimate, truth, std_error, covered, length) in zip(
        design.estimators, results.transpose(1, 2, 0), strict=True
    ):
        n_covering, share = int((~np.isnan(covered)).sum()), _mean(covered)
        spread = float(np.nanstd(estimate, ddof=1)) if (~np.isnan(estimate)).sum() > 1 else math.nan
        ideal = 2 * NormalDist().inv_cdf((1 + design.study.estimation.level) / 2) * spread
        rows.append(
            {
                "design": design.name,
                "group": design.group,
                "estimator": name,
                "draws": len(results),
                "draws_with_inference": n_covering,
                "truth": float(truth[0]),
                "bias": _mean(estimate - truth),
                "std_dev": spread,
                "mean_std_error": _mean(std_error),
                "coverage": 100 * share,
                "coverage_error": 100 * math.sqrt(share * (1 - share) / max(n_covering, 1)),
                "error_ratio": _mean(std_error) / spread if spread else math.nan,
                "mean_length": _mean(length),
                "length_ratio": _mean(length) / ideal if spread else math.nan,
                "rmse": math.sqrt(_mean(np.square(estimate - truth))),
                "rmse_ratio": math.nan,
            }
        )
    for other in (row for row in rows if row["estimator"] in _YARDSTICKS):
        rows[0]["rmse_ratio"] = rows[0]["rmse"] / other["rmse"]
    return rows


def check(design: Design, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A row for each of the design's targets."""
    by_estimator = {row["estimator"]: row for row in rows}
    return [
        {
            "design": design.name,
            "estimator": estimator,
            "statistic": statistic,
            "value": (value := by_estimator[estimator][statistic]),
            "low": low,
            "high": high,
            "met": bool(low <= value <= high),
        }
        for (estimator, statistic), (low, high) in design.targets.items()
    ]


def tables(results: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
    """`simulation` and `targets`, from each design's draws."""
    rows = {name: summarize(DESIGNS[name], draws) for name, draws in results.items()}
    return {
        "simulation": pd.DataFrame([row for of_design in rows.values() for row in of_design]),
        "targets": pd.DataFrame(
            [row for name, of_design in rows.items() for row in check(DESIGNS[name], of_design)]
        ),
    }


def verdict(found: Mapping[str, pd.DataFrame]) -> str:
    met, fewest = found["targets"]["met"], found["simulation"].groupby("design")["draws"].first()
    short = any(draws < DESIGNS[name].default_reps for name, draws in fewest.items())
    caveat = " The ranges assume the default number of draws; with fewer, some miss by chance." * short
    return f"{met.sum()} of {len(met)} figures lie in their target range.{caveat}"


def as_text(found: Mapping[str, pd.DataFrame]) -> str:
    coverage = found["simulation"].dropna(subset="coverage")
    lines = [
        "Per cent of draws in which a 95% interval covers, or a 5% test does not reject.",
        "In brackets: the standard error over the true spread, and the interval's length over the ideal.",
        "",
    ]
    for name, rows in coverage.groupby("design", sort=False):
        figures = "  ".join(f"{row.estimator} {row.coverage:5.1f}" for row in rows.itertuples())
        for row in rows[(rows["estimator"] == "overall") & rows["error_ratio"].notna()].itertuples():
            figures += f"  (error {row.error_ratio:.2f}, length {row.length_ratio:.2f})"
        lines.append(f"  {name:<34}{figures}")
    missed = found["targets"][~found["targets"]["met"]]
    lines += ["", verdict(found)]
    lines += [
        f"  {row.design}, {row.estimator}: {row.statistic} {row.value:.4g} "
        f"is outside {row.low:.4g} to {row.high:.4g}"
        for row in missed.itertuples()
    ]
    return "\n".join(lines)
