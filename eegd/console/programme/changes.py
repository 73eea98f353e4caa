"""What people change in a record: its details, its entries, and whose a test is."""

import time
import zlib
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from datetime import date

import msgspec
from sqlalchemy import Connection, insert, select, update

from eegd.console.programme import merged, register
from eegd.console.programme.audiograms import babies_tests
from eegd.console.programme.diagnosis import Diagnosis
from eegd.console.programme.record import CONFIRMED, RISKS, SITE_CHANGED, Details, EntryKind
from eegd.console.programme.register import Baby
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.errors import EegdError
from eegd.patients import checked_id, exact_id

LONGEST_TEXT = 200
LONGEST_NOTE = 1000
GESTATION_WEEKS = (20, 45)
OLDEST_YEARS = 20

_babies, _results, _entries = tables.babies, tables.results, tables.entries


class StaleError(EegdError):
    """The record has changed since the page that asks for this was drawn."""


@dataclass(frozen=True)
class NewEntry:
    """An outcome or a comment that is about to be recorded."""

    kind: EntryKind
    day: date
    note: str
    actor: str
    missing_try: str | None = None
    kept_patient: str | None = None
    diagnosis: Diagnosis | None = None


@dataclass(frozen=True)
class Move:
    """A request to move tests to another baby's record."""

    tests: Sequence[tuple[str, str]]
    """Each one's device and test id. They are in one record, or in none."""
    patient: str
    reason: str
    actor: str
    source_is_no_baby: bool = False
    """Whether the old id was only a slip, so that nobody of that id is due a screen."""


def check_details(details: Details) -> None:
    """Raise `EegdError` if a detail cannot be right."""
    for name in ("name", "contact", "site"):
        check_text(getattr(details, name), f"a {name}", LONGEST_TEXT)
    today, born = date.today(), details.birth_date
    if born and born > today:
        raise EegdError(f"the birth date {born} is in the future")
    if born and born.year < today.year - OLDEST_YEARS:
        raise EegdError(f"the birth date {born} is more than {OLDEST_YEARS} years ago")
    fewest, most = GESTATION_WEEKS
    if details.gestation_days is not None and not fewest <= details.gestation_days // 7 <= most:
        raise EegdError(f"a gestational age is {fewest} to {most} weeks")
    if not set(details.risks) <= RISKS.keys():
        raise EegdError(f"a risk factor is one of {', '.join(RISKS)}")


def open_record(database: Database, patient: str, simulated: bool, site: str = "") -> Baby:
    """The baby of this id. If there is no record, one is opened, at this site."""
    with database.write_in_turn() as connection:
        known = register.ids_of(connection, [checked_id(patient)], simulated)
        ids = register.open_records(connection, [checked_id(patient)], simulated)
        if site and not known:
            own = update(_babies).where(_babies.c.id.in_(ids.values()))
            connection.execute(own.values(opened_at_site=site))
        return register.refresh(connection, merged.present_ids(connection, ids.values()))[0]


def set_details(
    database: Database, baby_id: int, details: Details, seen_mark: int, actor: str
) -> None:
    """Store a baby's details. `seen_mark` is the `details_mark` of those that the form showed.

    A change of intensive care or of a risk factor is noted in the record.
    """
    check_details(details)
    with database.write_in_turn() as connection:
        (baby,) = register.load(connection, [baby_id])
        _require_unmerged(baby)
        if details_mark(baby.record.details) != seen_mark and details != baby.record.details:
            raise StaleError("someone has changed these details since this page was opened")
        _store_details(connection, baby, details, actor)


def confirm_pass(
    database: Database, baby_id: int, test: tuple[str, str], actor: str, seen_mark: int
) -> None:
    """Let a pass from another site count, since a person has made sure whose it is."""
    with database.write_in_turn() as connection:
        (baby,) = register.load(connection, [baby_id])
        _require_unchanged(baby, seen_mark)
        sites = {(e.device, e.test_id): e.unconfirmed_site for e in baby.record.attempts}
        if not sites.get(test):
            raise EegdError("this record has no such pass to be confirmed")
        own = update(_results).filter_by(device=test[0], test_id=test[1], baby_id=baby_id)
        connection.execute(own.values(is_confirmed=True))
        note = f"{CONFIRMED}test {test[1]}, made at {sites[test]}."
        _insert_entry(connection, baby_id, NewEntry("comment", date.today(), note, actor))


