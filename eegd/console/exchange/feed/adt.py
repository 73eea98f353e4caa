"""Reads what an ADT message says of each patient. It knows nothing of the records."""

import calendar
import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property

from eegd.console.exchange.feed.told import Order
from eegd.console.exchange.hl7v2.charsets import UNREADABLE
from eegd.console.exchange.hl7v2.config import Hl7Config
from eegd.console.exchange.hl7v2.segments import FieldError, Message, Segment
from eegd.console.programme.changes import LONGEST_TEXT
from eegd.errors import EegdError
from eegd.patients import checked_id, exact_id

REGISTRATIONS = ("A01", "A04", "A05", "A08", "A28", "A31")
MERGES = ("A18", "A34", "A36", "A40", "A47")
EVENTS = (*REGISTRATIONS, *MERGES, "A02", "A03", "A06", "A07", "A11", "A13")
"""The events that can change a record. All others are only acknowledged."""

MOST_PATIENTS = 100

_NEWBORN = ("N", "NB", "NEWBORN")
_EXPIRED = ("20", "40", "41", "42", "EXP", "EXPIRED", "DIED")
"""PV1-36: the codes of HL7's table 0112 for a death, and the usual words."""

_PLACEHOLDER_YEAR = 1901
_CLOCK_SLACK_S = 86_400
_TIME = re.compile(r"(\d{4}(?:\d\d){0,5})(?:\.\d+)?(Z|[+-]\d{4})?", re.ASCII)
_ISO_TIME = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ].*)?", re.ASCII)


@dataclass(frozen=True)
class _Time:
    """One of HL7's times, which may stop at any part from the year on."""

    digits: str
    zone: str

    @property
    def last_day(self) -> date:
        """The latest day that it can mean. It is the day as written, whatever the zone."""
        year, month = int(self.digits[:4]), int(self.digits[4:6] or 12)
        return date(year, month, int(self.digits[6:8] or calendar.monthrange(year, month)[1]))

    @property
    def day(self) -> date | None:
        return self.last_day if len(self.digits) >= 8 else None

    def seconds(self, zone: str = "") -> float:
        """Without a zone of its own it is in this one, or else in the console's."""
        digits, zone = self.digits + "0101000000"[len(self.digits) - 4 :], self.zone or zone
        return datetime.strptime(digits + zone, "%Y%m%d%H%M%S" + "%z" * bool(zone)).timestamp()


