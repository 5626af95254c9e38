"""The usual practice beside ours: the pooled regression, naive errors, the specifications."""

from scipy.special import ndtri, stdtrit

from postmatch.report import design_words
from postmatch.report.exhibits import Absent, Exhibit, Exhibits, Figure, PageTable, Row
from postmatch.report.figures import bars, canvas, intervals
from postmatch.report.figures.intervals import Series
from postmatch.report.numbers import BLANK, count, fixed, percent
from postmatch.report.sections import cells
from postmatch.report.sections.answer import CUT_SHORT
from postmatch.report.view import OutcomeView, Record
from postmatch.report.words import listing, plural

POOLED = {
    "all_units": "Pooled, every row of the file",
    "unmatched": "Pooled, no matching",
    "matched_unweighted": "Pooled, matched, no weights",
    "matched": "Pooled, matched",
    "stacked": "Stacked, matched",
}
COMPONENTS = {
    "weighted_att": "Weighted average of effects",
    "cohort_heterogeneity": "Effects differ by cohort",
    "time_heterogeneity": "Effects change over time",
    "pooling": "Pooling unlike cohorts",
    "pre_period": "Gaps before treatment",
}
KINDS = {
    "treated_vs_never": "Treated against never treated",
    "earlier_vs_later": "Earlier against later cohorts",
    "later_vs_earlier": "Later against already treated",
}
SPECIFICATIONS = {
    "experiment": "Randomised controls (benchmark)",
    "unmatched": "No matching",
    "matched_unweighted": "Matched, no weights",
    "matched_naive": "Matched, naive error",
    "matched": "Matched, adjusted error",
    "matched_bc": "Matched, bias-corrected",
    "asymptotic": "Large-sample error, as R and Stata print",
    "reported": "As reported here",
}
_NOT_CORRECTED = (
    "The published bias correction is fitted on the matched controls alone. For {} they are too few, or "
    "there is nothing to correct, so its row is left out. "
)
VARIANCE_PARTS = {
    "trend_spread": "Trend spread",
    "covariance": "Covariance",
    "reuse": "Reuse",
    "small_sample": "Small sample",
}


def exhibits(outcome: OutcomeView) -> Exhibits:
    return {
        "pooled": _pooled(outcome),
        "decomposition": _decomposition(outcome),
        "comparisons": _comparisons(outcome),
        "naive-intervals": _naive_intervals(outcome),
        "variance": _variance(outcome),
        "specifications": _specifications(outcome),
    }


def _pooled(outcome: OutcomeView) -> Exhibit | None:
    found = {name: row for name in POOLED if (row := outcome.row("pooled", specification=name))}
    if not found:
        return outcome.missing(
            outcome.explanation("pooled_unavailable") or "The pooled regression could not be run."
        )

    def table_row(name: str, row: Record) -> Row:
        shown = {"Estimator": name} | cells.inference(row, outcome) | {"Treated": count(row.n_treated)}
        return Row.of(shown, key=row is outcome.overall)

    rows = [table_row(outcome.report.worded("pooled", POOLED[name]), row) for name, row in found.items()]
    return PageTable.of(
        "One pooled regression against the cohort-by-cohort estimate",
        [*rows, table_row("Cohort by cohort (reported)", outcome.overall)],
        "pooled effects",
        "The regressions have the clustered standard errors that software prints. "
        + (
            "The pooled ones use every period. The first takes every unit, the always-treated too; the "
            "others take only the units that are seen in all periods and untreated in the first. "
        )
        * (len(found) > 1)
        + "The stacked one gives each comparison its own unit and period effects. "
        + cells.why_marked([outcome.overall]),
    )


