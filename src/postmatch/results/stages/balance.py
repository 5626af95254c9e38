"""Covariate balance and overlap in each match."""

from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import Stage, Table

if TYPE_CHECKING:
    from collections.abc import Iterable

    from postmatch.design.match import Match
    from postmatch.panel.model import Panel
    from postmatch.study import Study


def run(panel: "Panel", study: "Study", matches: "Iterable[Match]") -> Rows:
    from postmatch.diagnostics.balance import balance_rows
    from postmatch.diagnostics.match_quality import quality_row
    from postmatch.estimation.registry import method_named
    from postmatch.findings.covariates import covariate_findings
    from postmatch.results.pairs import pairs_left_out

    rows: Rows = {name: [] for name in STAGE.gives}
    n_pairs = 0
    for match in matches:
        findings = [*match.findings, *covariate_findings(panel, study.matching, match)]
        findings += method_named(study.matching.method).match_findings(panel, study, match)
        found = balance_rows(panel, study, match)
        found |= {"match_quality": [quality_row(panel, study, match)], "findings": list(map(vars, findings))}
        for table, own in found.items():
            rows[table] += [row | {"match": match.request.key, "cohort": match.request.cohort} for row in own]
        n_pairs += match.n_pairs
    rows["findings"] += map(vars, pairs_left_out(n_pairs))
    return rows


STAGE = Stage(
    name="balance",
    description=__doc__,
    needs="matches",
    run=run,
    tables=(
        Table(
            "balance",
            "Covariate balance before and after matching.",
            "match cohort covariate:text sample:text mean_treated mean_control smd variance_ratio ks",
            describes="match",
        ),
        # A histogram's ends and thin bars describe single units, so this one declares no group.
        Table(
            "overlap",
            "Histograms of the covariates before and after matching.",
            "match cohort covariate:text bin_low bin_high treated pool matched_treated matched_controls",
        ),
        Table(
            "match_quality",
            "Each match's controls, concentration of weight, ties and distance.",
            "match cohort n_treated n_treated_dropped:count n_pool:count n_controls "
            "largest_share effective_controls tied_share mean_distance effective_treated "
            "correction_neighbors:offset correction_controls:offset correction_growth treated_clusters "
            "control_clusters",
            describes="match unit:largest_share",
            keeps="treated_clusters control_clusters effective_treated effective_controls tied_share",
        ),
    ),
)
