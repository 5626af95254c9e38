"""From a cleaned panel to the jobs that match and estimate.

A match or an outcome has a key of its own, from all that it depends on. A job is a group of those.
Groups from earlier runs are kept where they still serve, so a new outcome reruns none of the others.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache as cache_results
from typing import Any

import numpy as np

from postmatch.design.plan import MatchRequest
from postmatch.design.planner import Planner
from postmatch.panel.model import Panel
from postmatch.pipeline.cache import Cache, Job, job_name, result_name
from postmatch.pipeline.fingerprints import digest
from postmatch.pipeline.loads import (
    gathered_pairs,
    kept_pairs,
    largest_alternative,
    listed_rows,
    load_of,
    scale_of,
)
from postmatch.pipeline.rules import RULED_STAGES
from postmatch.pipeline.sizing import Scale, Size, drawing_processes
from postmatch.pipeline.stored_panel import Arrays, Description, save_panel
from postmatch.study import Study

_OF_STAGES = ("cluster_names", "subgroups")
_ON_REQUEST = (
    "outcomes",
    "columns",
    "drops",
    "findings",
    "source",
    "sources",
    "always_treated",
    *_OF_STAGES,
    "variants",
)
"""Every other field of the panel goes to every job, so that a new one cannot be lost on the way."""


def plan_jobs(panel: Panel, study: Study, code: str, cache: Cache) -> dict[str, Any]:
    """Store the panel and its jobs, and return the manifest: what the tables are made from."""
    planner = Planner(panel, study)
    planner.require_estimable(panel.outcomes)
    plans = {outcome: planner.plan(outcome) for outcome in panel.outcomes}
    every = [request for plan in dict.fromkeys(plans.values()) for request in plan.requests]
    scale = scale_of(panel, study, len(planner.cohorts), every)
    fanout = _Fanout(panel, study, code, cache, scale)

    fanout.plan_matches(every)
    requests = {outcome: plan.requests for outcome, plan in plans.items()}
    own = [c.request for plan in plans.values() for c in plan.comparisons if c.request]

    distinct = {request.key: request for request in own}.values()
    n_weights, n_pairs = listed_rows(panel, study.matching, distinct)
    loads = {plan: load_of(plan.requests) for plan in set(plans.values())}
    with_gaps = {name for name, values in panel.outcomes.items() if np.isnan(values).any()}

    def sizes(names: Collection[str]) -> dict[str, Size]:
        """Stages that read the same share a job's file, so it has a request for each."""
        if not names:
            listed = {"pairs": n_weights + gathered_pairs(n_pairs, distinct)}
            return {rule: scale.describing(len(distinct), listed.get(rule, 0)) for rule in RULED_STAGES}
        load = max((loads[plans[name]] for name in names), key=lambda load: load.units)
        other = {"alternatives": largest_alternative(study, scale, load, not with_gaps.isdisjoint(names))}
        other["subgroups"] = load if study.estimation.subgroups else None
        return {rule: scale.estimating(rule, len(names), load, other.get(rule)) for rule in RULED_STAGES}

    @cache_results
    def jobs(needs: str, reads: tuple[str, ...]) -> list[str]:
        if needs == "outcomes":
            return fanout.plan_batches(requests, reads, sizes)
        return [fanout.plan_description(own, reads, sizes(()))]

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
            "tables": scale.tabulating(len(plans), len(distinct), n_weights + kept_pairs(n_pairs)),
            "html": scale.reporting(len(plans), len(distinct), n_weights, drawing_processes(len(plans))),
            "pdf": scale.reporting(len(plans), len(distinct), n_weights),
        },
        "files": sorted(fanout.arrays.saved) + [job_name(key) for key in fanout.planned],
    }


