"""Estimates that rest on few clusters, or on one control."""

from collections.abc import Iterator

import pandas as pd

from postmatch._helpers.rows import Row
from postmatch.estimation.registry import method_named
from postmatch.findings.chance import finding, period_text, smaller_group
from postmatch.inference.estimates import SAMPLED
from postmatch.study import Study
from postmatch.study.alternatives import synthetic_advice

FEW_CLUSTERS = 10
FEW_CONTROLS = 5
CONTROL_SHARE = 0.1
CONTROL_USES = 5
RULES = {
    "few_clusters": f"An overall or cohort effect rests on fewer than {FEW_CLUSTERS} treated or control "
    "units (clusters, in a clustered study), counting those of unequal weight at their effective number. "
    f"If only the controls are so few, and at least {FEW_CONTROLS}, it is a note.",
    "borrowed_variance": "An overall or cohort effect rests on a single treated unit or cluster, and takes "
    "its "
    "variance from the pool: a warning for the overall effect, otherwise a note.",
    "no_standard_error": "An overall or cohort effect rests on a single control unit or cluster, or on a "
    "single treated one with fewer than 5 others to borrow from.",
    "dominant_control": f"One control carries more than {CONTROL_SHARE:.0%} of a comparison's weight and "
    f"stands in for more than {CONTROL_USES} effective treated clusters.",
}


def few_clusters(study: Study, effects: pd.DataFrame) -> Iterator[Row]:
    noun = "cluster" if study.data.cluster else "unit"
    averages = effects[effects["level"].isin(["overall", "cohort"])]
    # With one cohort, its effect is the overall effect.
    averages = averages[
        (averages["level"] == "overall") | (averages.groupby("outcome")["level"].transform("size") > 2)
    ]
    averages = averages[~averages["note"].isin([SAMPLED])]
    for row in averages[smaller_group(averages) < FEW_CLUSTERS].itertuples():
        what = "The overall effect" if row.level == "overall" else f"Cohort {period_text(row.cohort)}"
        scope = {"outcome": row.outcome, "cohort": row.cohort}
        if row.n_treated_clusters == 1 and pd.notna(row.std_error):
            yield finding(
                "warning" if row.level == "overall" else "info",
                "borrowed_variance",
                f"{what} rests on a single treated {noun}, so its variance is borrowed from control {noun}s.",
                f"The interval holds only if the treated {noun} is as noisy as a control of its size. Say "
                "so wherever you quote it." + synthetic_advice(study) * (row.level == "overall"),
                **scope,
            )
            continue
        side = "treated" if row.treated_clusters <= row.control_clusters else "control"
        size, real = getattr(row, f"{side}_clusters"), getattr(row, f"n_{side}_clusters")
        if real == 1:
            yield finding(
                "warning",
                "no_standard_error",
                f"{what} rests on a single {side} {noun}, so it has no standard error.",
                f"One {noun} cannot show how much {noun}s vary. Do not quote this estimate as evidence on "
                "its own; a cohort like this still counts in the averages.",
                **scope,
            )
        else:
            # Never round up to the threshold.
            worth = f"{int(size * 10) / 10:g} {'or fewer ' * (size == 2)}"
            unequal = f", which count as {worth}for their unequal weights".rstrip() * (size < real)
            if not study.data.cluster and real < getattr(
                row, "n_treated_units" if side == "treated" else "n_controls"
            ):
                noun_here = "groups of units, counting those that share a lone control as one"
            else:
                noun_here = f"{noun}s"
            # A panel of states has few controls by its nature, and the intervals hold there.
            is_usual = row.treated_clusters >= FEW_CLUSTERS and row.control_clusters >= FEW_CONTROLS
            yield finding(
                "info" if is_usual else "warning",
                "few_clusters",
                f"{what} rests on {'only ' * (real < FEW_CLUSTERS)}{real:,} {side} {noun_here}{unequal}.",
                f"Treat the interval as rough: it allows for the small sample, but one unusual {noun} can "
                "move it. Prefer averages over cohorts"
                + method_named(study.matching.method).words.against_few_controls
                + ".",
                **scope,
            )


def dominant_controls(study: Study, quality: pd.DataFrame) -> Iterator[Row]:
    remedy = method_named(study.matching.method).words.against_dominant_control
    uses = quality["largest_share"] * quality["treated_clusters"]
    heavy = (quality["largest_share"] > CONTROL_SHARE) & (uses > CONTROL_USES + 1e-9)
    for row in quality[heavy.fillna(False)].itertuples():
        yield finding(
            "warning",
            "dominant_control",
            f"One control carries {row.largest_share:.0%} of the control weight for the {row.n_treated:,} "
            f"treated units of cohort {period_text(row.cohort)}.",
            f"Find that unit in the weights table and check its data.{remedy}",
            cohort=row.cohort,
            match=row.match,
        )
