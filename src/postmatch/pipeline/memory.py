"""What would lower a study's jobs and memory. For `check`, and for a run that ran out."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from postmatch.pipeline.cache import CURRENT, Cache
from postmatch.pipeline.files import read_json

_FEWER_AT_ONCE = "Run fewer jobs at once, with --cores 1 or --resources mem_mb=N."


def savings(study: Mapping[str, Any]) -> Iterator[str]:
    """Only those that are open to this study. All but the first change what is estimated."""
    matching, estimation = study["matching"], study["estimation"]
    yield _FEWER_AT_ONCE
    if any(section.get("controls") == "not_yet" for section in (matching, estimation)):
        yield "Use `controls: never` or a short estimation.window.post: not_yet matches again at each start."
    yield "Keep fewer periods, with a short estimation.window."
    if matching["neighbors"] > 1:
        yield "Lower matching.neighbors."
    if matching["covariates"]:
        yield "Match on fewer covariates. A category counts once for each of its levels."
    if len(outcomes := study["data"]["outcomes"]) > 1 or any("*" in name for name in outcomes):
        yield "Split the outcomes over several studies: each pattern of gaps is matched apart."


def advice(cache: Cache) -> str:
    """For the study that is running in this cache, if there is one."""
    lines = [_FEWER_AT_ONCE]
    with suppress(OSError, ValueError, KeyError):
        last = cache.job(read_json(cache.folder / CURRENT))
        lines = list(savings(cache.job(last["clean"])["study"]))
    return "\n  ".join(["To need less memory:", *lines])
