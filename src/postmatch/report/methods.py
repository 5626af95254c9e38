"""A methods paragraph written from the study's settings, and the works that it cites."""

from collections.abc import Iterator

from postmatch import __version__
from postmatch.inference.estimates import BORROWED, SAMPLED
from postmatch.inference.variance import NORMAL_FROM
from postmatch.report import design_words
from postmatch.report.numbers import count
from postmatch.report.view import Record, StudyView, records
from postmatch.report.words import listing, plural
from postmatch.study.preparation import Collapse

REFERENCES = {
    "Abadie and Imbens 2006": "Abadie, A. and Imbens, G. W. (2006). Large sample properties of matching "
    "estimators for average treatment effects. Econometrica 74(1), 235–267.",
    "Abadie and Imbens 2011": "Abadie, A. and Imbens, G. W. (2011). Bias-corrected matching estimators for "
    "average treatment effects. Journal of Business & Economic Statistics 29(1), 1–11.",
    "Abadie and Imbens 2016": "Abadie, A. and Imbens, G. W. (2016). Matching on the estimated propensity "
    "score. Econometrica 84(2), 781–807.",
    "Arkhangelsky and others 2021": "Arkhangelsky, D., Athey, S., Hirshberg, D. A., Imbens, G. W. and Wager, "
    "S. (2021). Synthetic difference-in-differences. American Economic Review 111(12), 4088–4118.",
    "Callaway and Sant’Anna 2021": "Callaway, B. and Sant’Anna, P. H. C. (2021). Difference-in-differences "
    "with multiple time periods. Journal of Econometrics 225(2), 200–230.",
    "Conley and Taber 2011": "Conley, T. G. and Taber, C. R. (2011). Inference with “difference in "
    "differences” with a small number of policy changes. Review of Economics and Statistics 93(1), 113–125.",
    "Ferman and Pinto 2019": "Ferman, B. and Pinto, C. (2019). Inference in differences-in-differences with "
    "few treated groups and heteroskedasticity. Review of Economics and Statistics 101(3), 452–467.",
    "Goodman-Bacon 2021": "Goodman-Bacon, A. (2021). Difference-in-differences with variation in treatment "
    "timing. Journal of Econometrics 225(2), 254–277.",
    "Hainmueller 2012": "Hainmueller, J. (2012). Entropy balancing for causal effects. Political Analysis "
    "20(1), 25–46.",
    "Holm 1979": "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
    "Journal of Statistics 6(2), 65–70.",
    "Iacus, King and Porro 2012": "Iacus, S. M., King, G. and Porro, G. (2012). Causal inference without "
    "balance checking: coarsened exact matching. Political Analysis 20(1), 1–24.",
    "Imai, Kim and Wang 2023": "Imai, K., Kim, I. S. and Wang, E. H. (2023). Matching methods for causal "
    "inference with time-series cross-sectional data. American Journal of Political Science 67(3), 587–605.",
    "Liu and Vazquez-Bare 2026": "Liu, Y. and Vazquez-Bare, G. (2026). Post-matching two-way fixed effects "
    "estimation. arXiv:2602.13453.",
    "Rambachan and Roth 2023": "Rambachan, A. and Roth, J. (2023). A more credible approach to parallel "
    "trends. Review of Economic Studies 90(5), 2555–2591.",
    "Roth 2022": "Roth, J. (2022). Pretest with caution: event-study estimates after testing for parallel "
    "trends. American Economic Review: Insights 4(3), 305–322.",
    "Sant’Anna and Zhao 2020": "Sant’Anna, P. H. C. and Zhao, J. (2020). Doubly robust "
    "difference-in-differences estimators. Journal of Econometrics 219(1), 101–122.",
}


def paragraph(report: StudyView) -> str:
    return " ".join(
        [*_means(report), *_design(report), *_matching(report), *_estimation(report), *_inference(report)]
    )


def references(text: str) -> list[str]:
    return [reference for citation, reference in REFERENCES.items() if citation in text]


def _means(report: StudyView) -> Iterator[str]:
    for keys in (step.collapse for step in report.study.prepare if isinstance(step, Collapse)):
        text = f"We collapse the data by {listing([*map(report.label, keys.by)])}"
        text += f", weighted by {report.label(keys.weights)}" if keys.weights else ""
        if keys.adjust:
            text += f", and adjust the outcomes’ means for {listing([*map(report.label, keys.adjust)])}"
        yield f"{text}."
        if keys.sampling_unit:
            yield f"People were sampled by {report.label(keys.sampling_unit)}."


