"""Reads a column of dates as people write them. It never guesses between day and month."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

from eegd.errors import EegdError

ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}

_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_AFTER_CLOCK = (
    r"(?: ?(?:[ap]\.? ?m\b\.?|[ap]\b|hrs?\b|hours|h\b|uhr|(?:vor|nach)m\b\.?|[fe]m\b))?"
    r"(?: ?(?:z|utc|gmt|[a-z]{1,3}[sde]t|[a-z]+/[a-z_]+)\b)?(?: ?[-+]\d\d?(?::?\d\d)?)?"
    r"(?: [a-z]{1,3}[sde]t\b| utc)?"
)
_DATE_THEN_TIME = re.compile(
    r"(\d{8}|(?:\d+|[a-z]+)[-/., ]*(?:(?<!\d)\d+|(?<![a-z])[a-z]+)[-/., ]*(?<!\d)\d+(?!\d))"
    r"(?:(?:\.? |[-,@_t(]|:(?=\d\d:\d\d:)|at|um|a las|a )*"
    r"(?:\d\d?(?:[:.h-]\d\d){1,2}(?:[.,:]\d+)?|\d{3,6}(?:\.\d+)?|\d\d?(?= ?[aph])|noon|midnight)"
    rf"{_AFTER_CLOCK}(?: ?\(.*\))?\)?)"
)
_CLOCK = re.compile(rf"(?<![\d:])\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?{_AFTER_CLOCK}")
"""A time of day that stands before the date, or inside it."""
_PLACEHOLDER = re.compile(
    r"[0\W_]*|.*\b(?:0000|0001|1753|1800|1899|1900|1901|1904|2999|9999)(?:\d{4})?\b.*"
    r"|1970\W?01\W?01|0?1\W0?1\W1970|99\W99\W99"
)
"""What databases and spreadsheets write where they have no date."""
_LONGEST = 100
_WEEKDAY = re.compile(
    r"^((mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?"
    r"|[a-z]+([dt]ag|di|-feira)|mittwoch|dimanche|lunes|martes|miercoles|jueves|viernes"
    r"|saba[dt]o|domingo|domenica)\b[.,]? *"
)
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b")
_DAY_ZERO = date(1899, 12, 30)
"""A spreadsheet that has lost a date's format shows the days since this one."""


@dataclass(frozen=True)
class Ambiguity:
    """A date that can be read in several ways, none of which the file rules out."""

    cell: str
    readings: dict[str, date]
    """By key of `ORDERS`."""


class DateColumn:
    """The dates of one file. Those that are written alike are taken to have one order."""

    def __init__(self, cells: Iterable[str], order: str | None) -> None:
        """`order` is a person's answer, which is used where the file leaves the order open."""
        self._readings = {cell: _readings(cell) for cell in dict.fromkeys(cells) if cell}
        self._orders: dict[str, set[str]] = defaultdict(lambda: set(ORDERS))
        for cell, readings in self._readings.items():
            if readings:
                self._orders[_shape(cell)] &= readings.keys()
        self.ambiguity = next(filter(None, map(self._ambiguity, self._readings)), None)
        for orders in self._orders.values():
            if order in orders:
                orders &= {order}
        self.is_settled = not any(map(self._ambiguity, self._readings))
        self.undecided = [
            cell
            for cell, readings in self._readings.items()
            if not self._orders[_shape(cell)] and len(set(readings.values())) > 1
        ]
        """The dates that no answer can settle, since those written like them have no one order."""

    def read(self, cell: str) -> date:
        """Raises `EegdError` if the cell is no date, or if it is not certain which."""
        readings = self._readings[cell]
        if not readings:
            raise EegdError(f"{cell[:40]!r} is not a date")
        days = {readings[order] for order in self._orders[_shape(cell)] or readings}
        if len(days) > 1:
            raise EegdError(
                f"{cell!r} can be read in several ways, and the file's dates have no one order; "
                "write them as YYYY-MM-DD"
            )
        return days.pop()

    def _ambiguity(self, cell: str) -> Ambiguity | None:
        orders, readings = self._orders[_shape(cell)], self._readings[cell]
        left = {order: day for order, day in readings.items() if order in orders}
        return Ambiguity(cell, left) if len(set(left.values())) > 1 else None


def is_date(cell: str) -> bool:
    return bool(_readings(cell))


def is_placeholder(cell: str) -> bool:
    """Whether the cell stands for no date, as `1900-01-01` does."""
    return cell.isascii() and bool(_PLACEHOLDER.fullmatch(_bare(cell)))


@lru_cache(4096)
def _bare(cell: str) -> str:
    """A date in lower-case ASCII, without its weekday and its time of day."""
    spaced = re.sub("[年月日\u2010-\u2015]", "-", cell[:_LONGEST].casefold())
    plain = unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode()
    words = " ".join(_FILLER.sub("", _WEEKDAY.sub("", plain.strip(" '"))).split())
    timed = _DATE_THEN_TIME.fullmatch(words)
    return timed[1] if timed else " ".join(_CLOCK.sub("", words).split()).strip(", ")


def _shape(cell: str) -> str:
    """How a date is written, whatever its value: `3/4/2026` and `25/12/2026` are alike."""
    return re.sub(r"\d\d?", "0", re.sub(r"[a-z]+", "a", _bare(cell)))


def _readings(cell: str) -> dict[str, date]:
    """The date that the cell is in each order in which it is one."""
    if is_placeholder(cell):  # It says nothing of the order of the real dates.
        return {}
    bare = _bare(cell)
    if re.fullmatch(r"[34567]\d{4}([.,]\d+)?", bare):
        return dict.fromkeys(ORDERS, _DAY_ZERO + timedelta(int(bare[:5])))
    readings = {}
    for order in ORDERS:
        parts = re.findall(r"\d+|[a-z]+", bare)
        if re.fullmatch(r"\d{8}", bare):
            cuts = (0, 4, 6, 8) if order == "ymd" else (0, 2, 4, 8)
            parts = [bare[cuts[at] : cuts[at + 1]] for at in range(3)]
        if len(parts) == 3 and (day := _date(**dict(zip(order, parts, strict=True)))):
            readings[order] = day
    if re.search("[a-z]", bare) and "dmy" in readings:  # Nobody writes 26-Dec-03 year first.
        return {"dmy": readings["dmy"]}
    return readings


def _date(y: str, m: str, d: str) -> date | None:
    month = int(m) if m.isdigit() and len(m) <= 2 else _month(m)
    if not (month and y.isdigit() and d.isdigit() and len(y) in (2, 4) and len(d) <= 2):
        return None
    year = int(y) + (2000 if len(y) == 2 else 0)
    try:
        return date(year, month, int(d)) if 1900 <= year < 2100 else None
    except ValueError:
        return None


def _month(word: str) -> int | None:
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, start=1)
        if any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(word) >= 3 and len(months) == 1 else None
