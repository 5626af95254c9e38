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

THRESHOLDS = {
    "imbalance": f"After matching, a covariate's standardised difference is above {IMBALANCE} and above "
    "t/√n, for n treated units (t·√(2/n) when matching on a propensity score).",
    "pre_trend": f"An outcome's joint pre-trend test has p below {CHANCE} after Holm's adjustment over "
    f"outcomes, or a cohort's has p below {CHANCE_BY_COHORT} after adjustment over outcomes and cohorts.",
    "treated_dropped": "Treated units of the file are not in the estimate: a warning above "
    f"{TREATED_DROPPED:.0%} of them, otherwise a note.",
    "controls_dropped": f"More than {CONTROLS_DROPPED:.0%} of a cohort's possible controls lack the "
    "outcome or a covariate.",
    "few_clusters": f"An overall or cohort effect rests on fewer than {FEW_CLUSTERS} treated or control "
    "units (clusters, in a clustered study), counting those of unequal weight at their effective number.",
    "no_standard_error": "An overall or cohort effect rests on a single treated or control unit or cluster.",
    "dominant_control": f"One control carries more than {CONTROL_SHARE:.0%} of a match's weight and stands "
    f"in for more than {CONTROL_USES} treated units.",
    "extreme_unit": f"Among {DOMINANT_AMONG} or more units compared, one holds over {DOMINANT_SHARE:.0%} "
    "of the variation in the outcome's change.",
    "pooling_bias": "The pooling part of the matched regression is larger than t standard errors of the "
    "overall effect.",
    "naive_error": f"The naive standard error is below {NAIVE_RATIO[0]} or above {NAIVE_RATIO[1]} times the "
    "adjusted one, and the log of that ratio is further from zero than t/√g, for g units or clusters in "
    "the smaller group.",
}
CRITICAL_VALUE = (
    f"Here t is the two-sided {CHANCE:.0%} critical value of Student's t, with Bonferroni's correction for "
    "the number of figures that the rule looks at. It is about 2 for one figure and 3.7 for 200."
)
