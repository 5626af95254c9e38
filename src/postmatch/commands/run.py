"""postmatch run STUDY.yaml"""

import argparse
import sys
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s STUDY.yaml [--cores N] [--config KEY=VALUE ...] [Snakemake flags]"
    parser.epilog = "Any other flag goes to Snakemake: --dry-run, --forceall, --profile slurm and so on."
    parser.add_argument("study", type=Path, metavar="STUDY.yaml", help="the study file")
    parser.add_argument("--cores", "-c", type=_cores, metavar="N", help="how many to use (default: all)")
    parser.add_argument(
        "--config",
        "-C",
        nargs="+",
        action="extend",
        default=[],
        metavar="KEY=VALUE",
        help="change the study for this run, as in: output=results/trial 'matching={neighbors: 4}'",
    )


def _cores(text: str) -> str:
    if text != "all" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"'{text}' is neither a number above 0 nor 'all'")
    return text


def main(args: argparse.Namespace) -> int:
    from postmatch.pipeline.resources.shortage import advice
    from postmatch.pipeline.resources.watching import with_memory_advice

    return with_memory_advice(lambda: _run(args), lambda: advice(None))


def _run(args: argparse.Namespace) -> int:
    from postmatch._helpers.resources import resource_path
    from postmatch.pipeline.launch.flags import runs_no_jobs
    from postmatch.pipeline.launch.snakemake_run import run_snakemake
    from postmatch.pipeline.launch.study_run import start_run
    from postmatch.pipeline.snakefile import PREPARED

    flags = args.snakemake_flags
    with start_run(args.study, args.config) as run:
        if run.is_finished and not flags:
            print("Nothing to be done: the results are up to date.", file=sys.stderr)
        else:
            snakefile, logs = resource_path("Snakefile"), run.output / "logs"
            status = run_snakemake(snakefile, run.cache.folder, {PREPARED: True}, args.cores, flags, logs)
            if status or runs_no_jobs(flags):
                return status
        if run.is_finished:
            print(f"\n{run.final_summary()}")
        else:
            print("The flags stopped the workflow before the report was written.", file=sys.stderr)
    return 0
