"""What a report shows of weights that are fitted to the outcome."""

from postmatch.report.exhibits import Exhibit, Figure, PageTable, Row
from postmatch.report.figures import synthetic
from postmatch.report.numbers import count, p_value, percent
from postmatch.report.sections import cells
from postmatch.report.view import OutcomeView, Record
from postmatch.report.words import listing

MOST_CONTROLS = 20
MOST_COHORTS = 6
SHIFTED = (
    "Treatment begins at the vertical line. The controls’ paths are shifted to meet the treated in the "
    "weighted pre-periods, so the gap after the start is the effect. The fit before it is no evidence."
)


def shifted(outcome: OutcomeView, path: list[Record]) -> list[Record]:
    """A cohort's rows of `paths`, with both kinds of control at the treated's baseline."""
    weight = {row.period: row.weight for row in outcome.rows("period_weights", cohort=path[0].cohort)}
    shifts = {
        name: sum(weight.get(row.period, 0) * (row.treated - getattr(row, name)) for row in path)
        for name in ("matched_controls", "all_controls")
    }
    return [row._replace(**{name: getattr(row, name) + by for name, by in shifts.items()}) for row in path]


def _largest_first(outcome: OutcomeView) -> list[str]:
    return [row.cohort for row in sorted(outcome.cohorts, key=lambda row: -row.n_treated)]


def period_weights(outcome: OutcomeView) -> Exhibit:
    report, largest = outcome.report, _largest_first(outcome)[:MOST_COHORTS]
    cohorts: dict[str, dict[int, float]] = {}
    for row in outcome.rows("period_weights"):
        if row.cohort in largest:
            cohorts.setdefault(row.cohort, {})[report.position[row.period]] = row.weight
    if not cohorts:
        return outcome.missing("No cohort has weights on periods to show.", "period_weights")
    heaviest = [
        f"{report.periods[max(own, key=own.__getitem__)]} for cohort {cohort} ({percent(max(own.values()))})"
        for cohort, own in cohorts.items()
    ]
    note = "Effects are measured from the mean of the pre-periods with these weights."
    if len(cohorts) < len(outcome.cohorts):
        note += f" These are the {len(cohorts)} largest of {len(outcome.cohorts)} cohorts."
    return Figure(
        "The weights on the pre-periods",
        synthetic.period_weights(cohorts, report.periods),
        f"The heaviest period is {listing(heaviest)}.",
        ("period_weights",),
        note,
    )


def control_weights(outcome: OutcomeView) -> Figure:
    table, cohort = outcome.report.results.tables["weights"], _largest_first(outcome)[0]
    match = next(match for match, name in outcome.matches.items() if name == cohort)
    controls = table[table["match"].isin([match]) & ~table["treated"].astype(bool)]
    shown = controls.nlargest(MOST_CONTROLS, "weight")
    shares = shown["weight"].to_numpy(float) / controls["weight"].sum()
    is_named = outcome.study.report.name_units
    labels = [str(unit) if is_named else f"Control {n}" for n, unit in enumerate(shown["unit"], start=1)]
    note = (
        f"The heaviest {len(shown)} of {count(len(controls))} controls have {percent(shares.sum())} in all."
    )
    note = note * (len(shown) < len(controls)) + " Names are withheld." * (not is_named)
    note += " This is the largest cohort." * (len(outcome.cohorts) > 1)
    return Figure(
        f"The weights on the controls for cohort {cohort}",
        synthetic.control_weights(labels, shares),
        f"The heaviest is {labels[0]}, with {percent(shares[0], 1)}.",
        ("weights",),
        note.strip(),
    )


def placebos(outcome: OutcomeView) -> Exhibit | None:
    if not (tests := outcome.rows("pretrends")):
        return outcome.missing("No placebo test is possible: it needs three pre-periods.", "pretrends")
    rows = (
        Row.of(
            {
                "Cohort": row.cohort or "All cohorts",
                "Placebo (std. error)": cells.with_error(row, outcome.digits),
                "Placebo p": p_value(row.p_value),
            },
            key=not row.cohort,
        )
        for row in tests
    )
    note = (
        "All weights are fitted again with the start moved back by the number of post-periods, or by a third "
        "of the pre-periods if that is less. The placebo is the effect in the periods so held out. "
    )
    note += cells.why_marked(tests) + cells.notes(row for row in tests if row.p_value is None)
    return PageTable.of("Placebo effects with the start moved back", rows, "pretrends", note)
