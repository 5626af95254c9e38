"""The Jinja environment of the templates in reports/."""

import re
from itertools import count
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, select_autoescape

from postmatch import __version__
from postmatch._helpers.resources import resource_path
from postmatch.report import numbers
from postmatch.report.exhibits import MOST_ROWS_AT_A_GLANCE

_CONTROL_CODES = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def environment() -> Environment:
    """An environment that escapes every value in an HTML template and fails on an unknown name."""
    jinja = Environment(
        loader=FileSystemLoader(resource_path("reports")),
        autoescape=select_autoescape(["html"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        auto_reload=False,
        finalize=_as_shown,
    )
    jinja.globals.update(version=__version__, tables_folder=None, rows_at_a_glance=MOST_ROWS_AT_A_GLANCE)
    jinja.filters.update(fixed=numbers.fixed, whole=numbers.count, percent=numbers.percent)
    return jinja


def _as_shown(value: Any) -> Any:
    """A control code has no glyph, and one in a PDF spoils copying and searching its text."""
    return numbers.typeset(_CONTROL_CODES.sub(" ", value)) if type(value) is str else value


def render(jinja: Environment, template: str, *, for_print: bool = False, **context: Any) -> str:
    """Render a page that extends base.html. Its figures and tables are numbered from 1."""
    counters = {"figure": count(1), "table": count(1)}
    appendix: list[Any] = []

    def set_aside(*table: Any) -> str:
        appendix.append(table)
        return f"A{len(appendix)}"

    return jinja.get_template(template).render(
        for_print=for_print,
        next_number=lambda kind: next(counters[kind]),
        appendix=appendix,
        set_aside=set_aside,
        **context,
    )