class Notice:
    """What a message says of one patient. A fact is None if the message is silent on it.

    The facts that decide whose record changes, or whether a baby is alive, raise `FieldError`
    if they cannot be read. Each is read only when asked for, so an adult's faults are no error.
    """

    def __init__(
        self, message: Message, group: list[Segment], config: Hl7Config, heard_s: float
    ) -> None:
        self._message, self._config, self._heard_s = message, config, heard_s
        self._pid, self._kin = group[0], [each for each in group if each.name == "NK1"]
        self._visit, self._merge = (message.first(name, group) for name in ("PV1", "MRG"))
        self.event = event_of(message)

    @cached_property
    def order(self) -> Order:
        """When the hospital recorded this, and when it was sent. A later notice prevails."""
        sent = _lenient(self._message.header, 7)
        times = [_lenient(self._message.first("EVN"), 2), sent]
        zone = sent.zone if sent else ""
        starts = [(each.seconds(zone), len(each.digits)) for each in times if each]
        spans = [(at_s, at_s + 59 * (digits == 12)) for at_s, digits in starts if digits >= 12]
        # A time far in the future would shut out every later message.
        known = [each for each in spans if each[0] < self._heard_s + _CLOCK_SLACK_S]
        known = known or [(self._heard_s, self._heard_s)]
        return Order(known[0], known[-1])

    @cached_property
    def patient(self) -> str:
        return self._id_in(self._pid, 3)[0]

    @property
    def merged_patient(self) -> str | None:
        """The id that a merge does away with. None if it changes an id of another kind."""
        if self.event not in MERGES:
            return None
        if not self._merge.name:
            raise FieldError("MRG", "a merge needs this segment", 100, self._pid.sequence)
        has_list = any(self._merge.text(1, repeat=n) for n in self._merge.repeats(1))
        field = 1 if has_list or not self._merge.text(4) else 4
        patient, kind = self._id_in(self._merge, field)
        kinds = {self._pid.text(3, 5, repeat=n).upper() for n in self._pid.repeats(3)}
        is_other = kind and kind in kinds and kind != self._id_in(self._pid, 3)[1]
        return None if is_other else patient

    @property
    def is_surely_a_baby(self) -> bool:
        return _lenient(self._pid, 7) is not None and bool(self.is_baby)

    def was_born_before(self, day: date) -> bool:
        born = _lenient(self._pid, 7)
        return born is not None and born.last_day < day

    @property
    def birth_date(self) -> str | None:
        born = _lenient(self._pid, 7)
        if born and born.day and born.day <= self._tomorrow:
            return born.day.isoformat()
        return "" if self._pid.is_null(7) else None

    @property
    def birth_order(self) -> str | None:
        number = self._pid.text(25).lstrip("0")
        return number if number.isdecimal() else None

    @property
    def is_unborn(self) -> bool:
        born = _time(self._pid, 7)
        return born is not None and born.seconds() > self._heard_s + _CLOCK_SLACK_S

    @cached_property
    def is_baby(self) -> bool | None:
        """By the age when the message was sent, or else by signs of a birth. None if unclear."""
        if born := _time(self._pid, 7):
            sent = self._day_of(min(self.order.sent_s[0], self._heard_s))
            return (sent - born.last_day).days <= self._config.oldest_days
        is_newborn = any(self._visit.text(field).upper() in _NEWBORN for field in (4, 10))
        return True if is_newborn or self._mothers_ids or self.is_in_intensive_care else None

    @property
    def name(self) -> str | None:
        """The legal name or else the first, with the given names first."""
        return _plain(" ".join(self.name_parts)) or ("" if self._pid.is_null(5) else None)

    @property
    def name_parts(self) -> tuple[str, ...]:
        """That name's given, further and family names, or nothing."""
        pid = self._pid
        repeats = sorted(pid.repeats(5), key=lambda n: pid.text(5, 7, repeat=n) != "L")
        names = (tuple(_plain(pid.text(5, part, repeat=n)) for part in (2, 3, 1)) for n in repeats)
        return next(filter(any, names), ())

    @property
    def contact(self) -> str | None:
        """The home's telephone numbers and e-mail addresses, or else those of the next of kin."""
        for segment, field in (self._pid, 13), *((each, 5) for each in self._kin):
            found = (_contact(segment, field, n) for n in segment.repeats(field))
            if contact := _plain(", ".join(dict.fromkeys(filter(None, found)))):
                return contact
        return "" if self._pid.is_null(13) else None

    @property
    def site(self) -> str | None:
        """The site of the patient's bed. The sender's stands in where no bed is given."""
        bed, header = self._visit, self._message.header
        named = [bed.text(3, 4), bed.text(3, 4, 2), header.text(4), header.text(4, 2)]
        sites = {facility.casefold(): site for facility, site in self._config.sites.items()}
        own = [each for each in named[:2] if each] or [each for each in named if each]
        mapped = (sites.get(each.casefold()) for each in own)
        return next(filter(None, mapped), _plain(own[0]) if own else None)

    @property
    def has_bed_facility(self) -> bool:
        return bool(self._visit.text(3, 4) or self._visit.text(3, 4, 2))

    @cached_property
    def is_in_intensive_care(self) -> bool:
        """Whether the patient is in such a ward, or has just left one."""
        wards = {ward.casefold() for ward in self._config.intensive_care_wards} - {""}
        return any(self._visit.text(field).casefold() in wards for field in (3, 6))

    @cached_property
    def discharged(self) -> str | None:
        """The day of discharge, or "" if the patient is in hospital after all, or again."""
        if self.event == "A13":
            return ""
        ended, recorded = _lenient(self._visit, 45), self._day_of(self.order.recorded_s[0])
        if self.event == "A03":
            ended = ended or _lenient(self._message.first("EVN"), 6)
            return min((ended and ended.day) or recorded, self._tomorrow).isoformat()
        if ended and ended.day and ended.seconds() <= self._heard_s and self.event == "A08":
            return ended.day.isoformat()
        return "" if self.event == "A01" else None

    @property
    def admitted(self) -> date | None:
        began = _lenient(self._visit, 44)
        return began.day if began else None

    @property
    def is_dead(self) -> bool | None:
        """What PID says. PID-30 prevails over a date that was left in PID-29."""
        if (flag := self._pid.text(30).upper()) in ("Y", "YES", "N", "NO"):
            return flag[0] == "Y"
        if _time(self._pid, 29):
            return True
        if flag not in ("", "U", "UNK"):
            raise self._pid.error(30, "the death indicator is Y or N", 103)
        return False if self._pid.is_null(29) or self._pid.is_null(30) else None

    @property
    def has_expired(self) -> bool | None:
        """What PV1 says of how the visit ended."""
        if self.event == "A13" or self._visit.is_null(36):
            return False
        return code.upper() in _EXPIRED if (code := self._visit.text(36)) else None

    @property
    def day_of_death(self) -> date:
        died = _lenient(self._pid, 29) or _lenient(self._visit, 45)
        return min((died and died.day) or self._day_of(self.order.recorded_s[0]), date.today())

    def error(self, field: str, problem: str, code: int = 102) -> FieldError:
        return FieldError(field, problem, code, self._pid.sequence)

    @property
    def _tomorrow(self) -> date:
        """The sender may be in a zone in which it is that day already."""
        return date.fromtimestamp(self._heard_s) + timedelta(1)

    @cached_property
    def _mothers_ids(self) -> set[str]:
        return {self._pid.text(21, repeat=n) for n in self._pid.repeats(21)} - {""}

    def _day_of(self, at_s: float) -> date:
        """The day of a message's time, or of its arrival if that time is before the birth.

        Some senders put the same time in every message.
        """
        born = _lenient(self._pid, 7)
        is_stale = born is not None and born.seconds() > at_s + _CLOCK_SLACK_S
        return date.fromtimestamp(self._heard_s if is_stale else at_s)

    def _id_in(self, segment: Segment, field: int) -> tuple[str, str]:
        """The id of the configured type, or else the first, and its type."""
        config = self._config
        ids = []
        for n in segment.repeats(field):
            issuer = {segment.text(field, 4, part, n) for part in (1, 2)} - {""}
            is_foreign = config.id_authority and issuer and config.id_authority not in issuer
            if (text := segment.text(field, repeat=n)) and not is_foreign:
                ids.append((text, segment.text(field, 5, repeat=n).upper()))
        if not ids:
            whose = f" from {config.id_authority}" if config.id_authority else ""
            raise segment.error(field, f"there is no patient id{whose}", 101)
        ids = [each for each in ids if each[1] == config.id_type.upper()] or ids
        if not (own := [each for each in ids if each[0] not in self._mothers_ids]):
            raise segment.error(field, "the id is the mother's, as in PID-21")
        patient, kind = own[0]
        if UNREADABLE in patient:
            raise segment.error(field, "the id is not in the character set of MSH-18")
        try:
            return exact_id(checked_id(patient)), kind
        except EegdError as error:
            raise segment.error(field, str(error)) from None


