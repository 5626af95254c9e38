"""What can be said of standard errors before any matching."""

from collections.abc import Iterator

import numpy as np

from postmatch._helpers.wording import listing
from postmatch.design.covariates import clusters_at
from postmatch.design.plan import MatchRequest, Plan
from postmatch.design.planner import Planner
from postmatch.inference.borrowing import LEAST_DONORS
from postmatch.panel.model import Panel


def without_errors(planner: Planner, plan: Plan) -> Iterator[str]:
    """Sentences on the effects that will have no standard error, or only a borrowed one."""
    panel = planner.panel
    noun = "unit" if panel.cluster is None else "cluster"
    by_cohort: dict[str, list[MatchRequest]] = {}
    for comparison in plan.comparisons:
        if comparison.request and comparison.post:
            by_cohort.setdefault(str(panel.periods[comparison.cohort]), []).append(comparison.request)
    if not by_cohort:
        return
    if overall := _fate(panel, [own for requests in by_cohort.values() for own in requests], noun):
        yield f"The overall effect {overall}"
        return
    fates = {cohort: _fate(panel, requests, noun) for cohort, requests in by_cohort.items()}
    for fate in filter(None, dict.fromkeys(fates.values())):
        yield f"The effect of cohort {listing([name for name, own in fates.items() if own == fate])} {fate}"


def _fate(panel: Panel, requests: list[MatchRequest], noun: str) -> str | None:
    def labels(request: MatchRequest, units: np.ndarray) -> np.ndarray:
        cluster = clusters_at(panel, request.read_at)
        return units if cluster is None else cluster[units]

    treated = np.concatenate([labels(request, request.treated) for request in requests])
    lacks = "will have no standard error" + " but that of sampling the people" * bool(panel.survey)
    pools = [labels(request, request.pool) for request in requests]
    if not np.ptp(treated):
        if min(len(set(pool.tolist()) - {treated[0]}) for pool in pools) >= LEAST_DONORS:
            return (
                f"rests on a single treated {noun}. Its standard error will be borrowed from the control "
                f"{noun}s, which assumes that it is as noisy as they are."
            )
        return (
            f"{lacks}: it rests on a single treated {noun}, with fewer than "
            f"{LEAST_DONORS} control {noun}s to borrow one from."
        )
    if not np.ptp(np.concatenate(pools)):
        return f"{lacks}: it rests on a single control {noun}."
    return None
