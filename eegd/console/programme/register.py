"""Reads babies' records from the database, and keeps each one's stored state up to date."""

import time
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import msgspec
from sqlalchemy import BindParameter, Connection, and_, bindparam, exists, insert, select, update

from eegd.console.erasure.tombstones import not_erased
from eegd.console.programme import aside, audiograms, merged
from eegd.console.programme.choices import all_rules, save
from eegd.console.programme.diagnosis import Diagnosis
from eegd.console.programme.pathway import Rules, Standing, months_after, standing_of
from eegd.console.programme.record import Attempt, Details, Entry, Record, RiskAdded
from eegd.console.programme.tries import StoredEar, attempts_of, missing_tries
from eegd.console.storage import ids as numbering
from eegd.console.storage import outgoing, tables
from eegd.console.storage.database import Database
from eegd.console.storage.sites import SiteNames, site_of
from eegd.hearing.protocols import newborn_screens
from eegd.patients import exact_id, likeness, name_key, patient_key

AT_ONCE = 500
"""The most babies in one query or transaction: few enough that a verdict never waits long."""

YIELD_S = 0.1
"""The pause between such transactions. SQLite's waiting writers try again this often."""

_OF_AN_ID = ("no-baby", "duplicate")
"""The entries that are about an id and not a baby, and so do not follow a merge."""

_babies, _results, _tests = tables.babies, tables.results, tables.tests
_entries = tables.entries


@dataclass(frozen=True)
class Baby:
    """One baby: the id, the record, and where the baby stands."""

    id: int
    patient: str
    simulated: bool
    record: Record
    rules: Rules
    standing: Standing
    sheet_state: str | None = None
    """The state that the parents' last sheet told them of."""
    site: str = ""
    """The site that the baby belongs to, if any."""

    def try_number(self, device: str, test_id: str) -> int | None:
        """Which try a test was, from 1, counting every device, and tries without a result."""
        tests = [
            (each.device, each.test_id if isinstance(each, Attempt) else each.name)
            for each in self.standing.all_tries
        ]
        return tests.index((device, test_id)) + 1 if (device, test_id) in tests else None


_IS_ITS_START = and_(_tests.c.device == _results.c.device, _tests.c.test_id == _results.c.test_id)
_VERDICTS = select(_results, *_tests.c["actor", "at_s", "ear", "answer"]).outerjoin(
    _tests, _IS_ITS_START
)
_VERDICTS = _VERDICTS.where(~audiograms.IS_INFANT)
_UNFINISHED = select(_tests, site_of(_tests.c.device).label("site")).where(
    _tests.c.protocol.in_(bindparam("screens", callable_=newborn_screens, expanding=True)),
    ~exists().where(_IS_ITS_START),
)
# Building a query costs more than running it, so those of every message and verdict are built once.
_KEYS: BindParameter[Any] = bindparam("keys", expanding=True)
_IDS = select(_babies.c.patient, _babies.c.id).where(
    _babies.c.patient.in_(_KEYS), _babies.c.simulated == bindparam("simulated")
)
_ROWS = select(_babies).where(_babies.c.id.in_(_KEYS))
_ENTRIES = select(_entries).where(_entries.c.baby_id.in_(_KEYS))
_STARTS = _UNFINISHED.where(_tests.c.patient.in_(_KEYS))
_MADE = select(*_results.c["baby_id", "site", "id"]).where(_results.c.baby_id.in_(_KEYS))
_FILED = _VERDICTS.where(_results.c.baby_id.in_(_KEYS))
_SIMILAR = _VERDICTS.where(_results.c.patient_key.in_(_KEYS), _results.c.baby_id.is_not(None))
_UPDATE = update(_babies).where(_babies.c.id == bindparam("own"))
_DETAILS = msgspec.json.Decoder(Details)
_RISKS_SINCE = msgspec.json.Decoder(dict[str, RiskAdded])


