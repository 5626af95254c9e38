"""The `match_quality` table: the controls behind one match, and behind its bias correction."""

from postmatch._helpers.groups import effective_number
from postmatch._helpers.rows import Row
from postmatch.estimation.matched.pool import Pool
from postmatch.estimation.matched.sample import MatchedSample
from postmatch.matching import Match
from postmatch.matching.matcher import request_covariates
from postmatch.panel.model import Panel
from postmatch.study import Study


def quality_row(panel: Panel, study: Study, match: Match) -> Row:
    n_treated, weight = len(match.treated), match.control_weight
    row: Row = {
        "n_treated": n_treated,
        "n_treated_dropped": len(match.matched) - n_treated,
        "n_pool": len(match.request.pool),
        "n_controls": len(weight),
    }
    if not n_treated:
        return row
    row |= {
        "largest_share": weight.max() / weight.sum(),
        "effective_controls": effective_number(weight),
        "effective_treated": effective_number(match.treated_weight),
        "tied_share": match.tied_share,
        "mean_distance": match.weights.link_sums(match.treated_weight) @ match.distance / match.total,
    }
    if not (match.is_paired and study.estimation.bias_correction):
        return row
    pool = Pool(panel, study, match, request_covariates(panel, study.matching, match.request))
    correction = MatchedSample(match, pool).corrections.chosen
    if not (correction and correction.regression.has_slopes):
        return row
    return row | {
        "correction_neighbors": correction.width,
        "correction_controls": len(correction.fitted),
        "correction_growth": correction.growth,
    }
