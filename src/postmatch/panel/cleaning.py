"""From a table of the study's columns to a Panel, with every mistake named at once."""

from dataclasses import replace
from functools import partial

import numpy as np

from postmatch._helpers.wording import Problems, count, fold, listing, show
from postmatch.data.categories import Coded, read_categories, read_units
from postmatch.data.limits import MAX_COHORTS
from postmatch.data.numbers import NumberReader
from postmatch.data.prepare.conditions import condition_name, warn_if_future
from postmatch.data.selection import StudySelection, covariate_roles
from postmatch.data.stray_rows import drop_stray_rows
from postmatch.data.table import DataTable
from postmatch.data.time.period_column import PeriodColumn
from postmatch.data.time.periods import NEVER
from postmatch.data.time.starts import EXAMPLES, ON_ENTRY, Starts, from_cohort, from_treatment, read_switch
from postmatch.data.time.timeline import Timeline, read_timeline
from postmatch.errors import StudyError
from postmatch.panel.cluster_hint import with_cluster_hint
from postmatch.panel.clusters import Clusters, numbered, read_clusters
from postmatch.panel.cross_sections import refuse_cross_sections
from postmatch.panel.grid import Grid, per_unit
from postmatch.panel.measures import read_covariate, read_outcome
from postmatch.panel.model import Column, Drop, Panel, Source
from postmatch.panel.reversals import first_episodes, lay_out_treatment, warn_of_switches_in_gaps
from postmatch.panel.scales import unknown_outcomes, why_not_proportional
from postmatch.panel.spacing import count_on_late_starts, warn_if_uneven, without_stray_periods
from postmatch.panel.subgroups import read_subgroups
from postmatch.panel.weights import read_weights, set_aside
from postmatch.study import Data, Study