def _decomposition(outcome: OutcomeView) -> Exhibit | None:
    parts = {row.component: row.value for row in outcome.rows("decomposition")}
    if not outcome.rows("pooled"):
        return None
    report = outcome.report
    if any(parts.get(name) is None for name in COMPONENTS):
        reason = outcome.explanation("pooled_unavailable") or "It needs controls among never-treated units."
        return Absent(f"There is no {report.words.adjusted} pooled regression to take apart. {reason}")
    differences = _differences(outcome)
    one_cohort = all(
        row.kind == "treated_vs_never" for row in outcome.rows("comparisons", specification="matched")
    )
    if one_cohort:
        step = outcome.digits(outcome.overall.estimate - sum(parts.values()))
        return Absent(
            "With one cohort, the regression compares no treated units with one another, so it has no "
            "pooling bias and no parts to show."
            + f" The reported estimate differs from it by {step}, through {listing(differences)}."
            * bool(differences)
        )
    # From the coefficient to the reported estimate, so each bias is taken away.
    coefficient, average = sum(parts.values()), parts["weighted_att"]
    steps = {
        f"Pooled, {report.words.adjusted} coefficient": coefficient,
        **{
            f"Less: {label[0].lower()}{label[1:]}": -parts[name]
            for name, label in list(COMPONENTS.items())[1:]
        },
        "This study’s periods and weights": outcome.overall.estimate - average,
    }
    labels, values = [*steps, "Reported estimate"], list(steps.values())
    texts = [outcome.digits(value) for value in (*values, outcome.overall.estimate)]
    return Figure(
        f"From the {report.words.adjusted} pooled coefficient to the reported estimate",
        bars.waterfall(labels, values, texts, "Effect"),
        "; ".join(f"{label}: {text}" for label, text in zip(labels, texts, strict=True)) + ".",
        ("decomposition", "effects"),
        "Four parts of the coefficient are bias or noise; the first of them is zero by construction. What is "
        f"left, {outcome.digits(average)}, is the regression’s weighted average of effects over all periods. "
        "The last step is no bias: the reported estimate differs from that average through "
        f"{listing(['its weights on cohorts and periods', *differences])}.",
    )


def _differences(outcome: OutcomeView) -> list[str]:
    """What the study does, and the pooled regression does not."""
    estimation, matched = outcome.study.estimation, outcome.row("pooled", specification="matched")
    controls = outcome.study.matching.controls
    corrected = any(row.correction_controls for row in outcome.match_rows("match_quality"))
    causes = {
        "its window": estimation.window.pre or estimation.window.post,
        f"its baseline, {design_words.baseline(outcome.study)}": estimation.baseline != "mean",
        "the periods of anticipation": estimation.anticipation,
        f"its {design_words.CONTROLS[controls]} controls": controls != "never",
        f"its {count(outcome.overall.n_treated)} treated units against the regression’s "
        f"{count(matched and matched.n_treated)}": matched and matched.n_treated != outcome.overall.n_treated,
        "its use of units with gaps": estimation.incomplete == "keep",
        "the bias correction": corrected,
        outcome.report.words.beyond_weights: outcome.report.words.beyond_weights,
    }
    return [cause for cause, holds in causes.items() if holds]


def _comparisons(outcome: OutcomeView) -> PageTable | None:
    if {row.kind for row in outcome.rows("comparisons")} <= {"treated_vs_never"}:
        return None
    run = [name for name in ("unmatched", "matched") if outcome.row("comparisons", specification=name)]

    def table_row(kind: str) -> Row:
        shown = {"Comparison": KINDS[kind]}
        for name in run:
            rows = [row for row in outcome.rows("comparisons", specification=name, kind=kind) if row.weight]
            weight = sum(row.weight for row in rows)
            is_whole = weight and all(row.estimate is not None for row in rows)
            mean = sum(row.weight * row.estimate for row in rows) / weight if is_whole else None
            heading = outcome.report.worded("comparisons", name.capitalize())
            shown |= {f"{heading}: weight": percent(weight, 1), f"{heading}: estimate": outcome.digits(mean)}
        return Row.of(shown)

    return PageTable.of(
        "The two-group comparisons inside the pooled regression",
        map(table_row, KINDS),
        "comparisons",
        "Only the first kind sets the treated against the never-treated, who were "
        f"{outcome.report.words.likened} them.",
    )


def _can_correct(outcome: OutcomeView) -> bool:
    return "matched_bc" in outcome.report.method.specifications


def _variance_rows(outcome: OutcomeView) -> dict[str, Record]:
    by_cohort = {row.cohort: row for row in outcome.rows("variance")}
    overall = by_cohort.pop(None, None)
    named = {f"Cohort {cohort}": row for cohort, row in by_cohort.items()}
    is_one_cohort = len(named) == len(outcome.cohorts) == 1
    return named if overall is None or is_one_cohort else {"Overall": overall, **named}


