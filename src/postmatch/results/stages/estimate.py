"""The effects on a batch of outcomes, with their intervals."""

from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import INFERENCE, Stage, Table

if TYPE_CHECKING:
    from postmatch.estimation.context import Outcome


def run(outcome: "Outcome") -> Rows:
    from postmatch.diagnostics.accounting import sample_rows, weight_left_out
    from postmatch.diagnostics.effects import effect_rows
    from postmatch.diagnostics.exposure import exposure_rows
    from postmatch.findings.attrition import absent_rows, uneven_gaps, window_advice
    from postmatch.findings.cohort_mix import cohort_mix
    from postmatch.findings.design import design_findings
    from postmatch.findings.exposure import exposure_findings
    from postmatch.findings.growth_factor import one_growth_factor, zero_baseline
    from postmatch.findings.lagged_outcome import (
        lagged_conditions,
        lagged_outcome,
        lagged_subgroups,
        later_outcome,
    )
    from postmatch.findings.noisy_baseline import noisy_baseline
    from postmatch.findings.outcomes import few_events, variation_findings

    design, effects = outcome.design, effect_rows(outcome)
    if effects:
        effects[0]["weight_left_out"] = design.once(weight_left_out)
    std_error = effects[0].get("std_error", 0.0) if effects else 0.0
    exposure = design.once(exposure_rows)
    findings = [
        *design.once(design_findings),
        *design.once(absent_rows),
        *uneven_gaps(outcome),
        *variation_findings(effects),
        *few_events(outcome, effects),
        *cohort_mix(effects),
        *exposure_findings(design, exposure),
        *lagged_outcome(outcome),
        *later_outcome(outcome),
        *noisy_baseline(outcome, std_error),
        *one_growth_factor(outcome),
        *zero_baseline(outcome),
        *lagged_subgroups(outcome),
        *lagged_conditions(outcome),
        *(design.method.outcome_findings(outcome, std_error) if effects else ()),
        *window_advice(design.panel, design.study, outcome.name),
    ]
    return {
        "effects": effects,
        "sample": sample_rows(design),
        "exposure": exposure,
        "evidence": [row["evidence"] for row in effects[:1]],
        "period_weights": [
            {"cohort": start, "period": period, "weight": weight}
            for start, cohort in design.cohorts.items()
            for estimator in cohort.estimators.values()
            for period, weight in estimator.match.period_weights.items()
        ],
        "findings": list(map(vars, findings)),
    }


STAGE = Stage(
    name="estimate",
    description=__doc__,
    needs="outcomes",
    run=run,
    tables=(
        Table(
            "effects",
            "Effects overall, by cohort, event time and calendar period, and for each cell.",
            f"outcome level:text cohort period event_time {INFERENCE} band_low band_high p_holm "
            "n_treated n_controls phase:text treated_clusters control_clusters note baseline_mean "
            "effective_treated effective_controls n_treated_clusters:count n_control_clusters:count "
            "weight_left_out n_treated_units:count "
            "share_of_baseline cohort_share skew_share n_people:offset p_stepdown q_value",
            describes="n_treated n_treated_units n_controls",
            keeps="treated_clusters control_clusters effective_treated effective_controls weight_left_out",
        ),
        Table(
            "sample",
            "What became of every unit.",
            "outcome match cohort reason:text n_treated n_controls first_period:period last_period:period "
            "could_keep:offset",
            describes="counts",
        ),
        Table(
            "exposure",
            "Under reversals or at_risk, the shares of the treated and of their controls that are under "
            "treatment.",
            "outcome event_time treated_on controls_on",
            describes="event",
        ),
        Table(
            "period_weights",
            "The weight of each pre-period in the baseline of a synthetic control.",
            "outcome cohort period weight",
            describes="cohort",
        ),
    ),
    hands_on=("evidence",),
)
