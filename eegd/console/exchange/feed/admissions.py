"""Puts what the hospital says of a baby in the baby's record.

The hospital's latest word on each fact is kept with its time. So an old message undoes no newer
one, and a fact that is only said again undoes nothing that a person has typed since.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal, TypeAlias

import msgspec
from sqlalchemy import Connection, bindparam, insert, select, update

from eegd.console.erasure.tombstones import erased_ids
from eegd.console.exchange.feed.adt import MERGES, REGISTRATIONS, Notice
from eegd.console.exchange.feed.told import DETAILS, NAME_PARTS, Told, told_in, with_fact
from eegd.console.exchange.hl7v2.segments import FieldError
from eegd.console.programme import changes, merged, merging, register
from eegd.console.programme.record import HOSPITAL, EntryKind
from eegd.console.storage import tables
from eegd.console.storage.sites import SiteNames

Outcome: TypeAlias = Literal["baby", "other", "unborn", "erased"]

_GENERATION = timedelta(3653)
"""Someone who was born this long before a record began is not its baby, and may be the mother."""

_NOT_ITS_BABY = "The hospital gives this id to someone far older. Check that it is the baby's own."
_CANCELLED = "The hospital cancelled an admission. If there is no such baby, close the record."

_babies, _entries, _admissions = tables.babies, tables.entries, tables.admissions
_RECORD = (
    select(*_babies.c["state", "first_day", "details", "site"], _admissions.c.told)
    .outerjoin(_admissions, _admissions.c.baby_id == _babies.c.id)
    .where(_babies.c.id == bindparam("own"))
)
_UPDATE = update(_admissions).where(_admissions.c.baby_id == bindparam("own"))


def outcome_of(connection: Connection, notice: Notice, is_baby: bool = False) -> Outcome:
    """Whom a notice is about. It writes nothing, and raises `FieldError` if that is unclear.

    `is_baby` is a person's word that a patient without a birth date is one.
    """
    named, problem = _named(notice)
    if erased_ids(connection, named, simulated=False) & set(named[:1]):
        return "erased"
    if not (is_known := bool(register.ids_of(connection, named, simulated=False))):
        if notice.event == "A11" or notice.is_baby is False:
            return "other"
        if notice.is_baby is None and not is_baby:
            if notice.event in REGISTRATIONS:
                raise problem or notice.error(
                    "PID-7", "without a birth date, this may be a baby", 101
                )
            if not problem:
                return "other"
    if problem:
        raise problem
    # A death, a discharge or a merge of a known baby does not wait for a birth date to be mended.
    is_urgent = is_known and (notice.event not in REGISTRATIONS or _tells_of_death(notice))
    if not is_urgent and notice.is_unborn:
        if notice.event == "A05":
            return "unborn"
        raise notice.error("PID-7", "the birth date is in the future")
    return "baby"


def take(connection: Connection, notice: Notice) -> None:
    """Store a notice whose outcome is `baby`. Call it in `Database.write_in_turn`."""
    if (gone := notice.merged_patient) and gone != notice.patient:
        _merge(connection, notice, gone)
    own = register.open_records(connection, [notice.patient], simulated=False)[notice.patient]
    admission = _Admission(connection, notice, baby_id := own)
    if admission.row.state == "no-baby":
        baby_id = changes.kept_records(connection, [own]).get(own, own)
        retired, admission = admission, _Admission(connection, notice, baby_id)
        dates = {register.details_of(e.row.details).birth_date for e in (retired, admission)}
        is_another = notice.birth_date and any(dates) and notice.birth_date not in map(str, dates)
        if is_another and baby_id != own:  # A temporary id may have been given out again.
            raise notice.error("PID-3", "the id is retired, and had another birth date", 205)
    if admission.is_far_older:
        admission.note_once(_NOT_ITS_BABY)
        return
    admission.take_birth_order()
    admission.take_details(is_own_id=baby_id == own)
    admission.take_discharge()
    admission.take_death()
    if notice.event == "A11":
        admission.note("comment", _CANCELLED)
    admission.save()
    register.refresh(connection, [baby_id])


@dataclass
class _Admission:
    """One notice on its way into one record."""

    connection: Connection
    notice: Notice
    baby_id: int

    def __post_init__(self) -> None:
        self.row = self.connection.execute(_RECORD, {"own": self.baby_id}).one()
        self.told, self.order = told_in(self.row.told), self.notice.order

    @property
    def is_far_older(self) -> bool:
        began = self.row.first_day
        return bool(began and self.notice.was_born_before(date.fromisoformat(began) - _GENERATION))

    def take_birth_order(self) -> None:
        """Twins under one id would count as one baby. Only an update may correct the order."""
        given, said = self.notice.birth_order, self._said("birth_order")
        if given and said not in ("", given) and self.notice.event not in ("A08", "A31", *MERGES):
            raise self.notice.error("PID-25", "a twin of another birth order has this id", 205)
        self._is_news("birth_order", given)

    def take_details(self, is_own_id: bool) -> None:
        """A message under an id that was merged away only fills gaps, as its name may be old."""
        connection, notice, stored = self.connection, self.notice, self.row
        old = details = register.details_of(stored.details)
        given = {"name": notice.name, "birth_date": notice.birth_date, "contact": notice.contact}
        given["site"] = self._site(stored.site or "")
        replaced = []
        for fact, value in given.items():
            now, was = str(getattr(old, fact) or ""), self._said(fact)
            if (now and not is_own_id) or not self._is_news(fact, value):
                continue
            if value or now == was:  # A null deletes only what the hospital itself gave.
                details = with_fact(details, fact, value or "")
                if now not in ("", value) and (now != was or fact in ("birth_date", "site")):
                    replaced.append(
                        f"The {DETAILS[fact]} is now {value or 'unknown'}. It was {now}."
                    )
        if is_own_id or not old.name:
            self._is_news(NAME_PARTS, "\n".join(notice.name_parts) or None)
        if notice.is_in_intensive_care and self._is_news("intensive_care", "yes"):
            details = msgspec.structs.replace(details, intensive_care=True)
            replaced += ["Ticked: Intensive care."] * (not old.intensive_care)
        if details != old:
            register.set_details(connection, {self.baby_id: details})
        if replaced:
            self.note("comment", " ".join(replaced))

    def take_discharge(self) -> None:
        notice, last = self.notice, self.told.get("discharged")
        if notice.event == "A01" and last and last.value:
            is_later = last.order.was_recorded_before(self.order)
            if not is_later or str(notice.admitted or date.max) < last.value:
                return  # It is the admission that the discharge has ended, and no new one.
        if self._is_news("discharged", notice.discharged):
            own = update(_babies).filter_by(id=self.baby_id)
            self.connection.execute(own.values(discharged=notice.discharged or None))

    def take_death(self) -> None:
        """The hospital can take back only a death that it told of itself."""
        was = self._said("death")
        now = _death(self.notice, was)
        if not self._is_news("death", now) or bool(now) == bool(was):
            return
        if now:
            self.note("died", "", self.notice.day_of_death)
            return
        former = merged.former_ids(self.connection, [self.baby_id]).get(self.baby_id, {})
        own = update(_entries).filter_by(kind="died", actor=HOSPITAL, withdrawn_by=None)
        own = own.where(_entries.c.baby_id.in_([self.baby_id, *former]))
        self.connection.execute(own.values(withdrawn_by=HOSPITAL))

    def note(self, kind: EntryKind, note: str, day: date | None = None) -> None:
        entry = changes.NewEntry(kind, day or date.today(), note, HOSPITAL)
        changes.store_entry(self.connection, self.baby_id, entry)

    def note_once(self, note: str) -> None:
        own = select(_entries.c.id).filter_by(baby_id=self.baby_id, note=note)
        if self.connection.execute(own).first() is None:
            self.note("comment", note)

    def save(self) -> None:
        told = msgspec.json.encode(self.told).decode()
        if self.row.told is None:
            self.connection.execute(insert(_admissions), {"baby_id": self.baby_id, "told": told})
        else:
            self.connection.execute(_UPDATE, {"own": self.baby_id, "told": told})

    def _site(self, present: str) -> str | None:
        """Only a bed moves a baby, and never from a site to a place that is on no site's list."""
        if not (site := self.notice.site) or (present and not self.notice.has_bed_facility):
            return None
        names = SiteNames(self.connection)
        return names.find(site) or (None if names.find(present) else site)

    def _said(self, fact: str) -> str:
        return self.told[fact].value if fact in self.told else ""

    def _is_news(self, fact: str, value: str | None) -> bool:
        """Keep the hospital's word unless a newer one is known, and say whether it differs."""
        last = self.told.get(fact)
        if value is None or (last and self.order.is_before(last.order)):
            return False
        self.told[fact] = Told(value, self.order)
        return value != (last.value if last else "")


