"""Match quality: balance, overlap, control weights and outcome paths."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from postmatch.design.covariates import log_weight_label
from postmatch.findings.imbalance import IMBALANCE
from postmatch.report.exhibits import MOST_ROWS_IN_PRINT, Absent, Exhibit, Exhibits, Figure, PageTable, Row
from postmatch.report.figures import matching
from postmatch.report.numbers import Digits, count, difference, fixed, percent
from postmatch.report.sections import synthetic
from postmatch.report.view import OutcomeView, Record
from postmatch.report.words import listing

MOST_COVARIATES = 24
MOST_PANELS = 6
MOST_PANELS_ON_OUTCOME_PAGES = 2
_SCORE = "propensity score"


def exhibits(outcome: OutcomeView, brief: bool = False) -> Exhibits:
    """What depends on the matches alone. `brief` leaves out the figures of overlap and weights."""
    overall = outcome.rows("overall_balance") if len(outcome.matches) > 1 else []
    return {
        "love-plot": _love_plot(outcome),
        "overall-balance": _balance(outcome, "overall_balance", "Balance over all cohorts", overall),
        "balance": _balance(outcome, "balance", "Covariate means and balance", outcome.match_rows("balance")),
        "overlap": None if brief else _overlap(outcome),
        "control-weights": None if brief else _control_weights(outcome),
        "period-weights": synthetic.period_weights(outcome) if outcome.study.matching.fits_outcome else None,
        "match-quality": _match_quality(outcome),
    }


def how_to_read_paths(outcome: OutcomeView) -> str:
    if outcome.study.matching.fits_outcome:
        return (
            "Treatment begins at the vertical line. The weights were fitted to make the paths parallel "
            "before it."
        )
    alike = "keep their ratio" if outcome.is_proportional else "be parallel"
    note = f"Treatment begins at the vertical line. Before it the paths should {alike}; they need not meet."
    return note + " Each unit’s outcome is divided by its own baseline." * outcome.is_scaled


def paths(outcome: OutcomeView) -> Exhibit:
    report = outcome.report
    most = MOST_PANELS_ON_OUTCOME_PAGES if report.has_outcome_pages else MOST_PANELS
    largest = {row.cohort for row in sorted(outcome.cohorts, key=lambda row: -row.n_treated)[:most]}
    cohorts = {
        row.cohort: sorted(outcome.rows("paths", cohort=row.cohort), key=lambda row: row.event_time)
        for row in outcome.cohorts
        if row.cohort in largest
    }
    if not (cohorts := {cohort: rows for cohort, rows in cohorts.items() if rows}):
        return outcome.missing("No cohort has outcome paths to show.", "paths")
    if is_fitted := outcome.study.matching.fits_outcome:
        cohorts = {cohort: synthetic.shifted(outcome, rows) for cohort, rows in cohorts.items()}
    described = [
        f"Cohort {cohort}, {rows[0].period} to {rows[-1].period}: the treated go from "
        f"{outcome.digits(rows[0].treated)} to {outcome.digits(rows[-1].treated)}, their controls from "
        f"{outcome.digits(rows[0].matched_controls)} to {outcome.digits(rows[-1].matched_controls)}."
        for cohort, rows in cohorts.items()
    ]
    note = how_to_read_paths(outcome)
    note, controls = (synthetic.SHIFTED, "Synthetic control") if is_fitted else (note, _controls(outcome))
    if outcome.study.matching.controls == "not_yet":
        note += (
            " Controls leave as they are treated; a later set is shifted to the baseline level of the first."
        )
    if len(cohorts) < len(outcome.cohorts):
        note += f" These are the {len(cohorts)} largest of {len(outcome.cohorts)} cohorts."
    svg = matching.paths(cohorts, report.periods, controls if report.is_matched else None)
    return Figure(f"{outcome.label}: mean over time", svg, " ".join(described), ("paths",), note)


def _controls(outcome: OutcomeView) -> str:
    return f"{outcome.report.words.adjusted.capitalize()} controls"


def _n_treated(outcome: OutcomeView) -> dict[int, int]:
    return {row.match: row.n_treated for row in outcome.match_rows("match_quality")}


def _first_matches(outcome: OutcomeView) -> dict[int, str]:
    """Each cohort's first match that has treated units."""
    first: dict[str, Record] = {}
    for row in outcome.match_rows("match_quality"):
        if row.n_treated:
            first.setdefault(row.cohort, row)
    return {row.match: cohort for cohort, row in first.items()}


def differences(outcome: OutcomeView, sample: str) -> dict[str, float]:
    """Each covariate's absolute standardised difference over all cohorts, "before" or "after"."""
    rows = outcome.rows("overall_balance", sample=sample)
    return {row.covariate: abs(row.smd) for row in rows if row.smd is not None}


