"""Numbered weeks. Software disagrees on where they begin, so each rule is tried unless one is known."""

from datetime import datetime, timedelta
from typing import Literal

WeekRule = Literal["stata", "iso", "sunday"]
"""Week 1 begins on 1 January; or on the Monday, or the Sunday, that is on or before 4 January."""
_RULES: tuple[WeekRule, ...] = ("stata", "iso", "sunday")


def _first_day(year: int, rule: WeekRule) -> datetime:
    if rule == "stata":
        return datetime(year, 1, 1)
    fourth = datetime(year, 1, 4)
    return fourth - timedelta((fourth.weekday() + (rule == "sunday")) % 7)


def first_days(year: int, week: int, rule: WeekRule | None) -> set[datetime]:
    """The days on which a week could begin."""
    return {_first_day(year, each) + timedelta(weeks=week - 1) for each in ([rule] if rule else _RULES)}


def weeks_holding(day: datetime, rule: WeekRule | None) -> set[tuple[int, int]]:
    """The years and weeks in which a day could lie."""
    found = set()
    for each in [rule] if rule else _RULES:
        year = next(year for year in range(day.year + 1, 0, -1) if _first_day(year, each) <= day)
        week = (day - _first_day(year, each)).days // 7 + 1
        found.add((year, min(week, 52) if each == "stata" else week))
    return found
