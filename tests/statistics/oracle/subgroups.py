"""The table `subgroups`, for one column whose values are the groups."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse.csgraph import connected_components

from .estimator import inference
from .tables import Oracle


class Differences:
    """Of overall effects on the same panel. Units that are one cluster in any of them are so in all."""

    def __init__(self, effects):
        self.estimates = np.array([each.estimate for each in effects])
        self.dfs = np.array([np.inf if np.isnan(each.df) else each.df for each in effects], float)
        together = sum(each.cluster[:, None] == each.cluster for each in effects)
        cluster = connected_components(together, directed=False)[1]
        used = [{g for _, c in each.parts for g in cluster[c.comparison.rows[c.scored]]} for each in effects]
        self.share = np.array([[bool(a & b) for a in used] for b in used])

        scores = np.array([np.bincount(cluster, sum(each.values)) for each in effects])
        scores[[not each.testable for each in effects]] = np.nan
        scores /= np.linalg.norm(scores, axis=1, keepdims=True)
        rho = np.where(self.share, scores @ scores.T, 0)
        np.fill_diagonal(rho, 1)
        std_errors = [each.std_error for each in effects]
        self.covariance = rho * np.outer(std_errors, std_errors)

    def df(self, i):
        """Of the difference from the first; infinite if both are normal."""
        v, dfs = np.diag(self.covariance)[[0, i]], self.dfs[[0, i]]
        if self.share[0, i] or np.isinf(dfs).all():
            return dfs.min()
        return v.sum() ** 2 / (v**2 / dfs).sum()

    def from_first(self, i, level):
        v = self.covariance
        estimate, std_error = self.estimates[i] - self.estimates[0], np.sqrt(v[0, 0] + v[i, i] - 2 * v[0, i])
        df = self.df(i) if np.isfinite(self.df(i)) else np.nan
        return inference(estimate, std_error, df, level) | {"statistic": estimate / std_error}

    def equality(self):
        k = len(self.estimates) - 1
        h = 1 + min(self.df(i + 1) for i in range(k))
        if h < 2 * k:
            return {}
        from_first = np.column_stack([-np.ones(k), np.eye(k)])
        gaps = from_first @ self.estimates
        wald = gaps @ np.linalg.solve(from_first @ self.covariance @ from_first.T, gaps)
        if np.isinf(h):
            return {"statistic": wald / k, "p_value": stats.chi2.sf(wald, k)}
        statistic = wald * (h - k) / (k * (h - 1))
        return {"statistic": statistic, "df": h - k, "p_value": stats.f.sf(statistic, k, h - k)}


def subgroups(frame, by, whole_pool, **design):
    rows, overall = [], {}
    for group, own in frame.groupby(by):
        # The other units stay, without an outcome, so that the groups' influence values line up.
        oracle = Oracle(frame if whole_pool else frame.assign(y=own.y), focus=own.unit, **design)
        effects = oracle.effects.query("level in ['overall', 'event']").assign(group=group)
        rows += effects.drop(columns=["cohort", "period", "treated_clusters", "control_clusters"]).to_dict(
            "records"
        )
        overall[group] = oracle.averages["overall", None, None, None]

    differences = Differences(list(overall.values()))
    for i, group in enumerate(list(overall)[1:], 1):
        rows.append({"level": "difference", "group": group} | differences.from_first(i, oracle.design.level))
    tested = [each for each in overall.values() if each.testable]
    rows.append({"level": "equality"} | (Differences(tested).equality() if len(tested) > 1 else {}))
    return pd.DataFrame(rows)