def baby(database: Database, baby_id: int | None) -> Baby | None:
    return babies(database, [baby_id]).get(baby_id) if baby_id else None


def babies(database: Database, ids: Collection[int]) -> dict[int, Baby]:
    found, listed = dict[int, Baby](), list(ids)
    with database.read() as connection:
        for first in range(0, len(listed), AT_ONCE):
            found |= {each.id: each for each in load(connection, listed[first : first + AT_ONCE])}
    return found


def diagnoses(database: Database, ids: Collection[int]) -> dict[int, Diagnosis | None]:
    """The last diagnosis of each of these babies who has had one with each ear's degree."""
    own = select(_entries.c.baby_id).where(_entries.c.baby_id.in_(ids), _entries.c.diagnosis != "")
    with database.read() as connection:
        diagnosed = {*connection.scalars(own), *merged.former_ids(connection, ids)}
    return {key: each.record.last_diagnosis for key, each in babies(database, diagnosed).items()}


def baby_called(database: Database, patient: str, simulated: bool) -> Baby | None:
    """The baby of this id, who may have another since a merge."""
    with database.read() as connection:
        ids = merged.present_ids(connection, ids_of(connection, [patient], simulated).values())
        return next(iter(load(connection, ids)), None)


def ids_of(connection: Connection, patients: Collection[str], simulated: bool) -> dict[str, int]:
    """The row of each of these exact ids that has a record."""
    wanted = {"keys": list(map(exact_id, patients)), "simulated": simulated}
    return {row.patient: row.id for row in connection.execute(_IDS, wanted)}


def open_records(
    connection: Connection, patients: Collection[str], simulated: bool
) -> dict[str, int]:
    """As `ids_of`, after opening the records that are missing. Call `refresh` on those."""
    ids = ids_of(connection, patients, simulated)
    if not (new := [each for each in dict.fromkeys(map(exact_id, patients)) if each not in ids]):
        return ids
    blank = {"simulated": simulated, "opened": date.today().isoformat(), "details": "{}"}
    blank |= {"is_told_apart": False, "was_referred": False}
    blank["rules_version"] = len(all_rules(connection)) - 1
    numbers = numbering.unused(connection, _babies)
    ids |= {each: next(numbers) for each in new}
    rows = [blank | {"id": ids[each], "patient": each, "likeness": likeness(each)} for each in new]
    connection.execute(insert(_babies), rows)
    return ids


def set_details(connection: Connection, details: Mapping[int, Details]) -> None:
    """Store the details of these babies, and when each risk joined them. Then call `refresh`."""
    entry = last_entry(connection) if any(each.risks for each in details.values()) else 0
    rows, today, names = [], date.today(), None
    for old in connection.execute(_ROWS, {"keys": list(details)}).all():
        if (typed := details_of(old.details).site) not in ("", details[old.id].site):
            names = names or SiteNames(connection)
            if (was_at := names.find(typed)) not in ("", names.find(details[old.id].site)):
                confirm_tests_at(connection, old.id, was_at)
        # Risks that come with a new record may be older than it, as may their reviews.
        added = RiskAdded(entry, today if old.opened < today.isoformat() else date.min)
        had, since = details_of(old.details).risks, _RISKS_SINCE.decode(old.risks_since or "{}")
        since |= {risk: added for risk in details[old.id].risks if risk not in had}
        stored = {"details": details[old.id], "risks_since": since}
        rows.append(
            {"own": old.id} | {k: msgspec.json.encode(v).decode() for k, v in stored.items()}
        )
    if rows:
        connection.execute(_UPDATE, rows)


def confirm_tests_at(connection: Connection, baby_id: int, site: str) -> None:
    """Let a baby's tests at a site count wherever the baby belongs, as when the baby leaves it."""
    own = update(_results).filter_by(baby_id=baby_id, site=site)
    connection.execute(own.values(is_confirmed=True))


def last_entry(connection: Connection) -> int:
    return numbering.highest(connection, tables.entries)


