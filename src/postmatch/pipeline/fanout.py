"""From a cleaned panel to the jobs that match and estimate.

A match or an outcome has a key of its own, from all that it depends on. A job is a group of those.
Groups from earlier runs are kept where they still serve, so a new outcome reruns none of the others.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache as cache_results
from typing import Any

from postmatch.data.prepare.conditions import condition_name
from postmatch.design.plan import MatchRequest
from postmatch.design.planner import Planner
from postmatch.panel.model import Panel
from postmatch.pipeline.cache import Cache, Job, job_name, result_name
from postmatch.pipeline.cache.fingerprints import digest
from postmatch.pipeline.cache.packing import pack
from postmatch.pipeline.cache.stored_panel import Arrays, Description, save_panel
from postmatch.pipeline.resources.formula import job_size
from postmatch.pipeline.resources.sizing import Size
from postmatch.pipeline.rules import RULED_STAGES
from postmatch.study import Study
from postmatch.study.alternatives import MOST_OUTCOMES_TO_FIT

_FOR_STAGES_ONLY = ("cluster_names", "subgroups", "conditions")
_ONLY_WHERE_NEEDED = (
    "outcomes",
    "columns",
    "drops",
    "findings",
    "source",
    "sources",
    "always_treated",
    "survey",
    *_FOR_STAGES_ONLY,
    "variants",
)
"""Every other field of the panel goes to every job, so that a new one cannot be lost on the way."""


def plan_jobs(panel: Panel, study: Study, code: str, cache: Cache) -> dict[str, Any]:
    """Store the panel and its jobs, and return the manifest: what the tables are made from."""
    planner = Planner(panel, study)
    planner.require_estimable(panel.outcomes)
    plans = {outcome: planner.plan(outcome) for outcome in panel.outcomes}
    requests = {outcome: plan.requests for outcome, plan in plans.items()}
    reported = {c.request.key: c.request for plan in plans.values() for c in plan.comparisons if c.request}
    fanout = _Fanout(panel, study, code, cache)
    fanout.plan_matches(request for plan in dict.fromkeys(plans.values()) for request in plan.requests)

    @cache_results
    def jobs(needs: str, reads: tuple[str, ...]) -> list[str]:
        if needs == "outcomes":
            return fanout.plan_batches(requests, reads)
        return [fanout.plan_description(reported.values(), reads)]

    return {
        "panel": {
            name: part
            for name, part in fanout.stored.items()
            if name not in ("columns", "always_treated", "variants")
        },
        "parts": [
            result_name(name, key)
            for name, stage in RULED_STAGES.items()
            for key in jobs(stage.needs, stage.reads)
        ],
        "sizes": {
            rule: job_size(rule, panel, study, reported.values(), len(plans))
            for rule in ("tables", "html", "pdf", "stacked")
        },
        "columns": fanout.stored["columns"],
        "matches": {key: fanout.match_files[key] for key in reported},
        "files": sorted(fanout.arrays.saved) + [job_name(key) for key in dict.fromkeys(fanout.planned)],
    }


def even_groups(items: Sequence[str], limit: int) -> Iterator[Sequence[str]]:
    """The fewest groups of at most `limit` items, as equal in size as they can be."""
    count = math.ceil(len(items) / limit)
    for group in range(count):
        yield items[group * len(items) // count : (group + 1) * len(items) // count]


def _with_only(outcomes: Iterable[str], packed: Any) -> Any:
    """A packed panel without its other outcomes, so that those are no reason to run a job again."""
    if not isinstance(packed, dict):
        return packed
    stored = packed["fields"]["outcomes"]["mapping"]
    kept = {name: stored[name] for name in outcomes if name in stored}
    return {**packed, "fields": packed["fields"] | {"outcomes": {"mapping": kept}}}


class _Fanout:
    def __init__(self, panel: Panel, study: Study, code: str, cache: Cache) -> None:
        self.panel, self.study, self.code, self.cache = panel, study, code, cache
        self.arrays = Arrays(cache)
        self.stored = save_panel(panel, self.arrays)
        self.earlier = list(cache.earlier_jobs(code))
        self.planned: list[str] = []
        self.match_files: dict[str, str] = {}
        # Jobs are large, because each spends a second or two on its imports.
        self.matches_per_job = max(1, min(64, 2_000_000 // len(panel.units)))
        self.outcomes_per_job = max(1, min(32, 80_000_000 // (len(panel.units) * len(panel.periods))))

    def plan_matches(self, requests: Iterable[MatchRequest]) -> None:
        matching = self.study.matching
        used = {*matching.covariates, *matching.exact, *matching.lags, *matching.differ, *matching.max_gap}
        columns = {name: column for name, column in self.stored["columns"].items() if name in used}
        shared = {
            "code": self.code,
            "matching": matching.model_dump(),
            "panel": self._panel_part(*["outcomes"] * matching.fits_outcome) | {"columns": columns},
        }
        context = digest(shared)
        waiting = {request.key: request for request in requests}
        for key, job in self.earlier:
            if job.get("context") == context and self.cache.result("match", key).exists():
                for request_key in waiting.keys() & job["requests"].keys():
                    self.match_files[request_key] = result_name("match", key)
                    del waiting[request_key]
                    self.planned.append(key)

        by_cohort = defaultdict(list)
        for request in waiting.values():
            by_cohort[request.cohort].append(request.key)
        for request_keys in by_cohort.values():
            for group in even_groups(request_keys, self.matches_per_job):
                job = shared | {
                    "context": context,
                    "cohort": str(self.panel.periods[waiting[group[0]].cohort]),
                    "requests": {request_key: self._save(waiting[request_key]) for request_key in group},
                    "size": job_size("match", self.panel, self.study, [waiting[key] for key in group]),
                }
                key = self._add(job, [context, group])
                self.match_files |= dict.fromkeys(group, result_name("match", key))

    def plan_batches(self, requests: Mapping[str, Sequence[MatchRequest]], reads: Sequence[str]) -> list[str]:
        shared = self._stage_part(reads)
        context = digest(shared)
        # An outcome's matches follow from its values and the context, so they add nothing to its key.
        waiting = {
            digest([context, name, key, self._of_outcomes([name], reads)]): name
            for name, key in self.stored["outcomes"].items()
        }
        groups = []
        for _, job in self.earlier:
            if "members" in job and waiting.keys() >= set(job["members"]):
                groups.append({member: waiting.pop(member) for member in job["members"]})
        # Outcomes that share their matches go together, so that fewer jobs read each match.
        order = sorted(waiting, key=lambda member: [request.key for request in requests[waiting[member]]])
        for group in even_groups(order, self.outcomes_per_job):
            groups.append({member: waiting[member] for member in group})

        keys = []
        for batch in groups:
            outcomes = {name: self.stored["outcomes"][name] for name in batch.values()}
            matches = self._files(request for name in outcomes for request in requests[name])
            most_matches = max((requests[name] for name in outcomes), key=len)
            job = shared | {
                "members": list(batch),
                "panel": shared["panel"] | {"outcomes": outcomes} | self._of_outcomes(outcomes, reads),
                "matches": matches,
                "sizes": self._sizes("outcomes", most_matches, len(batch)),
            }
            keys.append(self._add(job, list(batch)))
        return keys

    def plan_description(self, requests: Collection[MatchRequest], reads: Sequence[str]) -> str:
        """The job behind the tables that describe matches and no outcome."""
        shared, matches = self._stage_part(reads), self._files(requests)
        job = shared | {"matches": matches, "sizes": self._sizes("matches", requests)}
        return self._add(job, [shared, list(matches)])

    def _sizes(self, needs: str, requests: Collection[MatchRequest], n_outcomes: int = 0) -> dict[str, Size]:
        """Stages that read the same share a job's file, so it has a request for each."""
        rules = [rule for rule, stage in RULED_STAGES.items() if stage.needs == needs]
        return {rule: job_size(rule, self.panel, self.study, requests, n_outcomes) for rule in rules}

    def _of_outcomes(self, outcomes: Collection[str], reads: Sequence[str]) -> Description:
        """The parts of the panel that have something for each outcome, without the other outcomes'."""
        variants = self.stored["variants"]["mapping"] if "robustness" in reads else {}
        named, sources = (
            {
                *outcomes,
                *self.panel.columns,
                *self.panel.subgroups,
                *map(condition_name, self.panel.conditions),
            },
            self.stored["sources"]["mapping"],
        )
        return {
            "has_many_outcomes": "robustness" in reads and len(self.panel.outcomes) > MOST_OUTCOMES_TO_FIT,
            "always_treated": _with_only(outcomes, self.stored["always_treated"]),
            "survey": _with_only(outcomes, self.stored["survey"]),
            "variants": {
                "mapping": {name: _with_only(outcomes, packed) for name, packed in variants.items()}
            },
            "sources": {"mapping": {name: sources[name] for name in sources if name in named}},
        }

    def _panel_part(self, *more: str) -> Description:
        return {
            name: part for name, part in self.stored.items() if name in more or name not in _ONLY_WHERE_NEEDED
        }

    def _stage_part(self, reads: Sequence[str]) -> Job:
        return {
            "code": self.code,
            "study": self.study.model_dump(include=set(reads), exclude={"data": {"path", "outcomes"}}),
            "panel": self._panel_part("columns", "drops", *_FOR_STAGES_ONLY),
        }

    def _files(self, requests: Iterable[MatchRequest]) -> dict[str, str]:
        return {request.key: self.match_files[request.key] for request in requests}

    def _save(self, request: MatchRequest) -> dict[str, Any]:
        units = {"treated": self.arrays.save(request.treated), "pool": self.arrays.save(request.pool)}
        fitted_to = pack(request.fitted_to, self.arrays.save)
        return {"cohort": request.cohort, "read_at": request.read_at, "fitted_to": fitted_to, **units}

    def _add(self, job: Job, identity: Any) -> str:
        self.planned.append(self.cache.add_job(job, digest(identity)))
        return self.planned[-1]