def _named(notice: Notice) -> tuple[list[str], FieldError | None]:
    """The ids that can be read, the patient's own first, and why any other cannot."""
    named: list[str | None] = []
    try:
        named.append(notice.patient)
        named.append(notice.merged_patient)
    except FieldError as error:
        return list(filter(None, named)), error
    return list(filter(None, named)), None


def _tells_of_death(notice: Notice) -> bool:
    return bool(notice.is_dead or notice.has_expired)


def _death(notice: Notice, was: str) -> str | None:
    """By what the baby is known to have died: `PID`, `PV1` or both. It is "" for alive.

    Registration may go on saying N in PID-30 after a ward has recorded a death in PV1-36. An N
    beside the death is that default, so a later N takes nothing back.
    """
    if notice.has_expired:
        return "PV1" if notice.is_dead is False else "PID PV1"
    if notice.is_dead:
        return "PID PV1" if "PV1" in was else "PID"
    if was == "PV1":
        return "" if notice.has_expired is False else None
    is_cancelled = notice.event == "A13" and was != "PID"
    return "" if notice.is_dead is False or is_cancelled else None


def _merge(connection: Connection, notice: Notice, gone_patient: str) -> None:
    """Both ids get a record, so that a result that comes later under the old one is not astray."""
    if erased_ids(connection, [gone_patient], simulated=False):
        return
    patients = [gone_patient, notice.patient]
    known = register.ids_of(connection, patients, simulated=False).values()
    ids = register.open_records(connection, patients, simulated=False)
    gone, named = ids[gone_patient], ids[notice.patient]
    if (old := _Admission(connection, notice, gone)).is_far_older:
        raise notice.error("PID-7", "a baby would be merged into someone far older")
    paths = merged.merges_from(connection, [gone, named])
    survivor = paths[named][-1].kept if named in paths else named
    if gone in paths:
        if paths[gone][-1].kept == survivor:
            return
        raise notice.error("MRG-1", "this id has already been merged into another", 205)
    if survivor == gone:
        last = _Admission(connection, notice, named).told.get("merged")
        if last and notice.order.is_before(last.order):
            return
        survivor = named
    merging.merge(connection, gone, survivor, set(ids.values()) - set(known))
    kept = _Admission(connection, notice, survivor)
    for fact, told in old.told.items():
        # The survivor has gained the other's death and discharge, so it can lose them again.
        if told.value and not (fact in kept.told and kept.told[fact].value) and fact != "merged":
            kept.told[fact] = told
    old.told["merged"] = Told("yes", notice.order)
    old.save()
    kept.save()
