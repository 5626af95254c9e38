"""postmatch example NAME DIR"""

import argparse
import re
import shlex
from pathlib import Path

from postmatch._helpers.resources import resource_path
from postmatch.errors import StudyError

EXAMPLES = {"county": "config.yaml", "nsw": "nsw.yaml", "paper": "paper.yaml", "tutorial": "tutorial.yaml"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        choices=[*EXAMPLES, "displacement"],
        metavar="NAME",
        help="county (minimum wages and teen employment), nsw (job training), paper (simulated), "
        "tutorial (raw files) or displacement (a simulated register of workers)",
    )
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder to copy it into")


def main(args: argparse.Namespace) -> int:
    from postmatch.pipeline.files import atomic

    if args.folder.exists() and not args.folder.is_dir():
        raise StudyError(f"{args.folder} is a file. Name a folder to copy the example into.")
    files = _displacement() if args.name == "displacement" else _stored(args.name)
    copies = {args.folder / name: content for name, content in files.items()}
    missing = [target for target in copies if not (target.exists() or target.is_symlink())]
    for target, content in copies.items():
        if target not in missing and not (target.is_file() and target.read_bytes() == content):
            raise StudyError(f"{target} exists and is not the example's. Move it, or name another folder.")
    for target in missing:
        with atomic(target) as file:
            file.write(copies[target])
    print(f"Copied {', '.join(files)} to {args.folder}. Next:")
    print(
        f"  postmatch {'check' if args.name == 'tutorial' else 'run'} {shlex.quote(str(next(iter(copies))))}"
    )
    return 0


def _stored(name: str) -> dict[str, bytes]:
    """An example's files by name, its study first."""
    from postmatch.study.loading import load_study
    from postmatch.study.preparation import Join

    source = resource_path("config") / EXAMPLES[name]
    schemas = re.findall(r"\$schema=([\w.-]+)$", source.read_text(encoding="utf-8"), re.MULTILINE)
    loaded = load_study(source)
    files = [loaded.data.path, *(step.join.path for step in loaded.prepare if isinstance(step, Join))]
    beside = [*(Path(str(file)).name for file in files), "SOURCES.md", *schemas]
    return {f"{name}.yaml": source.read_bytes()} | {
        file: source.with_name(file).read_bytes() for file in beside
    }


def _displacement() -> dict[str, bytes]:
    import numpy as np

    from postmatch.simulation.register import EXAMPLE, STUDIES, Register

    stored = [*(EXAMPLE / f"{name}.yaml" for name in STUDIES), EXAMPLE / "README.md"]
    stored.append(resource_path("config") / "study.schema.json")
    records = Register().draw(np.random.default_rng(0)).records
    register = records.to_csv(index=False, lineterminator="\n").encode()
    return {file.name: file.read_bytes() for file in stored} | {"simulated_register.csv": register}
