"""The methods paragraph's sentences on who is matched to whom."""

from collections.abc import Callable, Iterator

from postmatch._helpers.wording import count, in_prose
from postmatch.design.covariates import named_terms
from postmatch.matching.methods import distance_named
from postmatch.study import Matching, Study
from postmatch.study.models import Quantiles


def describe(study: Study, label: Callable[[str], str], has_several: bool) -> Iterator[str]:
    settings, (named, exact) = study.matching, named_terms(study, label)
    # Without replacement, a cell's controls are shared out, and not all given to each.
    within = "every control" if settings.replace else f"{count(settings.neighbors, 'control')} of its own"
    if settings.method == "exact" or not named:
        yield (
            f"Each treated unit is matched to {within} with the same "
            f"{in_prose([*dict.fromkeys(named + exact)])}."
        )
    elif settings.method == "cem":
        yield (
            f"Each treated unit is matched to {within} in its cell of {in_prose(named)}, by "
            "coarsened exact "
            f"matching (Iacus, King and Porro 2012), with {_bins(settings, label)}."
        )
    else:
        nearest = "nearest control" if settings.neighbors == 1 else f"{settings.neighbors} nearest controls"
        reuse = (
            "with replacement and keeping ties"
            if settings.replace
            else "without replacement within each comparison, "
            + ("at the least total distance" if settings.pairing == "optimal" else "closest pairs first")
        )
        yield (
            f"Each treated unit is matched to its {nearest}, {reuse}, by "
            f"{'the logit of ' * (settings.score_scale == 'logit')}{distance_named(settings.method).WORDS} "
            f"{in_prose(named)}."
        )
        if settings.caliper:
            unit = (
                f"standard deviations of the {'logit' if settings.score_scale == 'logit' else 'score'}"
                if settings.method == "propensity"
                else "in that distance"
            )
            yield f"Controls further away than {settings.caliper:g} {unit} are not used."
        if not settings.replace and has_several:
            yield "A control can still serve in several comparisons."
    if settings.score_by:
        yield (
            f"Each cell of {in_prose([*map(label, settings.score_by)])} has its own logit, where one can be "
            "fitted."
        )
    if settings.common_support:
        yield "Treated units whose score lies outside the range of their pool’s are dropped."
    if settings.differ:
        yield f"A control must differ from its treated unit in {in_prose([*map(label, settings.differ)])}."
    if gaps := [f"{gap:g} in {label(column)}" for column, gap in settings.max_gap.items()]:
        yield f"Only controls that differ by at most {in_prose(gaps)} are used."
    if exact and named and settings.method != "exact":
        yield f"Matches must agree exactly on {in_prose(exact)}."
    if settings.categorical and named and settings.method not in ("exact", "cem"):
        yield (f"Each value of {in_prose([label(column) for column in settings.categorical])} is a category.")
    yield (
        "Covariates are read in the cohort’s last pre-period, and a treated unit without a match is dropped."
    )


def _bins(settings: Matching, label: Callable[[str], str]) -> str:
    chosen = [f"{label(column)} cut {_cut(bins)}" for column, bins in settings.bins.items()]
    return "; ".join([*chosen, f"{'any other ' * bool(chosen)}numeric covariates cut by Sturges’ rule"])


def _cut(bins: int | list[float] | Quantiles) -> str:
    if not isinstance(bins, Quantiles):
        return (
            f"into {count(bins, 'bin')}"
            if isinstance(bins, int)
            else f"at {in_prose([f'{b:.10g}' for b in bins])}"
        )
    if isinstance(bins.quantiles, int):
        return f"into {count(bins.quantiles, 'equal group')} of the cohort and its pool"
    return (
        f"at the quantiles {in_prose([f'{share:g}' for share in bins.quantiles])} of the cohort and its pool"
    )