def details_of(stored: str) -> Details:
    return _DETAILS.decode(stored)


def load(connection: Connection, ids: Collection[int]) -> list[Baby]:
    """These babies, in no order."""
    ids, versions = list(ids), all_rules(connection)
    rows = connection.execute(_ROWS, {"keys": ids}).all()
    made = sorted(connection.execute(_MADE, {"keys": ids}), key=lambda row: -row.id)
    tested = list({row.baby_id for row in made})
    first_sites = {row.baby_id: row.site for row in made if row.site}
    former = merged.former_ids(connection, ids)
    gone = {key: patient for own in former.values() for key, patient in own.items()}
    patients = [*(row.patient for row in rows), *gone.values()]
    filed, by_key = _verdicts(connection, tested, patients)
    starts, entries = defaultdict(list), _entries_of(connection, [*ids, *gone])
    for row in connection.execute(_STARTS, {"keys": patients}):
        starts[row.patient, row.simulated].append(row)
    merges_s = merged.times_of_tests(connection, [*former, *gone])
    distrusted = aside.tests_of(connection, tested) if tested else set()
    has_others = {row.id for row in made} - {e.row.id for own in filed.values() for e in own}
    infant_tests = audiograms.in_records(connection, tested) if has_others else {}
    found, names = [], SiteNames(connection)
    for row in rows:
        own, details = filed[row.id], details_of(row.details)
        # A record that has been merged answers to no id. Its survivor answers to both.
        is_gone = any(each.is_merge for each in entries[row.id])
        joined = {} if is_gone else former.get(row.id, {})
        called = [] if is_gone else [row.patient, *joined.values()]
        started = [each for patient in called for each in starts[patient, row.simulated]]
        inherited = [e for key in joined for e in entries[key] if e.kind not in _OF_AN_ID]
        site = names.find(details.site) or row.opened_at_site or first_sites.get(row.id)
        site = site or next((each.site for each in started if each.site), "")
        keys = {*map(patient_key, called), *(each.row.patient_key for each in own)}
        known = [e for key in keys for e in by_key[key] if e.row.simulated == row.simulated]
        # A test that was moved may have been one of several under the wrong id, so its count of
        # tries holds for both babies.
        named = [e for e in known if e.row.baby_id != row.id and exact_id(e.row.patient) in called]
        attempts = tuple(
            aside.discounted(e) if (e.device, e.test_id) in distrusted else e
            for e in attempts_of(own)
        )
        attempts = tuple(_seen_from(site, each, own) for each in attempts)
        if merges_s:
            attempts = tuple(replace(e, merges_s=merges_s[e.device, e.test_id]) for e in attempts)
        record = Record(
            opened=date.fromisoformat(row.opened),
            details=details,
            attempts=attempts,
            entries=(*entries[row.id], *inherited),
            was_referred=row.was_referred,
            missing=not_erased(connection, missing_tries(attempts, started, own + named, known)),
            risks_since=_RISKS_SINCE.decode(row.risks_since or "{}"),
            audiograms=tuple(infant_tests.get(row.id, ())),
            discharged=date.fromisoformat(row.discharged) if row.discharged else None,
        )
        rules = versions[row.rules_version]
        standing = standing_of(record, rules)
        found.append(
            Baby(row.id, row.patient, row.simulated, record, rules, standing, row.sheet_state, site)
        )
    return found


def refresh(connection: Connection, ids: Collection[int]) -> list[Baby]:
    """Store what the lists show of these babies, in the transaction that changed their records."""
    found = load(connection, ids)
    if found:
        connection.execute(_UPDATE, list(map(_listed, found)))
        outgoing.mark(connection, [each.id for each in found if not each.simulated])
    if gone := [each.id for each in found if each.record.merge]:
        refresh(connection, set(merged.merged_into(connection, gone).values()) - set(ids))
    return found


