"""The workflow's rules, in order. Those of the stages follow from their list."""

from postmatch.results.stage import Stage
from postmatch.results.stages import STAGES

RULED_STAGES = {name: stage for name, stage in STAGES.items() if stage.needs != "panel"}
_FROM = {"outcomes": "a batch of outcomes with their matches", "matches": "every match"}


def _docstring(stage: Stage) -> str:
    return (
        f"{stage.description} Reads {_FROM[stage.needs]}, and of the study: {', '.join(stage.reads)}. "
        f"Writes: {', '.join(stage.gives)}."
    )


JOB_RULES = {
    "match": "Match one cohort to its controls, once for all the outcomes that leave the same units.",
    **{name: _docstring(stage) for name, stage in RULED_STAGES.items()},
    "tables": "Join what the stages wrote, add the findings and write the CSV files.",
    "html": "From the tables, write the pages, figures, Word file and workbook, and provenance.json.",
    "pdf": "From the page for print, write the PDF, or without Pango a line on how to get it.",
    "stacked": "From the panel and every match, write the stacked data, if the study asks for it.",
}
"""The docstring of each rule between the checkpoint `clean` and the local rule `publish`."""
RULES = ("clean", *JOB_RULES, "publish")
