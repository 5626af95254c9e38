"""postmatch init DATA"""

import argparse
import json
import re
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

from postmatch._helpers.wording import count, naming, show
from postmatch.errors import StudyError

if TYPE_CHECKING:
    from postmatch.data.guessing import Guess

_COMMENT_COLUMN = 34


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("data", nargs="?", type=Path, metavar="DATA", help="the panel, in any supported format")
    what.add_argument("--schema", action="store_true", help="print the study file's JSON schema instead")
    parser.add_argument("--sheet", help="a workbook's sheet or an R file's data frame, by name or position")
    parser.add_argument("--encoding", help="the file's text encoding, such as cp1251")
    parser.add_argument("--header-row", metavar="N", help="the row with the column names, counted from 1")
    parser.epilog = "To keep the draft: postmatch init panel.csv > study.yaml"


def main(args: argparse.Namespace) -> int:
    if args.schema:
        from postmatch.study.json_schema import study_schema

        print(study_schema(), end="")
        return 0

    from postmatch.data.files import read_table
    from postmatch.data.guessing import guess_roles
    from postmatch.data.selection import Selection
    from postmatch.study.loading import study_from_keywords

    options = {key: value for key in ("sheet", "encoding", "header_row") if (value := getattr(args, key))}
    # Only the options matter here. The names stand in for those that are yet to be guessed.
    data = study_from_keywords(unit="unit", time="time", cohort="cohort", outcomes="*", **options).data
    with naming(args.data):
        table = read_table(args.data, Selection(data))
        if len(table.columns) < 2 or not table.n_rows:
            raise StudyError(
                "No table with column names and rows was found. Check the file, or give --header-row."
            )
    guess = guess_roles(table)
    draft = _draft(args.data, options, guess, list(table.columns))
    # A redirected console on Windows has a narrow encoding, and an escape reads back as the same letter.
    print(draft if _can_print(draft) else draft.encode("ascii", "backslashreplace").decode())
    if guess.n_ending:  # The draft usually goes to a file.
        print(f"{_ending(guess)} Choose data.reversals in the draft before you run it.", file=sys.stderr)
    return 0


def _can_print(text: str) -> bool:
    return text.isascii() or (sys.stdout.encoding or "").lower().replace("-", "") == "utf8"


def _scalar(text: str) -> str:
    """Quoted unless any YAML reader would take it for the same text."""
    reserved = text.lower() in ("null", "true", "false", "yes", "no", "on", "off", "y", "n")
    if re.fullmatch(r"[A-Za-z_/][\w./-]*", text, re.ASCII) and not reserved:
        return text
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in quoted)


def _list(names: list[str]) -> str:
    return f"[{', '.join(map(_scalar, names))}]"


def _line(key: str, value: str | None, comment: str = "", active: bool = True) -> str:
    text = f"  {'' if active else '# '}{key}: {value or ''}"
    return f"{text:<{_COMMENT_COLUMN - 2}}  # {comment}" if comment else text.rstrip()


def _role(key: str, names: list[str], meaning: str, active: bool = True) -> str:
    if not names:
        return _line(key, None, f"FILL IN: {meaning}" if active else meaning, active)
    others = f"; or {', '.join(map(_scalar, names[1:4]))}" if names[1:] else ""
    return _line(key, _scalar(names[0]), meaning + others, active)


def _comment(text: str, indent: str = "") -> list[str]:
    plain = "".join(letter if letter.isprintable() else " " for letter in text)
    start = f"{indent}# "
    return textwrap.wrap(plain, 110, initial_indent=start, subsequent_indent=start, break_on_hyphens=False)


def _others(what: str, names: list[str], indent: str = "  ") -> list[str]:
    return _comment(f"{what}: {_list(names)}", indent) if names else []


def _ending(guess: "Guess") -> str:
    return f"The treatment {show(guess.treatments[0])} goes back to 0 in {count(guess.n_ending, 'unit')}."


def _reversals(guess: "Guess") -> list[str]:
    """Left blank: the two answer different questions, and no data can say which is meant."""
    if not guess.n_ending:
        return []
    return [
        _line("reversals", None, "CHOOSE first_start or episodes"),
        *_comment(f"{_ending(guess)} If that is a mistake, correct the data. If not:", "  "),
        "  #   first_start  the effect of having begun, whether or not treatment lasts",
        "  #   episodes     the effect of each switch from 0 to 1, against units of the same recent history",
    ]


def _column_names(columns: list[str]) -> list[str]:
    """Names that are mostly numbers, and not the years of a wide file, are a first row of data."""
    numbers = [name for name in columns if re.fullmatch(r"-?\d*[.,]?\d+", name)]
    if 2 * len(numbers) <= len(columns) or all(re.fullmatch(r"(19|20)\d+", name) for name in numbers):
        return []
    return [_line("column_names", None, "FILL IN, and use them below: the first row looks like data", False)]