def details_mark(details: Details) -> int:
    """A number that changes with the details. It is 0 for none."""
    return 0 if details == Details() else zlib.crc32(msgspec.json.encode(details))


def with_risks_of(details: Details, other: Details) -> Details:
    """The details, with the other's intensive care and risk factors added."""
    risks = tuple(risk for risk in RISKS if risk in (*details.risks, *other.risks))
    is_ticked = details.intensive_care or other.intensive_care
    return msgspec.structs.replace(details, risks=risks, intensive_care=is_ticked)


def filled_from(details: Details, other: Details) -> Details:
    """As `with_risks_of`, and with each detail that only the other has."""
    known = msgspec.to_builtins(other) | msgspec.to_builtins(details)
    return with_risks_of(msgspec.convert(known, Details), other)


def add_entry(database: Database, baby_id: int, entry: NewEntry, seen_mark: int) -> None:
    """Add an outcome or a comment. An outcome needs the `results_mark` of what its author saw."""
    check_text(entry.note, "a note", LONGEST_NOTE)
    if entry.kind in ("write-off", "duplicate"):
        raise EegdError("this entry has a form of its own")
    if entry.diagnosis:
        entry.diagnosis.check(entry.note)
    elif not entry.note and entry.kind in ("comment", "closed", "referred", "hearing-loss"):
        raise EegdError("this needs a note")
    with database.write_in_turn() as connection:
        (baby,) = register.load(connection, [baby_id])
        _require_unmerged(baby)
        if not (baby.record.details.birth_date or date(2000, 1, 1)) <= entry.day <= date.today():
            raise EegdError(f"{entry.day} is not between the birth and today")
        if entry.kind != "comment":
            _require_unchanged(baby, seen_mark)
        if entry.diagnosis and entry.diagnosis.test:
            _require_signed(baby, entry.diagnosis.test, entry.day)
        if entry.kind == "intervention" and not _has_entry(baby, "hearing-loss"):
            raise EegdError("record the hearing loss before its intervention")
        if entry.kind == "no-baby" and not _is_blank(baby):
            raise EegdError("this record has tests, details or outcomes, so it is somebody's")
        _insert_entry(connection, baby_id, entry)


def write_off(
    database: Database, baby_id: int, key: str, reason: str, actor: str, seen_mark: int
) -> None:
    """Stop waiting for a missing try. It counts as failed, and its result counts if it comes."""
    check_text(reason, "a reason", LONGEST_NOTE)
    if not reason:
        raise EegdError("say why this result will never come")
    with database.write_in_turn() as connection:
        (baby,) = register.load(connection, [baby_id])
        _require_unchanged(baby, seen_mark)
        if key not in (each.key for each in baby.standing.missing):
            raise EegdError("this record is not waiting for that try")
        _insert_entry(connection, baby_id, NewEntry("write-off", date.today(), reason, actor, key))


def retire_duplicate(database: Database, baby_id: int, kept_patient: str, actor: str) -> Baby:
    """Take a baby's second record off the lists and out of the rates. Returns the one that is kept.

    That one gains the duplicate's risk factors, and any detail that it lacks.
    """
    with database.write_in_turn() as connection:
        (own,) = register.load(connection, [baby_id])
        ids = register.ids_of(connection, [checked_id(kept_patient)], own.simulated)
        kept = next(iter(register.load(connection, ids.values())), None)
        if kept is None or kept.standing.state == "no-baby":
            raise EegdError(f"no baby has the id {kept_patient}; give that of the other record")
        if kept.id == own.id:
            raise EegdError("that is this record's own id; give that of the other record")
        if _has_history(own):
            raise EegdError("this record has tests or outcomes; move or withdraw them first")
        _require_unmerged(own)
        _store_details(
            connection, kept, filled_from(kept.record.details, own.record.details), actor
        )
        note = f"The record that is kept is {kept.patient}."
        entry = NewEntry("duplicate", date.today(), note, actor, kept_patient=kept.patient)
        _insert_entry(connection, own.id, entry)
        return kept


