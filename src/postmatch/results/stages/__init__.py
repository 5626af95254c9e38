"""The list of stages: each module here declares one, as `STAGE`.

`Result`'s attributes, the cache's keys and the workflow's rules all follow from it. Snakemake reads it
in every job, so a module imports its statistics only when it runs.
"""

import importlib
import pkgutil

from postmatch.results.stage import FINDINGS, Stage, Table

_DECLARED: list[Stage] = [
    importlib.import_module(f"{__name__}.{module.name}").STAGE for module in pkgutil.iter_modules(__path__)
]
STAGES = {stage.name: stage for stage in _DECLARED}
TABLES: dict[str, Table] = {
    table.name: table for table in (*(table for stage in _DECLARED for table in stage.tables), FINDINGS)
}
COLUMNS = {name: tuple(table.columns) for name, table in TABLES.items()}
