"""The usual practice, as regressions with a dummy for every unit and period."""

from itertools import permutations

import numpy as np
import pandas as pd

from .estimator import inference


def dummy_regression(y, treated, weight):
    """Weighted least squares of y (units by periods). Gives the coefficient and each unit's influence."""
    units, periods = y.shape
    unit_dummies = np.repeat(np.eye(units), periods, axis=0)
    period_dummies = np.tile(np.eye(periods), (units, 1))[:, 1:]
    x = np.column_stack([treated.ravel(), unit_dummies, period_dummies])
    weighted = x.T * np.repeat(weight, periods)
    solver = np.linalg.solve(weighted @ x, weighted)
    beta = solver @ y.ravel()
    return beta[0], (solver[0] * (y.ravel() - x @ beta)).reshape(y.shape).sum(axis=1)


def stacked_regression(blocks, level):
    """Each block is (share, y, treated, weight, cluster); one block is an ordinary clustered regression."""
    estimate, rows, periods, keys, influences, arms = 0, 0, 0, [], [], (set(), set())
    for share, y, treated, weight, cluster in blocks:
        used = weight > 0
        coefficient, influence = dummy_regression(y[used], treated[used], weight[used])
        estimate += share * coefficient
        rows += y[used].size
        periods += y.shape[1]
        keys.append(cluster[used])
        influences.append(share * influence)
        arms[0].update(cluster[used & treated.any(axis=1)])
        arms[1].update(cluster[used & ~treated.any(axis=1)])
    if min(map(len, arms)) == 1:
        return inference(estimate, np.nan, np.nan, level)
    return clustered(estimate, np.concatenate(influences), np.concatenate(keys), rows, periods, level)


def every_row_regression(frame, weight, cluster, level):
    """The regression on a long panel as it stands."""
    treated = (frame.first_treated > 0) & (frame.year >= frame.first_treated)
    dummies = [pd.get_dummies(frame.unit), pd.get_dummies(frame.year, drop_first=True)]
    x, y = np.column_stack([treated, *dummies]).astype(float), frame.y.to_numpy()
    solver = np.linalg.solve(x.T * weight @ x, x.T * weight)
    beta = solver @ y
    ever = frame.unit.isin(frame.unit[treated]).to_numpy()
    if 1 in (len(set(cluster[ever])), len(set(cluster[~ever]))):
        return inference(beta[0], np.nan, np.nan, level)
    return clustered(beta[0], solver[0] * (y - x @ beta), cluster, len(y), frame.year.nunique(), level)


def clustered(estimate, influences, clusters, rows, periods, level):
    scores = np.bincount(np.unique(clusters, return_inverse=True)[1], influences)
    g = len(scores)
    variance = (scores**2).sum() * g / (g - 1) * (rows - 1) / (rows - periods - 1)
    return inference(estimate, np.sqrt(variance), g - 1, level)


def unit_weights(match, specification):
    if specification == "unmatched":
        return match.weight
    weight = match.treated_weight + match.k
    return (weight > 0) * match.weight if specification == "matched_unweighted" else weight


def contrast_regression(average, specification, level):
    """The regression that a user would run on the periods of each contrast."""
    blocks = []
    for share, contrast in average.parts:
        comparison, weight = contrast.comparison, unit_weights(contrast.match, specification)
        periods = np.flatnonzero(contrast.coefficients)
        treated = np.outer(contrast.match.in_cohort, contrast.coefficients[periods] > 0)
        blocks.append((share, comparison.y[:, periods], treated, weight, comparison.cluster))
    return stacked_regression(blocks, level)


def five_parts(comparisons):
    """The split of the matched pooled coefficient, term by term as the manual prints it."""
    periods = comparisons[0].y.shape[1]
    total = sum(c.match.treated_weight.sum() for c in comparisons)
    p, exposed, trend, gap = {}, {}, {}, {}
    for c in comparisons:
        s = c.cohort
        p[s], exposed[s] = c.match.treated_weight.sum() / total, 1 - s / periods
        trend[s] = np.average(c.y, axis=0, weights=c.match.k)
        gap[s] = np.average(c.y, axis=0, weights=c.match.treated_weight) - trend[s]
        gap[s] -= gap[s][:s].mean()

    att = cohort_part = time_part = pooling = pre_period = norm = 0
    for s in p:
        earlier = sum(p[r] * (exposed[r] - exposed[s]) for r in p if r < s)
        phi1 = p[s] * exposed[s] * (1 - exposed[s] + earlier)
        att += phi1 * gap[s][s:].mean()
        norm += phi1
    for s, r in permutations(p, 2):
        both, later, difference = p[s] * p[r], max(s, r), trend[s] - trend[r]
        cohort_part += both * exposed[later] * (1 - exposed[min(s, r)]) * (gap[s] - gap[r])[later:].mean()
        pooling += 2 * both * exposed[s] * (1 - exposed[s]) * (difference[s:].mean() - difference[:s].mean())
        if r > s:
            phi2 = both * (1 - exposed[s]) * (exposed[s] - exposed[r])
            norm += phi2
            att += phi2 * gap[s][s:r].mean()
            pre_period -= phi2 * (gap[r][s:r].mean() - gap[r][:s].mean())
        else:
            eta2 = both * exposed[s] * (exposed[r] - exposed[s])
            time_part -= eta2 * (gap[r][s:].mean() - gap[r][r:s].mean())
            pre_period -= eta2 * gap[s][r:s].mean()
    return {
        "weighted_att": att / norm,
        "cohort_heterogeneity": cohort_part / norm,
        "time_heterogeneity": time_part / norm,
        "pooling": pooling / norm,
        "pre_period": pre_period / norm,
    }