def clean(table: DataTable, study: Study, selection: StudySelection) -> Panel:
    data, outcome_names = study.data, selection.outcomes
    roles = {name: role for name, role in covariate_roles(study).items() if name in table.columns}
    drop_stray_rows(table, data.unit_columns[0], data.time)
    if not table.n_rows:
        raise StudyError("The data has column names but no rows. Check how it was exported or filtered.")
    weights_name = data.weights if data.weights in table.columns else None
    numbers = NumberReader(table, data)

    problems = Problems(selection.absent)
    with problems.gathering():
        units = read_units(numbers, data.unit_columns)
    with problems.gathering():
        cohort = PeriodColumn(table, data.cohort) if data.cohort else None
        timeline = read_timeline(numbers, study, PeriodColumn(table, data.time), cohort)
    if len(problems.messages) > len(selection.absent):
        for name in outcome_names:
            with problems.gathering():
                numbers.column(name)
        problems.raise_any()

    refuse_cross_sections(data, units, timeline)
    if not study.estimation.periods:
        trial = NumberReader(replace(table, reading=[], findings=[]), data)
        read_starts = partial(_read_starts, trial, cohort, units, timeline)
        timeline = without_stray_periods(table, data.time, units, timeline, read_starts)
        del read_starts
    # After a mistake, a stand-in lets the other columns be checked too.
    starts = Starts(np.full(len(units.levels), len(timeline.kept)))
    with problems.gathering():
        starts = _read_starts(numbers, cohort, units, timeline)
    del cohort
    grid = Grid(table, units, timeline, starts.unknown_rows)
    treatment, by_episodes = None, data.reversals == "episodes"
    if starts.per_row is not None:
        grid.compare_repeats(starts.per_row, str(data.treatment))
        if data.reversals != "error":
            treatment = lay_out_treatment(grid, starts.per_row, str(data.treatment))
        if treatment is not None and by_episodes:
            with problems.gathering():
                starts = first_episodes(treatment, str(data.treatment))
            warn_of_switches_in_gaps(table, treatment, str(data.treatment))

    cluster = experimental = by_period = None
    if data.cluster and data.cluster in (*table.columns, data.unit_name):
        with problems.gathering():
            coded = units if data.cluster == data.unit_name else read_categories(numbers, data.cluster)
            cluster, by_period = read_clusters(grid, coded, data.cluster)
    if data.experimental_controls and data.experimental_controls in table.columns:
        with problems.gathering():
            experimental = _randomised(numbers, grid, data.experimental_controls, starts.start)

    kept, drops = _usable(grid, starts, cluster)
    if by_episodes:  # The treated are then counted in episodes, and these are whole units.
        drops = tuple(Drop(drop.reason, 0, drop.n_treated + drop.n_controls) for drop in drops)
    start = starts.start
    always = _always_treated(grid, starts, cluster) & (not by_episodes)
    with problems.gathering():
        _check_cohorts(data, timeline, start[kept], drops)
        if always.any():
            grid.set_aside(always)
        grid.keep_units(kept)
        start = start[kept]
    outcomes, columns = {}, {}
    for name in outcome_names:
        with problems.gathering():
            outcomes[name] = read_outcome(numbers, grid, name)
    for name, role in roles.items():
        with problems.gathering():
            columns[name] = read_covariate(numbers, grid, study.matching, name, role, start)
    conditions = {}
    for key in study.matching.conditions:
        wide = grid.spread(table.columns[condition_name(key)].cells.to_numpy(), condition_name(key))
        conditions[key] = Column(wide.astype(np.float32))
    first = int(start[start > study.estimation.anticipation].min(initial=NEVER))
    warn_if_future(table, study, {fold(str(label)): at - first for at, label in enumerate(timeline.periods)})
    unsuited = (why_not_proportional(study.estimation, *outcome) for outcome in outcomes.items())
    for problem in (*unknown_outcomes(study.estimation, outcome_names), *filter(None, unsuited)):
        problems.add(problem)
    if study.matching.delay:
        with problems.gathering():
            count_on_late_starts(table, data.time, timeline, start)
    weights = None
    if weights_name:
        with problems.gathering():
            weights = read_weights(numbers, grid, weights_name)
    subgroups = {}
    for name in (name for name in study.estimation.subgroups if name in table.columns):
        with problems.gathering():
            codes = (*study.matching.categorical, *study.matching.exact, data.cluster)
            subgroups[name] = read_subgroups(numbers, grid, name, start, name in codes, study.estimation)
    all_read = 0 < len(outcomes) == len(outcome_names)
    if all_read and all(np.isnan(values).all() for values in outcomes.values()):
        problems.add(f"There are no values in {listing([*map(show, outcomes)])}. Check the study's outcomes.")
    if conflict := grid.conflict():
        problems.messages.insert(0, conflict)
    if problems.messages:  # Rounded ids join units, which shows as other mistakes.
        problems.messages[:0] = [
            f"{f.message} {f.advice}" for f in table.findings if f.code == "rounded_codes"
        ]
    problems.raise_any()

    numbers.note_remarks()
    grid.note_repeats()
    warn_if_uneven(table, data.time, timeline, start)
    ids, aside = units.levels[kept], None
    clusters = Clusters() if cluster is None else numbered(coded, cluster, by_period, kept, always)
    if always.any():
        aside = set_aside(grid, starts.start[always], clusters.aside, outcome_names, weights_name)
    panel = Panel(
        units=ids.astype(str) if ids.dtype == object else ids,
        periods=timeline.periods,
        start=start,
        outcomes=outcomes,
        columns=columns,
        cluster=clusters.of_units,
        experimental=None if experimental is None else experimental[kept],
        period_dtype=timeline.dtype,
        drops=drops,
        findings=tuple(table.findings),
        source=Source(table.n_rows, len(units.levels), reading=tuple(table.reading)),
        weights=weights,
        always_treated=aside,
        treatment=None if treatment is None else treatment[kept],
        history=data.history if by_episodes else None,
        cluster_names=clusters.names,
        subgroups=subgroups,
        absent=grid.absent(),
        cluster_by_period=clusters.by_period,
        conditions=conditions,
        survey=table.survey and table.survey.laid_out(grid.lay_out),
        sources={name: tuple(sorted(column.sources)) for name, column in table.columns.items()},
    )
    return with_cluster_hint(panel, data, table.sample)


def _read_starts(
    numbers: NumberReader, cohort: PeriodColumn | None, units: Coded, timeline: Timeline
) -> Starts:
    if cohort:
        return from_cohort(numbers.table, numbers.data, cohort, units, timeline)
    return from_treatment(numbers, str(numbers.data.treatment), units, timeline)


