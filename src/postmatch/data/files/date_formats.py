"""The date formats of Stata, SPSS and SAS, which show a number as a date."""

import math
import re
from datetime import datetime, timedelta
from functools import partial

from postmatch.data.time.dates import MONTHS_IN, Date, Grain
from postmatch.data.variable import Clock

_EPOCH, _SPSS_EPOCH = datetime(1960, 1, 1), datetime(1582, 10, 14)
_DAY = 86_400


def _counted(grain: Grain, number: float) -> Date:
    """Stata counts months, quarters, half-years and weeks (52 a year) from the start of 1960."""
    if grain == "week":
        years, week = divmod(math.floor(number), 52)
        return Date(grain, datetime(1960 + years, 1, 1) + timedelta(weeks=week))
    years, month = divmod(math.floor(number) * MONTHS_IN[grain], 12)
    return Date(grain, datetime(1960 + years, month + 1, 1))


def _elapsed(epoch: datetime, seconds: float, grain: Grain, number: float) -> Date:
    return Date(grain, epoch + timedelta(seconds=round(number * seconds)))


def stata_clock(display: str) -> Clock | None:
    """%ty needs none, as it holds the year itself."""
    found = re.match(r"%-?(?:t([cCdwmqh])|d)", display)
    if not found:
        return None
    letter = found[1] or "d"
    if letter in "cCd":
        return partial(_elapsed, _EPOCH, _DAY if letter == "d" else 0.001, "date")
    grains: dict[str, Grain] = {"w": "week", "m": "month", "q": "quarter", "h": "half-year"}
    return partial(_counted, grains[letter])


def sas_or_spss_clock(display: str, is_spss: bool) -> Clock | None:
    """SPSS counts seconds from 1582. SAS counts days from 1960, or seconds for a time of day."""
    name = re.sub(r"[\d.]+$", "", display)
    # SAS's formats for the date part of a datetime, such as DTDATE and E8601DN, count seconds too.
    in_seconds = re.search("^DT|TIME$|AMPM$|8601(D[TNXZ]|LX)$|^NLDATM|^EURDFDT$", name)
    name = name.removeprefix("DT")
    forms: dict[Grain, str] = {
        "year": "YEAR|NLDAT[EM]YR",
        "quarter": "QYR|YYQR?[A-Z]?|NLDAT[EM]YQ[LMS]?",
        "month": "MOYR|MONYY|YYMON|YYMM[A-Z]?|MMYY[A-Z]?|NLDAT[EM]YM[LMNS]?|EURDFMY",
        "date": "[AEJS]?DATE|DATETIME|(DATE|MDY)AMPM|YMDHMS|WKYR|(YYMMDD|DDMMYY|MMDDYY)[A-Z]?|JULIAN|WKDATX"
        "|(WEEK|WORD)DAT[EX]|(E|B|IS)8601(D[ATNXZ]|LX)|NLDAT[EM][LMSW]?|EURDF(D[DET]|WDX|WKX)|MINGUO|NENGO",
    }
    grain = next((grain for grain, form in forms.items() if re.fullmatch(form, name)), None)
    if grain is None:
        return None
    if is_spss:
        return partial(_elapsed, _SPSS_EPOCH, 1, grain)
    return partial(_elapsed, _EPOCH, 1 if in_seconds else _DAY, grain)