def imbalance(outcome: OutcomeView) -> tuple[float | None, str]:
    """The largest difference that is left in a covariate, and the words for it in verdict and figure."""
    report, of_weight = outcome.report, log_weight_label(outcome.study)
    before, after = differences(outcome, "before"), differences(outcome, "after")
    before.pop(of_weight, None)
    in_weight = after.pop(of_weight, 0)
    if not after:
        return None, ""
    worst = max(after, key=after.__getitem__)
    was = f"{difference(max(before.values()))} before {report.words.step} and " if before else ""
    text = f"The largest standardised difference in a covariate is {was}{difference(after[worst])} after"
    text += f", in {report.covariate_label(worst)}." if after[worst] > IMBALANCE else "."
    text += f" In the log of the weight it is {difference(in_weight)}." * (in_weight > IMBALANCE)
    return after[worst], text


def _love_plot(outcome: OutcomeView) -> Exhibit:
    if not outcome.report.has_covariates:
        return Absent("The study names no covariates, so there is no balance or overlap to show.")
    before, after, step = (
        differences(outcome, "before"),
        differences(outcome, "after"),
        outcome.report.words.step,
    )
    if not (both := [name for name in after if name in before]):
        return outcome.missing("No covariate varies, so there is no balance to show.", "overall_balance")
    # The worst after matching are never the ones left out.
    worst = sorted(both, key=lambda name: (-round(after[name], 3), -before[name]))[:MOST_COVARIATES]
    labels = {
        name: outcome.report.covariate_label(name) for name in sorted(worst, key=lambda name: -before[name])
    }
    note = f"The dashed line marks {IMBALANCE}."
    note += " The cohorts are taken together, as in the overall effect." * (len(outcome.cohorts) > 1)
    if apart := [label for name, label in labels.items() if np.isinf(after[name])]:
        note += f" An infinite difference after {step} cannot be drawn, and occurs in {listing(apart)}."
    if len(labels) < len(both):
        note += f" These are the {len(labels)} of {len(both)} covariates least balanced after {step}."
    was, left = (np.array([sample[name] for name in labels]) for sample in (before, after))
    return Figure(
        f"Balance before and after {step} (Love plot)",
        matching.love(list(labels.values()), was, left, IMBALANCE, step),
        f"Love plot. {imbalance(outcome)[1]}",
        ("overall_balance",),
        note,
    )


def _balance(outcome: OutcomeView, source: str, title: str, found: list[Record]) -> PageTable | None:
    before = {(row[0], row.covariate): row for row in found if row.sample == "before"}
    after = [row for row in found if row.sample == "after" and row.smd is not None]
    # A page shows only so many rows, and the worst must be among them.
    worst_first = len(after) > MOST_ROWS_IN_PRINT
    after.sort(key=lambda row: -round(abs(row.smd), 3) * worst_first)
    several = len(outcome.matches) > 1 and source == "balance"

    def table_row(row: Record) -> Row:
        unmatched = before[row[0], row.covariate]
        means = (row.mean_treated, unmatched.mean_control, row.mean_control)
        digits = Digits(-3) if " = " in row.covariate else Digits.following([], [max(map(abs, means))])
        names = [outcome.report.covariate_label(row.covariate)]
        names += [outcome.matches[row.match]] if several else []
        figures = [*map(difference, (unmatched.smd, row.smd)), fixed(row.variance_ratio), fixed(row.ks)]
        return Row([*names, *map(digits, means), *figures])

    header = ["Covariate", *["Cohort"] * several, "Treated mean", "All controls", _controls(outcome)]
    header += ["Std. diff. before", "Std. diff. after", "Variance ratio", "KS distance"]
    note = (
        "The treated mean, variance ratio and Kolmogorov–Smirnov (KS) distance are those after "
        f"{outcome.report.words.step}. A variance ratio near 1 and a KS distance near 0 mean that the "
        "distributions agree."
    )
    if several:
        note += " Each row is in standard deviations of its own cohort, which can be tiny for a few units."
    title += ", least balanced first" * worst_first
    return PageTable(title, header, [*map(table_row, after)], (source,), note, 1 + several) if after else None


