"""The thresholds behind the findings, and each rule in the words that the report and the manual show."""

CHANCE = 0.05
CHANCE_BY_COHORT = 0.01
IMBALANCE = 0.1
TREATED_DROPPED = 0.05
CONTROLS_DROPPED = 0.2
FEW_CLUSTERS = 10
CONTROL_SHARE = 0.1
CONTROL_USES = 5
NAIVE_RATIO = (0.9, 1.25)
DOMINANT_SHARE = 0.5
DOMINANT_AMONG = 100
DISTANCE = 0.15
LATER_LOSSES = 0.2
GROWTH = 4
SIZE_ERRORS = 3
SIZE_BIAS = 0.5
TRACKING = 0.7
MIX_ERRORS = 3
MIX_SHARE = 0.5
CHANCE_OF_DISAGREEING = 0.1
SHARE_OF_EFFECT = 0.5

THRESHOLDS = {
    "imbalance": f"In the sample used, a covariate's standardised difference is above {IMBALANCE} and "
    "above t/√n, for n effective treated units (t·√(2/n) with a propensity score); or its Kolmogorov–Smirnov "
    f"distance is above {DISTANCE} and beyond chance at {CHANCE:.0%}. It is judged in each comparison and "
    "over all cohorts.",
    "weight_predicts_trend": "The gap in log weight that is left, times the controls' slope on it, "
    f"is over {SIZE_ERRORS} of its own standard errors and {SIZE_BIAS} of the overall effect's.",
    "later_losses": f"In some post-period, a cohort's estimate lacks over {LATER_LOSSES:.0%} of its units.",
    "correction_extrapolates": "The bias correction multiplies the controls' squared weights by over "
    f"{GROWTH}.",
    "lagged_outcome": "The outcome is a covariate, a fixed covariate orders the units as it does in one "
    f"period, or changes in a covariate's ranks and in its own correlate above {TRACKING}.",
    "cohort_mix": f"Cohorts that leave the event study move it by over {MIX_ERRORS} standard errors: a "
    f"warning if its rows after the start do move that way, and both moves are {MIX_SHARE:.0%} of their span "
    "or more; otherwise a note.",
    "pre_trend": f"An outcome's joint test or trend test has p below {CHANCE / 2} after Holm's adjustment "
    f"over outcomes, or a cohort's has p below {CHANCE_BY_COHORT / 2} after adjustment over outcomes and "
    "cohorts. A cohort's test with a borrowed variance does not count.",
    "alternative_disagrees": f"An alternative with no standardised difference above {IMBALANCE} lies outside "
    f"the reported interval, or differs by over {SHARE_OF_EFFECT:.0%} of the effect and in whether its "
    f"interval is above, around or below zero; and the gap has p below {CHANCE_OF_DISAGREEING} after "
    "Bonferroni's correction over alternatives and outcomes. Those without covariates or bias correction "
    "do not count.",
    "treated_dropped": "Treated units of the file are not in the estimate: a warning above "
    f"{TREATED_DROPPED:.0%} of them or of their weight, otherwise a note.",
    "controls_dropped": f"More than {CONTROLS_DROPPED:.0%} of a cohort's possible controls lack the "
    "outcome or a covariate.",
    "few_clusters": f"An overall or cohort effect rests on fewer than {FEW_CLUSTERS} treated or control "
    "units (clusters, in a clustered study), counting those of unequal weight at their effective number.",
    "borrowed_variance": "An overall or cohort effect rests on a single treated unit or cluster, and takes "
    "its "
    "variance from the pool: a warning for the overall effect, otherwise a note.",
    "no_standard_error": "An overall or cohort effect rests on a single control unit or cluster, or on a "
    "single treated one with fewer than 5 others to borrow from.",
    "dominant_control": f"One control carries more than {CONTROL_SHARE:.0%} of a comparison's weight and "
    f"stands in for more than {CONTROL_USES} treated units.",
    "extreme_unit": f"Among {DOMINANT_AMONG} or more units compared, one holds over {DOMINANT_SHARE:.0%} "
    "of the variation in the outcome's change.",
    "pooling_bias": "The pooling part of the pooled regression is larger than t standard errors of the "
    "overall effect.",
    "naive_error": f"The naive standard error is below {NAIVE_RATIO[0]} or above {NAIVE_RATIO[1]} times the "
    "adjusted one, and the log of that ratio is further from zero than t/√g, for g units or clusters in "
    "the smaller group.",
}
CRITICAL_VALUE = (
    f"Here t is the two-sided {CHANCE:.0%} critical value of Student's t, with Bonferroni's correction for "
    "the number of figures that the rule looks at. It is about 2 for one figure and 3.7 for 200."
)