def _design(report: StudyView) -> Iterator[str]:
    adoption = records(report.results.tables["adoption"])
    n_cohorts, periods = sum(row.cohort is not None for row in adoption), report.periods
    data = report.study.data
    n_units = report.results.source.n_units if report.by_episodes else sum(row.n_units for row in adoption)
    yield (
        f"We estimate the average effect of {report.cause} on the treated by difference in differences"
        f"{(' after ' + report.words.step) * report.is_matched}, in a panel of {count(n_units)} units over "
        f"{len(periods)} periods ({periods[0]} to {periods[-1]})."
    )
    if data.reversals == "first_start":
        yield "Treatment can end, and a unit counts as treated from its first start on, even if it does."
    if report.by_episodes:
        n_episodes = sum(row.n_units for row in adoption if row.cohort is not None)
        yield (
            "Treatment can end, so we study episodes, in which a unit goes from untreated to treated (Imai, "
            f"Kim and Wang 2023). We find {plural(n_episodes, 'episode')}, and those of one period form a "
            "cohort. Controls are drawn from the units that are untreated in that period and had the same "
            f"treatment over the previous {plural(data.history, 'period')}; pre-periods reach back no "
            "further. Later switches on either side are ignored, so this is not the effect of being treated, "
            "and it can shrink as episodes end and controls start."
        )
    elif n_cohorts > 1:
        yield (
            f"Treatment begins in {n_cohorts} different periods. We analyse each cohort separately, "
            "because one pooled two-way fixed effects regression would also compare treated cohorts with one "
            "another (Goodman-Bacon 2021; Liu and Vazquez-Bare 2026)."
        )
    if not report.by_episodes:
        yield design_words.pool(report.study)
    yield from design_words.conditions(report.study)
    if weights := report.study.data.weights:
        yield (
            f"Units are weighted by {report.label(weights)} in their cohort’s last pre-period, so the effect "
            "is a weighted mean over the treated."
        )
    if report.study.data.experimental_controls:
        yield "Randomised controls serve as a benchmark only."


def _matching(report: StudyView) -> Iterator[str]:
    if report.is_matched:
        has_several = any(len(outcome.matches) > 1 for outcome in report.outcomes)
        yield from report.method.describe(report.study, report.label, has_several)
    else:
        weight = "counts by its own weight" if report.study.data.weights else "has the same weight"
        yield f"No covariates are used, so every control {weight}."


def _estimation(report: StudyView) -> Iterator[str]:
    settings = report.study.estimation
    baseline = design_words.baseline(report.study)
    yield (
        f"An effect is the change in the outcome from {baseline} among the treated, less that among "
        "their controls."
    )
    if scaled := [outcome.label for outcome in report.outcomes if outcome.is_scaled]:
        yield (
            f"For {listing(scaled, 6)}, each unit’s change is divided by its own baseline, and a unit whose "
            "baseline is not above zero is dropped."
        )
    if proportional := [outcome.label for outcome in report.outcomes if outcome.is_proportional]:
        yield (
            f"For {listing(proportional, 6)}, trends are taken to be parallel in ratios: the effect is the "
            "treated’s outcome less their baseline times the growth factor of like controls."
        )
    limits = [f"{plural(n, f'{side}-period')}" for side, n in settings.window if n is not None]
    if limits:
        yield f"Each cohort contributes at most {listing(limits)}."
    if settings.anticipation:
        yield (
            f"To allow for anticipation, the pre-periods end {plural(settings.anticipation, 'period')} early."
        )
    if settings.same_cohorts:
        yield "Only cohorts that can be estimated in all of these periods are used."
    if settings.incomplete == "keep":
        yield (
            "Each period’s change from the last pre-period is estimated on the units that have the outcome "
            "in both, which assumes that gaps are unrelated to that change."
        )
    else:
        yield "A unit must have the outcome in every period that its comparison uses."
    yield from _correction(report)
    if any(len(outcome.cohorts) > 1 for outcome in report.outcomes):
        noun = "episodes" if report.by_episodes else "treated units"
        size = f"the weight of its {noun}" if report.study.data.weights else f"its number of {noun}"
        yield f"The overall effect averages each cohort’s mean effect after treatment, by {size}."