def _overlap(outcome: OutcomeView) -> Exhibit | None:
    report = outcome.report
    if not report.has_covariates:
        return None
    if "overlap" in report.hidden.tables:
        return Absent(
            f"The ends and thin bars of a histogram describe single units. {report.hidden.sentence}"
        )
    histograms: dict[tuple[int, str], list[Record]] = defaultdict(list)
    gap, matches = {}, _first_matches(outcome)
    for match in matches:
        for row in report.rows("overlap", match):
            histograms[match, row.covariate].append(row)
        before = [row for row in report.rows("balance", match) if row.sample == "before"]
        # Two treated units that lie close together make any gap look huge.
        gap.update({(match, row.covariate): min(abs(row.smd or 0), 1) for row in before})
    if not histograms:
        return Absent(
            "Overlap is drawn for continuous covariates and propensity scores, and this study has "
            "neither. The balance table gives the share in each category."
        )
    size = _n_treated(outcome)
    chosen = sorted(histograms, key=lambda key: (key[1] != _SCORE, -gap.get(key, 0) * size[key[0]]))[
        :MOST_PANELS
    ]
    chosen.sort(key=lambda key: (key[1] != _SCORE, report.position[matches[key[0]]]))
    titles = [
        ("Propensity score" if name == _SCORE else report.covariate_label(name))
        + f", {matches[match]}" * (len(matches) > 1)
        for match, name in chosen
    ]
    shared = [
        sum(min(row.treated or 0, row.matched_controls or 0) for row in histograms[key]) for key in chosen
    ]
    note = (
        f"Bars are shares of each group. {report.words.step.capitalize()} is weakest where the treated have "
        "few controls."
    )
    if len(chosen) < len(histograms):
        note += f" These {len(chosen)} of {len(histograms)} have the largest differences and cohorts."
    return Figure(
        "Overlap of the treated and the controls" + ", by cohort" * (len(matches) > 1),
        matching.overlap(
            [(title, histograms[key]) for title, key in zip(titles, chosen, strict=True)], _controls(outcome)
        ),
        f"Histograms. The share common to the treated and their {report.words.adjusted} controls: "
        + "; ".join(f"{title}: {percent(share)}" for title, share in zip(titles, shared, strict=True))
        + ".",
        ("overlap",),
        note,
    )


def _control_weights(outcome: OutcomeView) -> Exhibit:
    if "weights" in outcome.report.hidden.tables:
        return Absent(f"The controls’ weights describe single units. {outcome.report.hidden.sentence}")
    if outcome.study.matching.fits_outcome:
        return synthetic.control_weights(outcome)
    table, matches = outcome.report.results.tables["weights"], _first_matches(outcome)
    controls = table[table["match"].isin(matches) & ~table["treated"].astype(bool)]
    weights = {
        matches[match]: values.to_numpy(float) for match, values in controls.groupby("match")["weight"]
    }
    if all(np.ptp(values) <= 1e-9 * values.max() for values in weights.values()):
        return Absent("Within each cohort, every control that is used carries the same weight.")
    share = controls["weight"] / controls.groupby("match")["weight"].transform("sum")
    heaviest = int(share.to_numpy().argmax())
    unit, cohort = controls["unit"].iloc[heaviest], matches[controls["match"].iloc[heaviest]]
    who = f"is unit {unit}, with" if outcome.study.report.name_units else "control has"
    fact = f"The heaviest {who} {percent(share.max(), 1)} of the weight for cohort {cohort}."
    return Figure(
        "How the weight is spread over the controls",
        matching.concentration(weights),
        f"Cumulative control weights for {listing([f'cohort {name}' for name in weights], most=5)}. {fact}",
        ("weights",),
        f"The further a curve is above the diagonal, the more a few controls matter. {fact}",
    )


def _match_quality(outcome: OutcomeView) -> PageTable | None:
    found, words = outcome.match_rows("match_quality"), outcome.report.words
    columns: dict[str, Callable[[Record], str]] = {
        "Cohort": lambda row: outcome.matches[row.match],
        f"Treated {words.used}": lambda row: count(row.n_treated),
        f"Not {words.used}": lambda row: count(row.n_treated_dropped),
        "Controls used": lambda row: count(row.n_controls),
        "Effective controls": lambda row: fixed(row.effective_controls, 1),
        "Largest weight": lambda row: percent(row.largest_share, 1),
    }
    note = "Effective controls is the number of equally weighted controls that would be as precise."
    if outcome.report.seeks_neighbors:
        columns["With ties"] = lambda row: percent(row.tied_share)
        note += " With ties is the share of treated units whose nearest controls tie."
    if any(row.correction_neighbors for row in found):
        columns["In the correction"] = lambda row: count(row.correction_controls)
        note += " The last column counts the controls on which the bias correction is fitted."
    rows = (Row.of({heading: cell(row) for heading, cell in columns.items()}) for row in found)
    return PageTable.of(f"Controls behind each {words.comparison}", rows, "match_quality", note)
