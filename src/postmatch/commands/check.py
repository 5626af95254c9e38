"""postmatch check STUDY.yaml"""

import argparse
import shlex
from contextlib import suppress
from functools import partial
from pathlib import Path

from postmatch.errors import StudyError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY.yaml", help="the study file")


def main(args: argparse.Namespace) -> int:
    from postmatch.pipeline.resources.watching import continue_in_watched_fork, with_memory_advice

    def check() -> int:
        continue_in_watched_fork(advise)
        return _check(args.study)

    advise = partial(_advice, args.study)
    return with_memory_advice(check, advise)


def _advice(path: Path) -> str:
    from postmatch.pipeline.resources.shortage import advice

    settings = None
    with suppress(Exception):  # There may not even be the memory to read the study.
        from postmatch.study.loading import load_study

        settings = load_study(path).model_dump()
    return advice(settings, "clean")


def _check(path: Path) -> int:
    from postmatch.commands.preview import preview
    from postmatch.design.planner import Planner
    from postmatch.panel.loading import load_panel
    from postmatch.pipeline.resources.needs import describe_needs
    from postmatch.study.loading import load_study, salvage_study

    try:
        study = load_study(path)
    except StudyError as mistakes:
        # What is sound in the study is often enough to find the mistakes in the data too.
        if salvaged := salvage_study(path):
            try:
                Planner(load_panel(salvaged), salvaged)
            except StudyError as more:
                raise StudyError(f"{mistakes}\n\nWith the faulty keys left out, also:\n{more}") from None
        raise
    panel = load_panel(study)
    planner = Planner(panel, study)
    print("\n".join(preview(planner)), flush=True)
    planner.require_estimable(panel.outcomes)
    print("", *describe_needs(panel, study), sep="\n")
    print(f"\nThe study can be run: postmatch run {shlex.quote(str(path))}")
    return 0
