"""The jobs and the memory that a study will need, from its plan alone."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from postmatch._helpers.threads import available_cores
from postmatch._helpers.wording import count, show
from postmatch.panel.model import Panel
from postmatch.pipeline.cache import Cache, Job
from postmatch.pipeline.fanout import plan_jobs
from postmatch.pipeline.fingerprints import digest
from postmatch.pipeline.memory import savings
from postmatch.pipeline.sizing import Size, cleaning_size
from postmatch.study import Study
from postmatch.study.preparation import joined_paths

_MANY_LEVELS = 50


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
    reports = ["html", *["pdf"] * ("pdf" in study.report.formats)]
    return [
        ("clean", cleaning_size(*files)),
        *(("match", job["size"]) for job in cache.jobs.values() if "requests" in job),
        *((part.parent.name, cache.jobs[part.stem]["size"]) for part in map(Path, manifest["parts"])),
        ("tables", manifest["sizes"]["tables"]),
        *((rule, manifest["sizes"]["report"]) for rule in reports),
    ]


def describe_needs(panel: Panel, study: Study) -> list[str]:
    jobs, cores = first_run(panel, study), available_cores()
    rules = Counter(rule for rule, _ in jobs)
    rule, largest = max(jobs, key=lambda job: job[1]["mem_mb"])
    side_by_side = [size for name, size in jobs if name not in ("clean", "tables", "html", "pdf")]
    at_once = max(1, cores // min(size["threads"] for size in side_by_side))
    together = max(largest["mem_mb"], sum(sorted(size["mem_mb"] for size in side_by_side)[-at_once:]))
    categories = [
        f"Match on {show(name)} in matching.exact, or merge its {len(column.levels):,} levels."
        for name, column in panel.columns.items()
        if name in study.matching.covariates and column.levels and len(column.levels) > _MANY_LEVELS
    ]
    return [
        f"Jobs: {len(jobs) + 1:,} in a first run, with {rules['match']:,} for matching, and the outcomes in "
        f"{rules['estimate']:,} {'batch' if rules['estimate'] == 1 else 'batches'}.",
        f"Memory: allow about {_gigabytes(largest['mem_mb'])} for the largest job ({rule}), and "
        f"{_gigabytes(together)} for a run on {count(cores, 'core')}.",
        "To need less:",
        *(f"  {line}" for line in (*categories, *savings(study.model_dump()))),
    ]


def _gigabytes(megabytes: int) -> str:
    return f"{megabytes / 1024:,.1f} GB"
