"""Finding the study's columns among a file's."""

import fnmatch
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from postmatch._helpers.wording import Problems, fold, listing, nearest, printable, show
from postmatch.errors import StudyError
from postmatch.study import Data, Study
from postmatch.study.expressions import parse
from postmatch.study.step_mistakes import how_to_write, in_yaml


def covariate_roles(study: Study) -> dict[str, str]:
    """The columns of `Panel.columns`, each with the first key that names it."""
    correction = study.estimation.bias_correction
    keys = {
        "covariates": study.matching.covariates,
        "lags": list(study.matching.lags),
        "bias_correction": correction if isinstance(correction, list) else [],
        "exact": study.matching.exact,
        "differ": study.matching.differ,
    }
    roles: dict[str, str] = {}
    for key, names in keys.items():
        for name in names:
            roles.setdefault(name, key)
    return roles


class Selection:
    """Tells a reader which columns to read: by default, all that have a name of their own."""

    def __init__(self, data: Data) -> None:
        self.data = data
        self.names: list[str] = []
        self.headers: list[str] = []

    def remember(self, headers: Sequence[str]) -> None:
        """Keep the file's names. A reader may ask again, with only the columns that it was told to read."""
        if not set(headers) < set(self.headers):
            self.headers = [*headers]

    def choose(self, headers: Sequence[str]) -> dict[str, int]:
        """The position of each column to read, by the name that it will go by."""
        self.remember(headers)
        names = [header.strip() for header in headers]
        counts = Counter(names)
        return {name: position for position, name in enumerate(names) if name and counts[name] == 1}


class StudySelection(Selection):
    """The columns that a study names.

    Once `choose` has run, `outcomes` has the patterns expanded, and `absent` a message for each column that
    is not there. Unless it gives the panel its shape, that is left to be reported with any other problem.
    """

    def __init__(self, study: Study) -> None:
        super().__init__(study.data)
        keys = ("time", "cohort", "treatment", "cluster", "weights", "experimental_controls")
        named = {name: key for key in keys if (name := getattr(study.data, key))}
        named.pop(study.data.unit_name, None)  # The cluster may be the unit.
        self._structure = dict.fromkeys(study.data.unit_columns, "unit") | named
        self._roles = self._structure | covariate_roles(study)
        self._roles |= {name: "subgroups" for name in study.estimation.subgroups if name not in self._roles}
        self.names = [*self._roles, *study.data.outcomes]
        self.outcomes: list[str] = []
        self.absent: list[str] = []

    def choose(self, headers: Sequence[str]) -> dict[str, int]:
        self.remember(headers)
        index = Headers(headers, keywords=self.data.path is None)
        problems = Problems()
        positions: dict[str, int] = {}
        for name, key in self._roles.items():
            with problems.gathering():
                positions[name] = index.find(name, key)

        structure = {positions[name] for name in self._structure if name in positions}
        spelling = {position: name for name, position in positions.items()}
        outcomes: dict[int, str] = {}
        for entry in self.data.outcomes:
            with problems.gathering():
                if fold(entry) in index.folded or not set(entry) & set("*?["):
                    outcomes.setdefault(index.find(entry, "outcomes"), entry)
                    continue
                for name in index.matching(entry, structure):
                    position = index.find(name, "outcomes")
                    outcomes.setdefault(position, spelling.get(position, name))
        shape = {*self.data.unit_columns, self.data.time, self.data.cohort or self.data.treatment}
        if not shape <= set(positions):
            problems.raise_any()
        self.outcomes, self.absent = list(outcomes.values()), problems.messages
        return positions | {name: position for position, name in outcomes.items()}


class Headers:
    """A file's column names, among which case and stray spaces do not matter."""

    def __init__(self, headers: Sequence[str], keywords: bool = False) -> None:
        self.keywords = keywords
        self.names = [header.strip() for header in headers]
        self.folded: dict[str, list[int]] = defaultdict(list)
        for position, name in enumerate(self.names):
            self.folded[fold(name)].append(position)

    def candidates(self, name: str) -> list[int]:
        alike = self.folded.get(fold(name), [])
        return [position for position in alike if self.names[position] == name.strip()] or alike

    def find(self, name: str, key: str) -> int:
        """`key` is what names the column. An expression has none."""
        found = self.candidates(name)
        named = f"{show(name)}, named in {key}" if key else show(name)
        if len(found) > 1:
            raise StudyError(
                f"{named}{',' * bool(key)} could be column "
                f"{' or '.join(str(position + 1) for position in found[:5])}. Rename or remove all but one."
            )
        if not found:
            quotes = "" if key else " If it is text, put it in quotes."
            raise StudyError(f"There is no column {named}. {self._hint(name, key)}{quotes}")
        return found[0]

    def matching(self, pattern: str, structure: set[int]) -> list[str]:
        wanted = fold(pattern)
        found = [
            name
            for position, name in enumerate(self.names)
            if name and position not in structure and fnmatch.fnmatchcase(fold(name), wanted)
        ]
        if not found:
            raise StudyError(
                f"No column fits the pattern {show(pattern)} in outcomes. {self._hint(pattern, 'outcomes')}"
            )
        return found

    def _hint(self, name: str, key: str) -> str:
        parts = name.replace(",", " ").replace("+", " ").split()
        if len(parts) > 1 and all(fold(part) in self.folded for part in parts):
            return f"For several columns, write a list: [{', '.join(parts)}]."
        if name[:2] in ("i.", "c.") and fold(name[2:]) in self.folded:
            return f"Write {show(name[2:])}, and list it in categorical too if its numbers are categories."
        if key and (step := self._derivation(name, key)):
            return step
        if close := nearest(name, filter(None, self.names)):
            return f"Did you mean {show(close)}?"
        named = [show(name) for name in self.names if name]
        return f"The columns are {listing(named, 15)}." if named else "The columns have no names."

    def _derivation(self, text: str, key: str) -> str | None:
        """For an expression given as a column, such as log(sales), the step that would make it."""
        try:
            tree = parse(text)
        except StudyError:
            return None
        columns = tree.columns()
        if not tree.parts or not columns or not all(fold(column) in self.folded for column in columns):
            return None
        name = printable("_".join(re.findall(r"\w+", text)), 40)
        expression = printable(text, 200)
        content = (
            f'{{"{name}": {expression!r}}}' if self.keywords else f"\n          {name}: {in_yaml(expression)}"
        )
        step = how_to_write("derive", content, self.keywords).replace(" \n", "\n")
        return f"To compute it, name {name} in {key} and add this step:{step}"