def set_rules(database: Database, rules: Rules) -> None:
    """Put rules in force for new babies, and for all who are still owed a step.

    A finished record keeps its rules, so that a stricter rule does not recall years of babies.
    """
    with database.write_in_turn() as connection:
        if rules != (versions := all_rules(connection))[-1]:
            save(connection, {"rules": (versions := [*versions, rules])})
    newest = len(versions) - 1
    behind = select(_babies.c.id).where(_babies.c.due > "0", _babies.c.rules_version < newest)
    while True:
        with database.write_in_turn() as connection:
            if not (ids := connection.scalars(behind.limit(AT_ONCE)).all()):
                return
            own = update(_babies).where(_babies.c.id.in_(ids))
            connection.execute(own.values(rules_version=newest))
            refresh(connection, ids)
        time.sleep(YIELD_S)


def _entries_of(connection: Connection, ids: Collection[int]) -> dict[int, list[Entry]]:
    entries = defaultdict(list)
    for row in connection.execute(_ENTRIES, {"keys": list(ids)}):
        made = (date.fromisoformat(row.day), row.note, row.actor, row.at_s, row.withdrawn_by)
        diagnosis = msgspec.json.decode(row.diagnosis, type=Diagnosis) if row.diagnosis else None
        entries[row.baby_id].append(
            Entry(row.id, row.kind, *made, row.missing_try, diagnosis, row.kept_patient)
        )
    return entries


def _seen_from(site: str, test: Attempt, ears: Sequence[StoredEar]) -> Attempt:
    """Mark a pass that was made at another site than the baby's, until someone confirms it.

    Two clinics may give out the same id, and a slip at one must not clear a baby at the other.
    """
    rows = [e.row for e in ears if (e.row.device, e.row.test_id) == (test.device, test.test_id)]
    other = next((row.site for row in rows if row.site not in (None, site)), None)
    is_in_doubt = other and test.outcome == "pass" and not any(row.is_confirmed for row in rows)
    return replace(test, unconfirmed_site=other) if is_in_doubt else test


def _listed(baby: Baby) -> dict[str, object]:
    standing, details = baby.standing, baby.record.details
    first = standing.tries[0] if standing.tries else None
    counted = [each for each in standing.tries if not each.unconfirmed_site]
    decided = next((each for each in counted if each.outcome != "incomplete"), None)
    return {
        "own": baby.id,
        "was_referred": standing.is_referred,
        "state": standing.state,
        "due": standing.due and standing.due.isoformat(),
        "left_unscreened": standing.left_unscreened and standing.left_unscreened.isoformat(),
        "merged_into": baby.record.merge and baby.record.merge.kept_patient,
        "first_day": (details.birth_date or standing.start).isoformat(),
        "name_key": name_key(details.name),
        "site": baby.site or details.site,
        "device": first.device if first else "",
        "screener": (first.screener or "") if first else "",
        "left_ear": standing.ears["left"],
        "right_ear": standing.ears["right"],
        "tries": len(standing.all_tries),
        "first_outcome": decided and decided.outcome,
        "was_in_time": bool(
            decided and decided.day <= months_after(standing.start, baby.rules.screen_months)
        ),
    }


def _verdicts(
    connection: Connection, ids: Collection[int], patients: Collection[str]
) -> tuple[dict[int, list[StoredEar]], dict[str, list[StoredEar]]]:
    """The verdicts in each of these records, and by `patient_key` all under the same ids."""
    filed, by_key = defaultdict(list), defaultdict(list)
    keys, read = set(map(patient_key, patients)), {}
    for row in connection.execute(_FILED, {"keys": list(ids)}) if ids else ():
        read[row.id] = StoredEar(row)
        filed[row.baby_id].append(read[row.id])
        keys.add(row.patient_key)
    for row in connection.execute(_SIMILAR, {"keys": list(keys - {None})}):
        by_key[row.patient_key].append(read.get(row.id) or StoredEar(row))
    return filed, by_key