def kept_records(connection: Connection, ids: Collection[int]) -> dict[int, int]:
    """For each of these records that is retired as a duplicate, the one that stands for it now."""
    kept = _babies.alias()
    is_kept = (kept.c.patient == _entries.c.kept_patient) & (
        kept.c.simulated == _babies.c.simulated
    )
    retired = select(_babies.c.id, kept.c.id).join(_entries, _entries.c.baby_id == _babies.c.id)
    retired = retired.join(kept, is_kept).where(_entries.c.withdrawn_by.is_(None))
    query = retired.where(_babies.c.state == "no-baby").order_by(_entries.c.id)
    found = {row[0]: row[1] for row in connection.execute(query.where(_babies.c.id.in_(ids)))}
    further = kept_records(connection, set(found.values())) if found else {}
    return {own: further.get(other, other) for own, other in found.items()}


def note_parents_told(database: Database, baby_id: int, state: str) -> None:
    """Note the state that the parents were told of, by a sheet or in person."""
    with database.write_in_turn() as connection:
        connection.execute(update(_babies).where(_babies.c.id == baby_id).values(sheet_state=state))


def results_mark(baby: Baby) -> int:
    """A number that changes when a result or a missing try joins or leaves the record.

    So does each step of an audiogram's review.
    """
    missing = zlib.crc32(" ".join(each.key for each in baby.record.missing).encode())
    infant = sum(each.arrival + each.review_steps for each in baby.record.audiograms)
    return missing + infant + sum(each.last.arrival for each in baby.record.attempts)


def withdraw_entry(database: Database, baby_id: int, entry_id: int, actor: str) -> None:
    """Mark an entry as made in error. It stays in the record, and no longer counts."""
    with database.write_in_turn() as connection:
        entries = [e for baby in register.load(connection, [baby_id]) for e in baby.record.entries]
        if not any(e.id == entry_id and not (e.withdrawn_by or e.is_merge) for e in entries):
            raise EegdError("this record has no such entry in force")
        connection.execute(update(_entries).filter_by(id=entry_id).values(withdrawn_by=actor))
        register.refresh(connection, [baby_id])


def tell_apart(database: Database, ids: Sequence[int]) -> None:
    """Note that a person has found these babies, whose ids look alike, to be different ones."""
    with database.write_in_turn() as connection:
        connection.execute(update(_babies).where(_babies.c.id.in_(ids)).values(is_told_apart=True))


def move(database: Database, request: Move, is_trial: bool = False) -> list[tuple[Baby, Baby]]:
    """Move tests, and return each baby before and after, the new owner last.

    The results keep the id under which they were made. A trial changes nothing.
    """
    patient = exact_id(checked_id(request.patient))
    check_text(request.reason, "a reason", LONGEST_TEXT)
    if not request.reason:
        raise EegdError("give a reason for the move")
    with database.write_in_turn() as connection:
        result_ids, source, simulated = _results_of(connection, request.tests)
        target = register.open_records(connection, [patient], simulated)[patient]
        if target == source:
            raise EegdError("the test is already in that baby's record")
        ids = [source, target] if source else [target]
        before = {each.id: each for each in register.load(connection, ids)}
        _require_unmerged(before[target])
        filed = {"baby_id": target, "after_entry": register.last_entry(connection)}
        filed["is_confirmed"] = False
        connection.execute(update(_results).where(_results.c.id.in_(result_ids)).values(filed))
        deed: dict[str, object] = {"from_baby": source, "to_baby": target, "reason": request.reason}
        deed |= {"actor": request.actor, "at_s": time.time()}
        rows = [deed | {"device": device, "test_id": test} for device, test in request.tests]
        connection.execute(insert(tables.moves), rows)
        if source:
            _move_diagnoses(connection, before[source], target, request)
            _settle_source(connection, before[source], request)
        after = {each.id: each for each in register.refresh(connection, ids)}
        if is_trial:
            connection.rollback()
    return [(before[each], after[each]) for each in ids]


def _results_of(
    connection: Connection, tests: Sequence[tuple[str, str]]
) -> tuple[list[int], int | None, bool]:
    """The ids of these tests' results, the baby who has them, and whether they are simulated."""
    screens = select(_results).where(_results.c.protocol.in_(babies_tests()))
    rows = [
        row
        for device, test_id in tests
        for row in connection.execute(
            screens.where(_results.c.device == device, _results.c.test_id == test_id)
        )
    ]
    owners = {(row.baby_id, row.simulated) for row in rows}
    if len(owners) != 1:
        raise EegdError(
            "only the results of one baby's newborn screens and audiograms can be moved"
        )
    return [row.id for row in rows], *owners.pop()


