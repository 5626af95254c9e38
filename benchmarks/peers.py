"""What postmatch is timed against. Each function prepares its input and returns the work to time."""

import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from inputs import keywords
from scipy.spatial import KDTree
from sklearn.neighbors import NearestNeighbors

Work = Callable[[], object]
NEIGHBORS = 16


def searches(points: np.ndarray, cohort: np.ndarray, weights: pd.DataFrame, units: np.ndarray) -> list:
    """For each cohort, the pool and the queries: its treated units and its matched controls."""
    pool, position = np.ascontiguousarray(points[cohort == 0]), pd.Index(units)
    return [(pool, points[position.get_indexer(own["unit"])]) for _, own in weights.groupby("cohort")]


def kd_tree(tasks: list) -> Work:
    return lambda: [KDTree(pool).query(queries, NEIGHBORS, workers=-1) for pool, queries in tasks]


def brute_force(tasks: list) -> Work:
    return lambda: [
        NearestNeighbors(algorithm="brute").fit(pool).kneighbors(queries, NEIGHBORS)
        for pool, queries in tasks
    ]


def callaway_santanna(frame: pd.DataFrame) -> Work:
    from diff_diff import CallawaySantAnna

    def fit() -> object:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return CallawaySantAnna().fit(
                frame, "y0", "unit", "period", "cohort", keywords(frame)["covariates"]
            )

    return fit


def synthetic_did(frame: pd.DataFrame) -> Work:
    """With its default error, from 200 placebo fits."""
    from diff_diff import SyntheticDiD

    table = frame.assign(arm=(frame["cohort"] > 0).astype(int))
    post = sorted(set(frame["period"][frame["period"] >= frame["cohort"].max()]))

    def fit() -> object:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return SyntheticDiD(seed=0).fit(table, "y0", "arm", "unit", "period", post)

    return fit


def moderndid_doubly_robust(frame: pd.DataFrame) -> Work:
    """Every cell and the overall effect, with analytical errors."""
    import moderndid
    import polars

    table, formula = polars.from_pandas(frame), "~ " + " + ".join(keywords(frame)["covariates"])

    def fit() -> object:
        names = {"yname": "y0", "tname": "period", "idname": "unit", "gname": "cohort"}
        options = {"est_method": "dr", "base_period": "universal", "boot": False, "cband": False}
        return moderndid.aggte(moderndid.att_gt(table, **names, xformla=formula, **options), type="group")

    return fit


def moderndid_relative(estimates: np.ndarray, covariance: np.ndarray, n_pre: int, bounds: np.ndarray) -> Work:
    """The first period's intervals, by the same hybrid test, on its default grid."""
    from moderndid.didhonest.sensitivity import create_sensitivity_results_rm

    n_post = len(estimates) - n_pre
    return lambda: create_sensitivity_results_rm(estimates, covariance, n_pre, n_post, m_bar_vec=bounds)


def r_matching_seconds(frame: pd.DataFrame) -> float:
    """R's own clock around the calls to Match, one for each cohort's effect."""
    wide = frame.pivot(index="unit", columns="period", values="y0").add_prefix("t")
    units = frame.drop_duplicates("unit").set_index("unit").drop(columns=["period", "y0"]).join(wide)
    with tempfile.TemporaryDirectory() as folder:
        units.to_csv(path := Path(folder) / "units.csv")
        script = Path(__file__).with_name("matching.R")
        return float(subprocess.run(["Rscript", script, path], check=True, capture_output=True).stdout)
