"""The jobs and the memory that a study will need, from its plan alone."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from postmatch._helpers.threads import available_cores
from postmatch._helpers.wording import count, show
from postmatch.panel.model import Panel
from postmatch.pipeline.cache import Cache, Job
from postmatch.pipeline.cache.fingerprints import digest
from postmatch.pipeline.fanout import plan_jobs
from postmatch.pipeline.launch.forking import CAN_FORK
from postmatch.pipeline.resources.file_sizing import cleaning_size
from postmatch.pipeline.resources.shortage import FOR_RULE, savings
from postmatch.pipeline.resources.sizing import BASE_MB, DRAWING_FORK_MB, Size
from postmatch.study import Study
from postmatch.study.method_names import WEIGHTING_METHODS
from postmatch.study.preparation import joined_paths

_MANY_LEVELS = 50
_LIBRARIES_MB = 170
"""Of one process that has imported what a job needs."""
_WORKFLOW_MB = 320
"""Of postmatch, Snakemake and the process that jobs are forked from, whose libraries they share."""
_ALONE = ("clean", "tables", "html", "pdf")


class _Rehearsal(Cache):
    """An empty cache that writes nothing."""

    def __init__(self) -> None:
        super().__init__()
        self.jobs: dict[str, Job] = {}

    def holds(self, name: str) -> bool:
        return True

    def add_job(self, job: Job, key: str | None = None) -> str:
        self.jobs[key := key or digest(job)] = job
        return key

    def earlier_jobs(self, code: str) -> Iterator[tuple[str, Job]]:
        return iter(())


def first_run(panel: Panel, study: Study) -> list[tuple[str, Size]]:
    """The rule and the request of each job but `publish`, by the same planning as in the workflow."""
    cache = _Rehearsal()
    manifest = plan_jobs(panel, study, "", cache)
    files = map(Path, (str(study.data.path), *joined_paths(study.prepare)))
    n_values = panel.source.n_rows * (3 + len(panel.outcomes) + len(panel.columns))
    reports = ["html", *["pdf"] * ("pdf" in study.report.formats)]
    return [
        ("clean", cleaning_size(study, files, n_values)),
        *(("match", job["size"]) for job in cache.jobs.values() if "requests" in job),
        *(
            (part.parent.name, cache.jobs[part.stem]["sizes"][part.parent.name])
            for part in map(Path, manifest["parts"])
        ),
        *((rule, manifest["sizes"][rule]) for rule in ("tables", *reports)),
    ]


def job_mb(rule: str, size: Size, cores: int) -> int:
    """What a job is expected to use at most, without the margin of its request."""
    forks_without_a_core = max(0, size["threads"] - cores) if rule == "html" else 0
    return _LIBRARIES_MB + size["mem_mb"] - BASE_MB - DRAWING_FORK_MB * forks_without_a_core


def run_mb(jobs: list[tuple[str, Size]], cores: int) -> int:
    """If the largest jobs that can share the cores all reach their peaks at once."""
    shared = _LIBRARIES_MB - 15 if CAN_FORK else 0
    alone = max(job_mb(rule, size, cores) - shared for rule, size in jobs if rule in _ALONE)
    others = [(rule, size) for rule, size in jobs if rule not in _ALONE]
    # most[n] is the most memory that jobs on n cores can hold.
    most = [0] * (cores + 1)
    for rule, size in others:
        threads = min(size["threads"], cores)
        for n in range(cores, threads - 1, -1):
            most[n] = max(most[n], most[n - threads] + job_mb(rule, size, cores) - shared)
    return _WORKFLOW_MB + max(alone, most[cores])


def describe_needs(panel: Panel, study: Study) -> list[str]:
    jobs, cores = first_run(panel, study), available_cores()
    rules = Counter(rule for rule, _ in jobs)
    rule, largest = max(jobs, key=lambda job: job_mb(job[0], job[1], cores))
    request = max(size["mem_mb"] for _, size in jobs)
    categories = [
        f"Match on {show(name)} in matching.exact, or merge its {len(column.levels):,} levels."
        for name, column in panel.columns.items()
        if name in study.matching.covariates and column.levels and len(column.levels) > _MANY_LEVELS
    ]
    step = "weighting" if study.matching.method in WEIGHTING_METHODS else "matching"
    own = [FOR_RULE[rule]] if rule in FOR_RULE else []
    return [
        f"Jobs: {len(jobs) + 1:,} in a first run, with {rules['match']:,} for {step}, and the outcomes in "
        f"{rules['estimate']:,} {'batch' if rules['estimate'] == 1 else 'batches'}.",
        f"Memory: allow about {_gigabytes(job_mb(rule, largest, cores))} for the largest job ({rule}), and "
        f"{_gigabytes(run_mb(jobs, cores))} for a run on {count(cores, 'core')}. "
        f"On a cluster, the largest request is {_gigabytes(request)}.",
        "To need less:",
        *(f"  {line}" for line in (*own, *categories, *savings(study.model_dump()))),
    ]


def _gigabytes(megabytes: int) -> str:
    return f"{math.ceil(megabytes / 102.4) / 10:,.1f} GB"
