"""Standard errors that come from a survey's people, for want of groups."""

from collections.abc import Iterator

from postmatch._helpers.rows import Row
from postmatch.findings.chance import Tables, finding, period_text
from postmatch.inference.estimates import SAMPLED

RULES = {
    "sampling_error_only": "An overall, cohort or subgroup effect, or a difference between subgroups, "
    "rests on too few groups for a standard error, and takes it from the people behind the means of "
    "`collapse`. For a cohort alone it is a note."
}


def sampling_error_only(tables: Tables) -> Iterator[Row]:
    effects, groups = (
        tables[name][tables[name]["note"].isin([SAMPLED])] for name in ("effects", "subgroups")
    )
    overall = effects.loc[effects["level"] == "overall", "outcome"]
    for outcome in overall:
        yield _finding("warning", "The overall effect", outcome=outcome)
    for row in effects[(effects["level"] == "cohort") & ~effects["outcome"].isin(overall)].itertuples():
        yield _finding("info", f"Cohort {period_text(row.cohort)}", outcome=row.outcome, cohort=row.cohort)
    groups = groups[groups["level"].isin(["overall", "difference"]) & ~groups["outcome"].isin(overall)]
    for row in groups.drop_duplicates(["outcome", "by"]).itertuples():
        what = f"An effect or a difference in the subgroups of {row.by}"
        yield _finding("warning", what, outcome=row.outcome, subgroup=row.by)


def _finding(severity: str, what: str, **scope: object) -> Row:
    return finding(
        severity,
        "sampling_error_only",
        f"{what} rests on too few groups to show how they vary, so its error comes from the people.",
        "That assumes no shocks to whole groups, such as a state's own recession, and the interval is too "
        "short if there are any. Say so wherever you quote it. If people were drawn in clusters, or asked "
        "more than once, collapse must have that as its sampling_unit.",
        describes="counts",
        **scope,
    )