def _always_treated(grid: Grid, starts: Starts, cluster: np.ndarray | None) -> np.ndarray:
    entry = grid.entry()
    always = (entry >= 0) & ((starts.start <= entry) | starts.unusable.get(ON_ENTRY, False))
    return always if cluster is None else always & ~np.isnan(cluster)


def _unit_trait(grid: Grid, coded: Coded, name: str, role: str) -> np.ndarray:
    """Each unit's code in a column that must not change over time; NaN if it has none."""
    wide = grid.spread(coded.floats(), name)
    first, changing = per_unit(wide)
    if changing is not None:
        examples = [
            f"{show(grid.units.levels[unit])} has "
            + listing([show(coded.levels[int(code)]) for code in np.unique(wide[unit]) if not np.isnan(code)])
            for unit in np.flatnonzero(changing)[:EXAMPLES]
        ]
        raise StudyError(
            f"The {role} {show(name)} changes within {count(int(changing.sum()), 'unit')}: "
            f"{'; '.join(examples)}. Give each unit one value, such as the one that it had in its first "
            "period."
        )
    if np.isnan(first).all():
        raise StudyError(f"The {role} {show(name)} has no values. Fill it in, or take it out of the study.")
    return first


def _randomised(numbers: NumberReader, grid: Grid, name: str, start: np.ndarray) -> np.ndarray:
    coded = Coded(read_switch(numbers, name, "experimental_controls"), np.arange(2))
    marked = _unit_trait(grid, coded, name, "marker") == 1
    controls = marked & (start >= grid.shape[1])
    if not controls.any():
        raise StudyError(
            f"{show(name)}, named in experimental_controls, marks no untreated unit. It must be 1 for the "
            "randomised controls."
        )
    if treated := int((marked & ~controls).sum()):
        grid.table.note(
            f"{name} also marks {count(treated, 'treated unit')}; only the untreated are randomised controls."
        )
    return controls


def _usable(grid: Grid, starts: Starts, cluster: np.ndarray | None) -> tuple[np.ndarray, tuple[Drop, ...]]:
    """The units that some comparison could use. Each of the others is counted under its first reason."""
    entry = grid.entry()
    reasons = [
        ("no rows in the chosen periods", entry < 0),
        ("treated in the first period", starts.start == 0),
        *starts.unusable.items(),
        (ON_ENTRY, starts.start <= entry),
    ]
    if cluster is not None:
        reasons.append(("cluster missing", np.isnan(cluster)))
    treated = starts.start < grid.shape[1]
    kept = np.ones(grid.shape[0], dtype=bool)
    lost: dict[str, np.ndarray] = {}
    for reason, unusable in reasons:
        lost[reason] = lost.get(reason, False) | (kept & unusable)
        kept &= ~unusable
    return kept, tuple(
        Drop(reason, int((units & treated).sum()), int((units & ~treated).sum()))
        for reason, units in lost.items()
        if units.any()
    )


def _check_cohorts(data: Data, timeline: Timeline, start: np.ndarray, drops: tuple[Drop, ...]) -> None:
    name = show(data.cohort or data.treatment)
    n_cohorts = np.count_nonzero(np.bincount(start[start < len(timeline.kept)]))
    if not len(start) or (not n_cohorts and any(drop.n_treated for drop in drops)):
        losses = [f"{count(drop.n_treated + drop.n_controls, 'unit')} ({drop.reason})" for drop in drops]
        fix = (
            "be 0 before a unit's start, not 1 in all of its rows"
            if data.treatment
            else "hold each unit's start"
        )
        raise StudyError(
            f"No treated unit is left after dropping {listing(losses)}. A unit must be seen before it is "
            f"treated. Check {name}, which must {fix}, and that {show(data.unit_name)} follows the same "
            "units over time."
        )
    if n_cohorts > MAX_COHORTS:
        raise StudyError(
            f"{name} gives {n_cohorts:,} cohorts, and the limit is {MAX_COHORTS:,}. Use coarser periods, "
            "such as months in place of days."
        )
