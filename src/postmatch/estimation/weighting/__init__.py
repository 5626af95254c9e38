"""Estimators that weight the whole pool, and pair nobody. A module of `methods` is a `matching.method`.

It has `WORDS` for the report, `weigh`, which gives the pool's weights, and `Estimator`, a subclass of
`WeightingEstimator`.
"""

import importlib
from dataclasses import replace
from types import ModuleType

import numpy as np

from postmatch._helpers.holding import one_label
from postmatch._helpers.threads import limited
from postmatch.design.covariates import Covariates, relative_weights
from postmatch.design.plan import MatchRequest
from postmatch.estimation.weighting.model import NO_COMMON_LEVEL, Model, Weighing
from postmatch.matching import Match, make_matches
from postmatch.matching.links import Links
from postmatch.matching.matcher import request_covariates
from postmatch.matching.space import MatchingFailed
from postmatch.panel.model import Panel
from postmatch.study import Matching
from postmatch.study.method_names import WEIGHTING_METHODS


def weighting_method(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.methods.{name}")


def make_any_match(
    panel: Panel,
    settings: Matching,
    request: MatchRequest,
    threads: int = 1,
    covariates: Covariates | None = None,
) -> Match:
    """The study's match, whether its method pairs units or weights them."""
    if settings.method not in WEIGHTING_METHODS:
        return make_matches(panel, settings, request, [settings.neighbors], threads, covariates=covariates)[0]
    unit_weight, scale = relative_weights(panel, request.units, request.read_at)
    try:
        with limited(threads):
            model = Model(
                panel, settings, request, covariates or request_covariates(panel, settings, request)
            )
            match = _as_match(request, model, weighting_method(settings.method).weigh(model))
    except MatchingFailed as failure:
        match = Match.failed(request, *failure.args)
    return replace(match, unit_weight=unit_weight, weight_scale=scale, is_paired=False)


def _as_match(request: MatchRequest, model: Model, found: Weighing) -> Match:
    """Every treated unit has the same row of W, so one link to the whole pool holds it."""
    matched, in_pool = np.split(model.kept, [len(request.treated)])
    share = np.zeros(len(request.pool))
    share[in_pool] = found.weight / found.weight.sum()
    one_group = (one_label(size) for size in (model.n_treated, len(share)))
    links = Links(next(one_group), next(one_group), np.arange(2), np.zeros(1, np.intp), np.ones(1), share)
    propensity = None
    if found.propensity is not None:
        # A unit without its like in the other group is certain to be in its own.
        propensity = (np.arange(len(model.kept)) < len(matched)).astype(float)
        propensity[model.kept] = found.propensity
    return Match(
        request,
        matched,
        one_label(len(model.kept)),
        links,
        np.full(1, np.nan),
        propensity=propensity,
        tied_share=np.nan,
        unmatched_reason=NO_COMMON_LEVEL[0],
        advice=NO_COMMON_LEVEL[1],
        findings=(*found.findings, *model.overlap_findings(found)),
    )
