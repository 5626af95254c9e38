"""`postmatch verify`: recompute the hashes of a finished run and name what has changed."""

import argparse
from pathlib import Path

from postmatch.report.verification import verify
from postmatch.report.words import listing, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("output", type=Path, metavar="OUTPUT", help="the folder that holds provenance.json")
    parser.add_argument("--data", type=Path, metavar="FILE", help="the data file, if it has moved")
    parser.add_argument(
        "--strict", action="store_true", help="also fail if the data, or a file that the run wrote, is absent"
    )
    parser.epilog = (
        "The status is 0 if nothing has changed, 1 if something has, and 2 if OUTPUT cannot be read."
    )


def main(args: argparse.Namespace) -> int:
    checks = verify(args.output.parent if args.output.is_file() else args.output, args.data)
    for check in checks:
        status = check.status.upper() if check.failed else check.status
        print(printable(f"{status:<12} {check.name}{': ' * bool(check.detail)}{check.detail}"))
    if foreign := [check.name for check in checks if check.is_foreign]:
        print(f"\nAmong the results, but not written by the run: {printable(listing(foreign, most=8))}.")
    if any(check.status == "edited" for check in checks):
        print("\nThe study file has changed since the run. To see what it gives now, run it again.")
    if failed := [check.name for check in checks if check.failed]:
        print(f"\nChanged or missing since the run: {printable(listing(failed))}.")
        return 1
    absent = printable(listing([check.name for check in checks if check.is_absent], most=8))
    if absent and args.strict:
        print(f"\nNot checked, which --strict does not allow: {absent}.")
        return 1
    print(f"\nNot checked: {absent}." if absent else "\nEvery file that the run wrote is as it was.")
    if checks[0].status == "not checked":
        print("The tables are unchanged. The data was not checked.")
    elif any(check.status == "not checked" and check.name.startswith("joined ") for check in checks):
        print("The data file and the tables are unchanged. A joined file was not checked.")
    else:
        print("The data and the tables are unchanged.")
    return 0
