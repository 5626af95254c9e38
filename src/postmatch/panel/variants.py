"""The same file as a named alternative reads it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from postmatch.errors import StudyError
from postmatch.panel.model import Panel, Source
from postmatch.study import Study
from postmatch.study.alternatives import changed, data_keys, named
from postmatch.study.preparation import Keep


def with_variants(panel: Panel, study: Study, read: Callable[[Study], Panel]) -> Panel:
    """Other columns are read in a pass of their own, so that nothing in them can change the main study."""
    variants: dict[str, Panel | str] = {}
    done: list[tuple[Any, Panel | str]] = []
    for name, changes in named(study).items():
        own = changed(study, changes)
        if changes.get("keep"):
            own = own.model_copy(update={"prepare": (*study.prepare, Keep(keep=str(changes["keep"])))})
        if (keys := data_keys(own)) == data_keys(study):
            continue
        found = next((variant for theirs, variant in done if theirs == keys), None)
        variants[name] = found or _read_variant(panel, own, read)
        done.append((keys, variants[name]))
    return replace(panel, variants=variants)


def _read_variant(main: Panel, study: Study, read: Callable[[Study], Panel]) -> Panel | str:
    data = study.data.model_copy(update={"outcomes": list(main.outcomes)})
    try:
        panel = read(study.model_copy(update={"data": data}))
    except StudyError as error:
        return f"The data cannot be read with these keys: {' '.join(str(error).split())}"
    differing = {
        name: values
        for name, values in panel.outcomes.items()
        if not np.array_equal(values, main.outcomes[name], equal_nan=True)
    }
    return replace(panel, outcomes=differing, findings=(), source=Source(), sources={}, always_treated=None)


def panel_for(main: Panel, name: str, study: Study) -> Panel:
    """The panel of the alternative `name`, whose study this is."""
    variant = main.variants.get(name)
    if isinstance(variant, str):
        raise StudyError(variant)
    if variant is None:
        return replace(main, weights=None) if study.data.weights is None and main.weights else main
    own = variant.outcomes
    return replace(
        variant, outcomes=_Outcomes(main, lambda key: own[key] if key in own else main.outcomes[key])
    )


class _Outcomes(Mapping[str, np.ndarray]):
    """The outcomes of `panel`, each made when it is asked for. Only the latest is kept."""

    def __init__(self, panel: Panel, make: Callable[[str], np.ndarray]) -> None:
        self._names, self._make = list(panel.outcomes), make
        self._latest: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._latest:
            self._latest = {name: self._make(name)}
        return self._latest[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
