"""postmatch example NAME DIR"""

import argparse
import filecmp
import re
import shlex
from pathlib import Path

from postmatch._helpers.resources import resource_path
from postmatch.errors import StudyError

EXAMPLES = {"county": "config.yaml", "nsw": "nsw.yaml", "paper": "paper.yaml", "tutorial": "tutorial.yaml"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        choices=EXAMPLES,
        metavar="NAME",
        help="county (minimum wages and teen employment), nsw (job training), paper (simulated) "
        "or tutorial (raw files)",
    )
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder to copy it into")


def main(args: argparse.Namespace) -> int:
    from postmatch.pipeline.files import atomic
    from postmatch.study.loading import load_study
    from postmatch.study.preparation import Join

    source = resource_path("config") / EXAMPLES[args.name]
    study = args.folder / f"{args.name}.yaml"
    schemas = re.findall(r"\$schema=([\w.-]+)$", source.read_text(encoding="utf-8"), re.MULTILINE)
    loaded = load_study(source)
    files = [loaded.data.path, *(step.join.path for step in loaded.prepare if isinstance(step, Join))]
    beside = [*(Path(str(file)).name for file in files), "SOURCES.md", *schemas]
    copies = {study: source} | {args.folder / name: source.with_name(name) for name in beside}

    if args.folder.exists() and not args.folder.is_dir():
        raise StudyError(f"{args.folder} is a file. Name a folder to copy the example into.")
    missing = [target for target in copies if not (target.exists() or target.is_symlink())]
    for target, original in copies.items():
        if target not in missing and not (target.is_file() and filecmp.cmp(original, target, shallow=False)):
            raise StudyError(f"{target} exists and is not the example's. Move it, or name another folder.")
    for target in missing:
        with atomic(target) as file:
            file.write(copies[target].read_bytes())
    print(f"Copied {', '.join(target.name for target in copies)} to {args.folder}. Next:")
    print(f"  postmatch {'check' if args.name == 'tutorial' else 'run'} {shlex.quote(str(study))}")
    return 0