def even_groups(items: Sequence[str], limit: int) -> Iterator[Sequence[str]]:
    """The fewest groups of at most `limit` items, as equal in size as they can be."""
    count = math.ceil(len(items) / limit)
    for group in range(count):
        yield items[group * len(items) // count : (group + 1) * len(items) // count]


class _Fanout:
    def __init__(self, panel: Panel, study: Study, code: str, cache: Cache, scale: Scale) -> None:
        self.study, self.code, self.cache = study, code, cache
        self.periods = panel.periods
        self.arrays = Arrays(cache)
        self.stored = save_panel(panel, self.arrays)
        self.earlier = list(cache.earlier_jobs(code))
        self.planned: list[str] = []
        self.match_files: dict[str, str] = {}
        self.scale = scale

    def plan_matches(self, requests: Iterable[MatchRequest]) -> None:
        matching = self.study.matching
        used = {*matching.covariates, *matching.exact, *matching.lags}
        columns = {name: column for name, column in self.stored["columns"].items() if name in used}
        shared = {
            "code": self.code,
            "matching": matching.model_dump(),
            "panel": self._panel_part() | {"columns": columns},
        }
        context = digest(shared)
        waiting = {request.key: request for request in requests}
        for key, job in self.earlier:
            if job.get("context") == context and self.cache.result("match", key).exists():
                for request_key in waiting.keys() & job["requests"].keys():
                    self.match_files[request_key] = result_name("match", key)
                    del waiting[request_key]

        by_cohort = defaultdict(list)
        for request in waiting.values():
            by_cohort[request.cohort].append(request.key)
        for request_keys in by_cohort.values():
            for group in even_groups(request_keys, self.scale.match_limit):
                job = shared | {
                    "context": context,
                    "cohort": str(self.periods[waiting[group[0]].cohort]),
                    "requests": {request_key: self._save(waiting[request_key]) for request_key in group},
                    "size": self.scale.matching(load_of([waiting[own] for own in group])),
                }
                key = self._add(job, [context, group])
                self.match_files |= dict.fromkeys(group, result_name("match", key))

    def plan_batches(
        self,
        requests: Mapping[str, Sequence[MatchRequest]],
        reads: Sequence[str],
        sizes: Callable[[Collection[str]], dict[str, Size]],
    ) -> list[str]:
        shared = self._stage_part(reads)
        context = digest(shared)
        # An outcome's matches follow from its values and the context, so they add nothing to its key.
        waiting = {
            digest([context, name, key, self._always_treated([name]), self._variants([name], reads)]): name
            for name, key in self.stored["outcomes"].items()
        }
        groups = []
        for _, job in self.earlier:
            if "members" in job and waiting.keys() >= set(job["members"]):
                groups.append({member: waiting.pop(member) for member in job["members"]})
        # Outcomes that share their matches go together, so that fewer jobs read each match.
        order = sorted(waiting, key=lambda member: [request.key for request in requests[waiting[member]]])
        for group in even_groups(order, self.scale.batch_limit):
            groups.append({member: waiting[member] for member in group})

        keys = []
        for batch in groups:
            outcomes = {name: self.stored["outcomes"][name] for name in batch.values()}
            matches = self._files(request for name in outcomes for request in requests[name])
            job = shared | {
                "members": list(batch),
                "panel": shared["panel"]
                | {
                    "outcomes": outcomes,
                    "always_treated": self._always_treated(outcomes),
                    "variants": self._variants(outcomes, reads),
                },
                "matches": matches,
                "sizes": sizes(outcomes),
            }
            keys.append(self._add(job, list(batch)))
        return keys

    def plan_description(
        self, requests: Iterable[MatchRequest], reads: Sequence[str], sizes: dict[str, Size]
    ) -> str:
        """The job behind the tables that describe matches and no outcome."""
        shared, matches = self._stage_part(reads), self._files(requests)
        job = shared | {"matches": matches, "sizes": sizes}
        return self._add(job, [shared, list(matches)])

    def _always_treated(self, outcomes: Iterable[str]) -> Description | None:
        """With these outcomes alone, so that another outcome is no reason to run a job again."""
        if (packed := self.stored["always_treated"]) is None:
            return None
        own = {name: packed["fields"]["outcomes"]["mapping"][name] for name in outcomes}
        return {**packed, "fields": packed["fields"] | {"outcomes": {"mapping": own}}}

    def _variants(self, outcomes: Iterable[str], reads: Sequence[str]) -> Description:
        """The named alternatives' panels, with these outcomes alone, for the stages that may need them."""

        def narrowed(packed: Any) -> Any:
            if isinstance(packed, str):
                return packed
            stored = packed["fields"]["outcomes"]["mapping"]
            own = {name: stored[name] for name in outcomes if name in stored}
            return {**packed, "fields": packed["fields"] | {"outcomes": {"mapping": own}}}

        variants = self.stored["variants"]["mapping"] if "robustness" in reads else {}
        return {"mapping": {name: narrowed(packed) for name, packed in variants.items()}}

    def _panel_part(self, *more: str) -> Description:
        return {name: part for name, part in self.stored.items() if name in more or name not in _ON_REQUEST}

    def _stage_part(self, reads: Sequence[str]) -> Job:
        return {
            "code": self.code,
            "study": self.study.model_dump(include=set(reads), exclude={"data": {"path", "outcomes"}}),
            "panel": self._panel_part("columns", "drops", *_OF_STAGES),
        }

    def _files(self, requests: Iterable[MatchRequest]) -> dict[str, str]:
        return {request.key: self.match_files[request.key] for request in requests}

    def _save(self, request: MatchRequest) -> dict[str, Any]:
        units = {"treated": self.arrays.save(request.treated), "pool": self.arrays.save(request.pool)}
        return {"cohort": request.cohort, "read_at": request.read_at, **units}

    def _add(self, job: Job, identity: Any) -> str:
        self.planned.append(self.cache.add_job(job, digest(identity)))
        return self.planned[-1]
