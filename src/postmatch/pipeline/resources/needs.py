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
from postmatch.pipeline.resources.formula import DRAWING_MB
from postmatch.pipeline.resources.shortage import savings
from postmatch.pipeline.resources.sizing import SNAKEMAKE_MB, Size, cleaning_size
from postmatch.study import Study
from postmatch.study.preparation import joined_paths

_MANY_LEVELS = 50
_WORKFLOW_MB = 320
"""Of postmatch, Snakemake and the process that jobs are forked from."""
_SHARED_BY_FORKS_MB = 150 if CAN_FORK else 0


class _DryRunCache(Cache):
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
    cache = _DryRunCache()
    manifest = plan_jobs(panel, study, "", cache)
    reports = [
        "html",
        *["pdf"] * ("pdf" in study.report.formats),
        *["stacked"] * bool(study.report.stacked_data),
    ]
    return [
        ("clean", cleaning_size(study, (str(study.data.path), *joined_paths(study.prepare)))),
        *(("match", job["size"]) for job in cache.jobs.values() if "requests" in job),
        *(
            (part.parent.name, cache.jobs[part.stem]["sizes"][part.parent.name])
            for part in map(Path, manifest["parts"])
        ),
        *((rule, manifest["sizes"][rule]) for rule in ("tables", *reports)),
    ]


def job_mb(rule: str, size: Size, cores: int) -> int:
    """What a job is expected to use at most on this machine."""
    forks_without_a_core = max(0, size["threads"] - cores) if rule == "html" else 0
    return size["mem_mb"] - SNAKEMAKE_MB - DRAWING_MB * forks_without_a_core


def run_mb(jobs: list[tuple[str, Size]], cores: int) -> int:
    """If the largest jobs fill the cores, and reach their peaks at once."""
    alone, together, free = 0, 0, cores
    for rule, size in sorted(jobs, key=lambda job: job_mb(job[0], job[1], cores), reverse=True):
        unshared = job_mb(rule, size, cores) - _SHARED_BY_FORKS_MB
        if rule in ("clean", "tables", "html", "pdf"):
            alone = max(alone, unshared)
        elif free > 0:
            together, free = together + unshared, free - size["threads"]
    return _WORKFLOW_MB + max(alone, together)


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
    return [
        f"Jobs: {len(jobs) + 1:,} in a first run, with {rules['match']:,} for matching or weighting, "
        f"and the outcomes in {rules['estimate']:,} {'batch' if rules['estimate'] == 1 else 'batches'}.",
        f"Memory: allow about {_gigabytes(job_mb(rule, largest, cores))} for the largest job ({rule}), and "
        f"{_gigabytes(run_mb(jobs, cores))} for a run on {count(cores, 'core')}. "
        f"On a cluster, the largest request is {_gigabytes(request)}.",
        "To need less:",
        *(f"  {line}" for line in (*categories, *savings(study.model_dump(), rule))),
    ]


def _gigabytes(megabytes: int) -> str:
    return f"{math.ceil(megabytes / 102.4) / 10:,.1f} GB"