def _move_diagnoses(connection: Connection, source: Baby, target: int, request: Move) -> None:
    """Withdraw each diagnosis whose audiogram has left. It follows, unless it would end a step."""
    for entry in (each for test in request.tests for each in source.record.diagnoses_from(test)):
        own = update(_entries).where(_entries.c.id == entry.id)
        connection.execute(own.values(withdrawn_by=request.actor))
        if entry.kind != "normal-hearing":
            copy = NewEntry(
                entry.kind, entry.day, entry.note, entry.actor, diagnosis=entry.diagnosis
            )
            _insert_entry(connection, target, copy)


def _settle_source(connection: Connection, source: Baby, request: Move) -> None:
    """Judge the old record afresh, unless all that has left it is passes."""
    left = [e for e in source.record.attempts if (e.device, e.test_id) in request.tests]
    if any(each.outcome != "pass" for each in left):
        own = update(_babies).where(_babies.c.id == source.id)
        connection.execute(own.values(was_referred=False))
    if request.source_is_no_baby and _is_blank(*register.load(connection, [source.id])):
        _insert_entry(connection, source.id, NewEntry("no-baby", date.today(), "", request.actor))


def _insert_entry(connection: Connection, baby_id: int, entry: NewEntry) -> None:
    store_entry(connection, baby_id, entry)
    register.refresh(connection, [baby_id])


def store_entry(connection: Connection, baby_id: int, entry: NewEntry) -> float:
    """Store an entry unchecked, and return its time. Then call `register.refresh`."""
    at_s = time.time()
    row = asdict(entry) | {"baby_id": baby_id, "day": entry.day.isoformat(), "at_s": at_s}
    row["diagnosis"] = entry.diagnosis and msgspec.json.encode(entry.diagnosis).decode()
    connection.execute(insert(_entries), row)
    return at_s


def _has_entry(baby: Baby, kind: EntryKind) -> bool:
    return any(each.kind == kind and not each.withdrawn_by for each in baby.record.entries)


def _require_signed(baby: Baby, test: tuple[str, str], day: date) -> None:
    own = next((each for each in baby.record.audiograms if each.key == test), None)
    if own is None or own.is_set_aside or not own.signed_by:
        raise EegdError("a diagnosis can rest only on a signed audiogram of this baby")
    if day < own.day:
        raise EegdError(f"the diagnosis cannot be dated before its audiogram, of {own.day}")


def _require_unmerged(baby: Baby) -> None:
    if merge := baby.record.merge:
        raise EegdError(f"the hospital has merged {baby.patient} into {merge.kept_patient}")


def _require_unchanged(baby: Baby, seen_mark: int) -> None:
    if results_mark(baby) != seen_mark:
        raise StaleError("this baby's results have just changed; look at them first")


def _store_details(connection: Connection, baby: Baby, details: Details, actor: str) -> None:
    register.set_details(connection, {baby.id: details})
    if (site := register.load(connection, [baby.id])[0].site) != baby.site and baby.site:
        register.confirm_tests_at(connection, baby.id, baby.site)
        note = f"{SITE_CHANGED}{site or 'none'}. It was {baby.site}."
        _insert_entry(connection, baby.id, NewEntry("comment", date.today(), note, actor))
    old, new = _ticks(baby.record.details), _ticks(details)
    changed = {"Ticked": new - old, "Unticked": old - new}
    if note := " ".join(f"{how}: {'; '.join(sorted(own))}." for how, own in changed.items() if own):
        _insert_entry(connection, baby.id, NewEntry("comment", date.today(), note, actor))
    else:
        register.refresh(connection, [baby.id])


def _ticks(details: Details) -> set[str]:
    return {*map(RISKS.__getitem__, details.risks), *["Intensive care"] * details.intensive_care}


def _has_history(baby: Baby) -> bool:
    record = baby.record
    outcomes = [e for e in record.entries if e.kind != "comment" and not e.withdrawn_by]
    return bool(record.attempts or record.audiograms or baby.standing.missing or outcomes)


def _is_blank(baby: Baby) -> bool:
    return not _has_history(baby) and baby.record.details == Details()


def check_text(text: str, what: str, longest: int) -> None:
    if len(text) > longest or any(c < " " and c not in "\r\n\t" for c in text):
        raise EegdError(f"{what} has up to {longest} characters, and no control character")