def _steps(guess: "Guess") -> list[str]:
    steps = [f"  - keep: {_expression(guess.keep)}"] if guess.keep else []
    if guess.derive:
        steps += ["  - derive:", *(f"      {_scalar(k)}: {_expression(v)}" for k, v in guess.derive.items())]
    if keys := guess.collapse:
        steps += [
            "  - collapse:",
            "    " + _line("by", _list(keys["by"])),
            "    " + _role("weights", keys["weights"], "the people's survey weights", bool(keys["weights"])),
            "    " + _line("adjust", "[]", "traits to hold fixed, such as [age, female]", False),
            "    "
            + _role(
                "sampling_unit",
                keys["sampling_unit"],
                "what people were drawn in",
                bool(keys["sampling_unit"]),
            ),
        ]
    lines = [line for remark in guess.remarks for line in _comment(remark)]
    lines += ["prepare:", *steps] if steps else []
    if guess.unit and guess.time and not guess.cohorts and not guess.treatments:
        from postmatch.study.expressions import in_expression

        rule = f"{in_expression(guess.unit)} in [UNITS] & {in_expression(guess.time)} >= START"
        lines += _comment("No column was found that gives the treatment. Make one like this, or join one.")
        lines += ["# prepare:"] * (not steps) + ["#   - derive:", f"#       treated: {_expression(rule)}"]
    return [*lines, ""] if lines else []


def _expression(text: str) -> str:
    return text if re.fullmatch(r"""[A-Za-z_][\w ()\[\]=&>*+/."'-]*""", text, re.ASCII) else _scalar(text)


def _draft(path: Path, options: dict[str, str], guess: "Guess", columns: list[str]) -> str:
    by_treatment = bool(guess.treatments) and (not guess.cohorts or guess.n_ending > 0)
    treatment = "1 while a unit is treated" if guess.n_ending else "1 from the start on"
    is_guess = (guess.cohorts or guess.treatments) and not guess.start_is_sure
    doubt = "CHOOSE, as this is a guess; " if is_guess else ""
    cohort = f"{doubt * (not by_treatment)}the first treated period; 0 or blank for never"
    treatment = f"{doubt * by_treatment}in place of cohort: {treatment}"
    placed = {*guess.unit_columns, guess.time, *guess.cohorts[:1], *guess.treatments[:1], *guess.outcomes}
    placed.update(guess.covariates, guess.clusters[:4], guess.experimental[:1], guess.weights[:4])
    placed.update(guess.other_outcomes, guess.other_covariates, *guess.collapse.values())
    others = [name for name in columns if name not in placed]
    outcomes = "the numbers that change over time; keep your outcomes"
    if guess.other_outcomes:
        outcomes = "CHOOSE your outcomes from these and the ones below"
    lines = [
        "# A draft, guessed from the columns. Read each line, then run `postmatch check` on this file.",
        *_others("Columns that are not used below", others, ""),
        f"title: {_scalar(path.name.split('.')[0] or 'Study')}",
        "",
        *_steps(guess),
        "data:",
        _line("path", _scalar(path.as_posix()), "from the folder of this file"),
        *(_line(key, _scalar(value)) for key, value in options.items()),
        *_column_names(columns),
        _line("unit", _list(guess.unit_columns), "the columns that together identify units")
        if guess.member
        else _role("unit", guess.unit_columns, "the column that identifies units"),
        _role("time", [guess.time] if guess.time else [], "the column of periods"),
        *[_line("day_first", None, "FILL IN: true if 01/02/2004 is in February")] * guess.needs_day_first,
        _role("cohort", guess.cohorts, cohort, not by_treatment),
        _role("treatment", guess.treatments, treatment, by_treatment),
        *_reversals(guess),
        _line("outcomes", _list(guess.outcomes), outcomes if guess.outcomes else "FILL IN"),
        *_others("Other numbers that change over time", guess.other_outcomes),
        _role("cluster", guess.clusters, "the level at which treatment was assigned", guess.cluster_is_sure),
        _role("weights", guess.weights, "sampling or population weights", False),
        _role("experimental_controls", guess.experimental, "1 for randomised controls", False),
        "",
        "matching:",
        _line("covariates", _list(guess.covariates), "those fixed over time; keep what predicts trends"),
        *_others("Also fixed over time, but less likely to serve", guess.other_covariates),
        _line("categorical", "[]", "covariates whose numbers are codes; text always is"),
        _line("exact", "[]", "columns in which a control must equal its treated unit"),
        _line("lags", "{}", "pre-period values to match on, such as {sales: 2}"),
        _line("method", "mahalanobis", "or propensity, exact, cem, entropy, doubly_robust, ..."),
        _line("neighbors", "1"),
        _line("controls", "never", "or not_yet, to use units that are treated later"),
        "",
        "estimation:",
        _line("baseline", "mean", "of the pre-periods; or last"),
        _line("window", "{pre: null, post: null}", "periods kept around each start; null keeps all"),
        _line("incomplete", "keep", "the outcomes have gaps; drop would use only the units without any")
        if guess.has_gaps
        else _line("incomplete", "drop", "or keep, to use units with gaps in the outcome"),
        _line("bias_correction", "true"),
        _line("level", "0.95"),
        "",
        "report:",
        _line("labels", "{}", "the words to show for a column, such as {emp: Employment}"),
    ]
    return "\n".join(lines)