def event_of(message: Message) -> str:
    """The trigger event of an ADT message, or "" for a message of another type."""
    header = message.header
    if not (kind := header.text(9).upper()):
        raise header.error(9, "the message type is missing", 101)
    if not kind.startswith("ADT"):
        return ""
    if not (event := header.text(9, 2) or kind[4:] or message.first("EVN").text(1)):
        raise header.error(9, "the event is missing, both here and in EVN-1", 101)
    return event.upper()


def notices_of(message: Message, config: Hl7Config, heard_s: float) -> list[Notice]:
    """One for each PID of an event that can change a record."""
    if any(each.name == "MSH" for each in message.segments[1:]):
        raise FieldError("MSH", "each message needs a frame of its own", 100, 2)
    if (event := event_of(message)) not in EVENTS:
        return []
    starts = [at for at, each in enumerate(message.segments) if each.name == "PID"]
    if not starts:
        raise FieldError("PID", "the segment is missing", 100)
    if len(starts) > (most := MOST_PATIENTS if event in MERGES else 1):
        raise FieldError("PID", f"this event has at most {most} of these", 100, most + 1)
    ends = [*starts[1:], len(message.segments)]
    groups = [message.segments[start:end] for start, end in zip(starts, ends, strict=True)]
    if len(groups) == 1:  # Some senders put MRG or PV1 before PID.
        groups[0] += message.segments[: starts[0]]
    return [Notice(message, group, config, heard_s) for group in groups]


def _time(segment: Segment, field: int) -> _Time | None:
    """None for an empty field, and for a date that only fills one, such as 19000101."""
    text = segment.text(field)
    if iso := _ISO_TIME.fullmatch(text):
        text = "".join(iso.groups())
    if not text.strip("0"):
        return None
    try:
        if not (found := _TIME.fullmatch(text)):
            raise ValueError
        own = _Time(found[1], found[2] or "")
        if not _PLACEHOLDER_YEAR < own.last_day.year < 9999:
            return None
        own.seconds()
    except ValueError:
        raise segment.error(field, "this is not a date of the form YYYYMMDD[HHMM]") from None
    return own


def _lenient(segment: Segment, field: int) -> _Time | None:
    try:
        return _time(segment, field)
    except FieldError:
        return None


def _contact(segment: Segment, field: int, repeat: int) -> str:
    whole, email, country, area, local, unformatted = (
        segment.text(field, part, repeat=repeat) for part in (1, 4, 5, 6, 7, 12)
    )
    number = local and f"{country and '+' + country.lstrip('+')} {area} {local}".strip()
    return ", ".join(filter(None, (whole or number or unformatted, email)))


def _plain(text: str) -> str:
    """One line without control characters, as long as a detail may be."""
    words = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split()
    return " ".join(words)[:LONGEST_TEXT].strip()
