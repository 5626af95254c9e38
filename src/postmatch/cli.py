"""The `postmatch` command."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

from postmatch import __version__
from postmatch.errors import StudyError

COMMANDS = {
    "run": "turn a study into its tables and report",
    "example": "copy an example study and its data into a folder",
    "init": "print a study file drafted from the columns of a data file",
    "check": "validate a study and show its cohorts and drops, without estimating",
    "verify": "recompute the hashes of a finished run and name what has changed",
    "simulate": "measure bias and coverage on simulated panels",
}
# These start Snakemake, and hand it the flags that they do not know as `args.snakemake_flags`.
FORWARD_FLAGS = ("run", "simulate")


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    """The parser, with the arguments of the chosen command only, so that no other is imported."""
    parser = argparse.ArgumentParser(
        prog="postmatch",
        description="Difference in differences after matching, from a panel file to a report.",
        epilog="To begin: postmatch example county my-study && postmatch run my-study/county.yaml",
    )
    parser.add_argument("--version", action="version", version=f"postmatch {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        if name == chosen:
            module = importlib.import_module(f"postmatch.commands.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(main=module.main)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for success, 2 for a mistake of the user's and 1 otherwise."""
    arguments = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A label that the terminal cannot show must not end a finished run in a traceback.
            stream.reconfigure(errors="backslashreplace")
    parser = build_parser(arguments[0])
    args, unknown = parser.parse_known_args(arguments)
    if unknown and args.command not in FORWARD_FLAGS:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    args.snakemake_flags = unknown
    try:
        status: int = args.main(args)
        sys.stdout.flush()
    except StudyError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        # As in `postmatch init data.csv | head`. Python would flush again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print(
            "Error: postmatch ran out of memory. Free some, or save the data with fewer rows and columns.",
            file=sys.stderr,
        )
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return status