def _matches(report: StudyView) -> list[Record]:
    return [row for row in records(report.results.tables["match_quality"]) if row.n_treated]


def _is_corrected(report: StudyView) -> bool:
    """Whether the bias correction reaches any estimate."""
    return any(row.correction_controls for row in _matches(report))


def _correction(report: StudyView) -> Iterator[str]:
    columns = report.study.estimation.bias_correction
    skipped = any(n.code == "bias_correction_skipped" and n.severity == "warning" for n in report.notices)
    if not _is_corrected(report):
        yield from ["The controls are too few or too alike for a bias correction, so none is made."] * skipped
        return
    on = listing([*map(report.label, columns)]) if isinstance(columns, list) else "the covariates"
    wide = [bool(row.correction_neighbors) for row in _matches(report) if row.correction_controls]
    among = "the matched controls"
    if any(wide):
        among = (
            "a wider set of controls than those matched"
            if all(wide)
            else f"{among}, or a wider set where they do not suffice,"
        )
    yield (
        f"A regression on {on} among {among} corrects for the differences that matching leaves "
        f"(Abadie and Imbens 2011){', except where the controls are too few or too alike' * skipped}."
    )


def _inference(report: StudyView) -> Iterator[str]:
    study = report.study
    several = any(len(outcome.matches) > 1 for outcome in report.outcomes)
    when = " in the last pre-period" * any(
        " is clustered by its value in " in line for line in report.results.source.reading
    )
    extensions = ["controls shared between comparisons"] * several
    extensions += ["units that serve several times as treated or control"] * report.by_episodes
    extensions += ["the noise of the bias correction"] * _is_corrected(report)
    extensions += [f"clustering by {report.label(study.data.cluster)}{when}"] if study.data.cluster else []
    extensions += ["the weights"] * bool(study.data.weights)
    if report.results.tables["effects"]["std_error"].isna().all() and not report.hidden.n_tested:
        yield "The sample allows no standard errors."
    else:
        yield from _errors(report, extensions)
    if report.n_adjusted > 1:
        yield (
            f"We adjust the p-values of the {report.n_adjusted} overall effects for multiple "
            "testing (Holm 1979)."
        )
    alike = " with the same covariates" * report.has_covariates
    if study.matching.fits_outcome:
        alike = ", with these weights on units and periods,"
    if report.by_episodes:
        alike = " with the same history and covariates"
    if report.hidden.tables:
        yield f"We do not show figures that describe fewer than {count(report.hidden.min_units)} units."
    yield (
        f"The estimates are causal if, without {'the switch' if report.by_episodes else 'treatment'}, the "
        "treated and the controls"
        f"{alike} would have followed parallel trends."
    )
    if any(row.slope for outcome in report.outcomes for row in outcome.rows("power")):
        yield "We test for a steady drift before treatment, and give that test’s power (after Roth 2022)."
    if any(outcome.rows("sensitivity") for outcome in report.outcomes):
        yield (
            "We also give intervals that allow bounded departures from parallel trends (Rambachan and Roth "
            "2023), adapted by postmatch to cohorts and to small samples."
        )
    yield f"We used postmatch {__version__}."


def _errors(report: StudyView, extensions: list[str]) -> Iterator[str]:
    source, of_method = report.method.describe_errors(report.is_matched)
    yield source
    if extensions := [*extensions, *of_method]:
        yield (
            f"They also allow for {listing(extensions)}, by formulas of postmatch that rest on "
            "simulation evidence."
        )
    noun = "cluster" if report.study.data.cluster else "unit"
    effects = report.results.tables["effects"]
    if effects["note"].eq(BORROWED).any():
        yield (
            f"An estimate that rests on one treated {noun} borrows its variance from control {noun}s of "
            "similar size, and so assumes that they are equally noisy (Conley and Taber 2011; Ferman and "
            "Pinto 2019)."
        )
    if effects["note"].eq(SAMPLED).any():
        yield (
            "Where the groups are too few for that, the standard error comes from the people behind their "
            "means, and so assumes no shocks to whole groups."
        )
    bands = "; uniform bands come from simulated normal draws" * bool(effects["band_low"].notna().any())
    yield (
        f"Intervals are at the {report.level} level, with Student’s t where effectively fewer than "
        f"{NORMAL_FROM} treated or control {noun}s stand behind an estimate{bands}."
    )