def _naive_intervals(outcome: OutcomeView) -> Exhibit:
    """Around the reported estimate, so that the two intervals differ in their errors alone."""
    rows = {name: row for name, row in _variance_rows(outcome).items() if row.std_error_reported}
    if not rows:
        return outcome.missing("No effect has a standard error, so there are no intervals to compare.")
    effects = {row.cohort: row for row in [outcome.overall, *outcome.cohorts]}
    reported = [effects[row.cohort] for row in rows.values()]
    quantile = (1 + outcome.study.estimation.level) / 2
    naive = {}
    for place, (row, effect) in enumerate(zip(rows.values(), reported, strict=True)):
        critical = ndtri(quantile) if effect.df is None else stdtrit(effect.df, quantile)
        reach = critical * (row.std_error_naive or float("nan"))
        naive[place - 0.18] = effect._replace(
            conf_low=effect.estimate - reach, conf_high=effect.estimate + reach
        )
    placed = {place + 0.18: effect for place, effect in enumerate(reported)}
    series = [
        Series.of("Naive", naive, color=canvas.ORANGE, marker="s", hollow=True),
        Series.of("Reported", placed),
    ]
    name, first = next(iter(rows.items()))
    return Figure(
        f"Naive against reported {outcome.report.level} intervals",
        intervals.by_row(list(rows), series, "Effect", legend=True),
        f"Naive and reported intervals. {name}: the naive standard error is "
        f"{outcome.digits(first.std_error_naive)} and the reported one "
        f"{outcome.digits(first.std_error_reported)}. The next table has every figure.",
        ("variance", "effects"),
        "Both are drawn around the reported estimate."
        + cells.borrowed(reported, "cohort", lambda row: row.cohort or "overall")
        + f" {CUT_SHORT}" * intervals.extent(series)[1],
    )


def _variance(outcome: OutcomeView) -> PageTable | None:
    rows = _variance_rows(outcome)
    if not any(row.std_error for row in rows.values()):
        return None
    parts = VARIANCE_PARTS if any(row.trend_spread is not None for row in rows.values()) else {}

    def table_row(name: str, row: Record) -> Row:
        errors = map(outcome.digits, (row.std_error_naive, row.std_error, row.std_error_reported))
        values = [getattr(row, part) for part in parts]
        shares = [BLANK if v is None else percent(v / row.std_error_naive**2) for v in values]
        return Row([name, *errors, fixed(row.ratio), *shares], "key" if row.cohort is None else "")

    note = "The ratio is naive over adjusted"
    note += ", both before any bias correction; the reported error is after it" * _can_correct(outcome)
    note += ". "
    if parts:
        note += "The last four columns split the gap between the two variances, as shares of the naive one. "
    return PageTable(
        "Standard errors, naive and adjusted",
        ["Effect", "Naive", "Adjusted", "Reported", "Ratio", *parts.values()],
        [table_row(name, row) for name, row in rows.items()],
        ("variance",),
        note + cells.notes(rows.values()),
    )


def _specifications(outcome: OutcomeView) -> Exhibit:
    found = {(row.cohort, row.specification, row.test): row for row in outcome.rows("specifications")}
    if not found:
        return outcome.missing("No cohort has specifications to compare.", "specifications")
    cohorts = list(dict.fromkeys(cohort for cohort, _, _ in found))
    tests = [test for test in ("effect", "placebo") if any(key[2] == test for key in found)]
    estimates = {key: row.estimate for key, row in found.items()}
    uncorrected = {
        cohort
        for cohort, name, _ in found
        if name == "matched_bc" and outcome.report.is_matched
        if all(
            estimates.get((cohort, name, test)) == estimates.get((cohort, "matched", test)) for test in tests
        )
    }
    rows = []
    for cohort in cohorts:
        rows += [Row([f"Cohort {cohort}"], "group")] * (len(outcome.cohorts) > 1)
        for name, label in SPECIFICATIONS.items():
            if name.startswith("matched") and not outcome.report.is_matched:
                continue  # Without covariates these only repeat the estimate.
            if name == "matched_bc" and cohort in uncorrected:
                continue
            if any(row := [found.get((cohort, name, test)) for test in tests]):
                figures = [cells.with_error(one, outcome.digits) for one in row]
                style = "key" if name == "reported" else ""
                rows.append(Row([outcome.report.worded("specifications", label), *figures], style))
    return PageTable(
        "The same contrast under each specification",
        ["Specification", *(test.capitalize() for test in tests)],
        rows,
        ("specifications",),
        "Standard errors are in brackets, with a dash where there is none. "
        + _NOT_CORRECTED.format(plural(len(uncorrected), "cohort")) * bool(uncorrected)
        + "The reported row also counts the noise of any bias correction. " * _can_correct(outcome)
        + "A placebo contrast should be near zero. " * ("placebo" in tests)
        + cells.why_marked(found.values()),
    )
