"""postmatch simulate"""

import argparse
import shutil
import zipfile
from collections.abc import Callable
from pathlib import Path

from postmatch.errors import StudyError

BATCH_SIZE = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Any other flag goes to Snakemake."
    parser.add_argument(
        "--reps",
        type=_at_least(2),
        metavar="N",
        help="draws of each design (default: 2,000 for most, up to 20,000)",
    )
    parser.add_argument(
        "--cores", "-c", type=_at_least(1), metavar="N", help="how many to use (default: all)"
    )
    parser.add_argument(
        "--output", type=Path, default=Path("results/simulation"), metavar="DIR", help="default: %(default)s"
    )
    parser.add_argument("--seed", type=_at_least(0), default=0, metavar="N", help="default: %(default)s")
    parser.add_argument(
        "--designs",
        nargs="+",
        metavar="NAME",
        help="designs, or the groups paper, coverage, hard, power, methods, field, weights, gaps and "
        "warnings (default: all)",
    )


def _at_least(smallest: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < smallest:
            raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from {smallest} up")
        return int(text)

    return whole_number


def main(args: argparse.Namespace) -> int:
    from postmatch._helpers.resources import resource_path
    from postmatch.pipeline.cache.fingerprints import code_digest, digest
    from postmatch.pipeline.launch.flags import runs_no_jobs
    from postmatch.pipeline.launch.snakemake_run import run_snakemake
    from postmatch.pipeline.locks import only_run
    from postmatch.pipeline.publish.output import Output
    from postmatch.pipeline.simulation_steps import SUMMARY
    from postmatch.simulation.designs import select

    designs, output = select(args.designs), args.output.absolute()
    code = code_digest("analysis")
    batches = f"draws/{code}/{args.seed}"
    inputs = [
        f"{batches}/{design.name}_{first}_{min(first + BATCH_SIZE, reps)}.npy"
        for design in designs
        for reps in [args.reps or design.default_reps]
        for first in range(0, reps, BATCH_SIZE)
    ]
    run = digest([code_digest("report"), inputs])
    config = {
        "code": code,
        "seed": args.seed,
        "batches": batches,
        "inputs": inputs,
        "report": f"reports/{run}.zip",
    }

    _refuse_a_study_folder(Output(output).written, output)
    Output(output).require_free(["report.html", "tables/simulation.csv", "tables/targets.csv"])
    work = output / "work" / "postmatch-simulation"
    work.mkdir(parents=True, exist_ok=True)
    with only_run(work, output):
        snakefile, flags = resource_path("workflow") / "simulate.smk", args.snakemake_flags
        status = run_snakemake(snakefile, work, config, args.cores, flags, output / "logs")
        if status or runs_no_jobs(flags):
            return status
        archive = work / config["report"]
        notes = Output(output).publish(run, [archive])
        with zipfile.ZipFile(archive) as stored:
            print(stored.read(SUMMARY).decode(), *notes, f"Report: {args.output / 'report.html'}", sep="\n")
        for stale in (folder for folder in (work / "draws").iterdir() if folder.name != code):
            shutil.rmtree(stale)
        for stale in (path for path in archive.parent.iterdir() if path != archive):
            stale.unlink()
    return 0


def _refuse_a_study_folder(written: dict[str, list[str]], output: Path) -> None:
    if "tables/effects.csv" in written:
        raise StudyError(f"{output} holds the results of a study. Give --output another folder.")
