"""For each table of the database, whether and how it can name a baby.

The export and the erasure both go by `PLACES`, and a test fails for a table that is not in it.
"""

import base64
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import msgspec
from sqlalchemy import (
    ColumnElement,
    Connection,
    Table,
    and_,
    delete,
    false,
    func,
    or_,
    select,
    update,
)

from eegd.console.births.table import ENCODINGS
from eegd.console.erasure import tombstones
from eegd.console.erasure.subject import Item, Subject
from eegd.console.erasure.tombstones import ERASED
from eegd.console.erasure.words import in_json
from eegd.console.storage import tables
from eegd.patients import exact_id, name_key, patient_key

Condition: TypeAlias = ColumnElement[bool]
Own: TypeAlias = Callable[[Connection, Subject], Condition]
Scrub: TypeAlias = Callable[[Subject, Any, str], str]
"""Takes a baby out of a text, which is a column of the row that it is given."""

_LISTS_IDS = ("record", "move", "correct", "admit", "start", "report", "other-site")
"""The audit log's actions whose detail is ids among the console's own words."""


@dataclass(frozen=True)
class Place:
    """How one table can name a baby."""

    own: Own | None = None
    """The rows that are the baby's. They are exported, and deleted."""
    mentions: Mapping[str, Scrub] = field(default_factory=dict)
    """The columns in which other rows may name the baby, and how to take that out."""
    unlink: Callable[[Connection, Subject], None] | None = None
    """What else it takes for the other rows to lead to the baby no longer."""
    is_anonymous: bool = False
    """Whether its rows, even the baby's own, never hold an id or a name."""


def is_among(table: Table, column: str, items: Collection[Item]) -> Condition:
    """Whether a row is of one of these devices' tests or periods."""
    pairs = (and_(table.c.device == device, table.c[column] == item) for device, item in items)
    return or_(false(), *pairs)


def may_mention(column: ColumnElement[Any], subject: Subject) -> Condition:
    needles = subject.words.needles
    return or_(false(), *(column.icontains(each, autoescape=True) for each in needles))


def ids_in_messages(connection: Connection) -> set[str]:
    """The ids in what could not be read, and in imports that are running."""
    unread = connection.scalars(select(tables.unread.c.payload)).all()
    waiting = connection.scalars(select(tables.feed_waiting.c.content)).all()
    jobs = connection.scalars(select(tables.imports.c.content).filter_by(state="running")).all()
    found = [*map(ids_in_result, [*unread, *jobs]), *map(_ids_in_hl7, filter(None, waiting))]
    return {exact_id(each) for own in found for each in own} - {""}


# Which rows are a baby's.


def _by_record(table: Table, column: str = "baby_id") -> Own:
    return lambda _, subject: table.c[column].in_(subject.baby_ids)


def _by_test(table: Table) -> Own:
    return lambda _, subject: is_among(table, "test_id", subject.tests)


def _by_period(table: Table) -> Own:
    return lambda _, subject: is_among(table, "period", subject.periods)


def _by_id(table: Table) -> Own:
    return lambda _, subject: table.c.patient.in_(subject.patients)


def _own_entries(_connection: Connection, subject: Subject) -> Condition:
    """A diagnosis that has followed its audiogram here left a withdrawn copy in the old record."""
    entries = tables.entries
    rests_on = (msgspec.json.encode(test).decode() for test in subject.tests)
    copies = (entries.c.diagnosis.contains(each, autoescape=True) for each in rests_on)
    is_copy = or_(false(), *copies) & entries.c.withdrawn_by.is_not(None)
    return entries.c.baby_id.in_(subject.baby_ids) | is_copy


def _own_moves(_connection: Connection, subject: Subject) -> Condition:
    moves = tables.moves
    return moves.c.to_baby.in_(subject.baby_ids) | is_among(moves, "test_id", subject.tests)


def _own_alarms(_connection: Connection, subject: Subject) -> Condition:
    """One that is still active stays: somebody may be under that monitor."""
    alarms, events = tables.alarms, tables.bedside_events
    raised = select(events.c.event_id).where(is_among(events, "period", subject.periods))
    is_over = alarms.c.stage == tables.STAGES.index("cleared")
    return alarms.c.alarm_id.in_(raised.where(events.c.device == alarms.c.device)) & is_over


def _own_trends(connection: Connection, subject: Subject) -> Condition:
    """A trend names no period, so it goes by time: until the device's next period, at least."""
    trends, periods, spans = tables.trends, tables.periods, []
    for own in connection.execute(
        select(periods).where(is_among(periods, "period", subject.periods))
    ):
        following = select(func.min(periods.c.started_s)).filter_by(device=own.device)
        next_s = connection.scalar(following.where(periods.c.started_s > own.started_s))
        last = select(func.max(tables.aeeg.c.at_s)).filter_by(device=own.device, period=own.period)
        until_s = max(next_s or 1e10, connection.scalar(last) or 0)
        is_within = trends.c.slot_s.between(int(own.started_s), int(until_s) - 1)
        spans.append((trends.c.device == own.device) & is_within)
    return or_(false(), *spans)


def _own_latest(_connection: Connection, subject: Subject) -> Condition:
    """A test's last progress and a period's last margins. A status and health name no patient."""
    latest = tables.latest
    is_own = (
        (latest.c.device == device) & latest.c.body.contains(f'"{item}"', autoescape=True)
        for device, item in subject.tests | subject.periods
    )
    return or_(false(), *is_own) & (
        latest.c.topic.startswith("progress") | (latest.c.topic == "aeeg")
    )


def _by_content(table: Table, column: str, ids_in: Callable[[str], Iterator[str]]) -> Own:
    """The messages that could not be read, and seem to be about the baby."""

    def own(connection: Connection, subject: Subject) -> Condition:
        texts = select(table.c.digest, table.c[column]).where(may_mention(table.c[column], subject))
        found = [
            digest
            for digest, text in connection.execute(texts)
            if not subject.patients.isdisjoint(map(exact_id, ids_in(text)))
        ]
        return table.c.digest.in_(found)

    return own


def ids_in_result(payload: str) -> Iterator[str]:
    for found in re.finditer(
        r'"(?:patient|corrected_from)"\s*:\s*(?:"((?:[^"\\]|\\.)*)|(\d+))', payload
    ):
        try:
            yield found[2] or msgspec.json.decode(f'"{found[1]}"')
        except msgspec.MsgspecError:
            yield found[1]


def _ids_in_hl7(content: str) -> Iterator[str]:
    for found in re.finditer(r"(?:PID(\W)|MRG(\W))([^\r\n]*)", content):
        fields = found[3].split(found[1] or found[2])
        for own in fields[1:4] if found[1] else fields[:1]:
            yield from (each.partition("^")[0] for each in own.split("~"))


# How a baby is taken out of other rows.


def _note(subject: Subject, _row: Any, text: str) -> str:
    return subject.words.scrub(text)


def _json(*keys: str) -> Scrub:
    return lambda subject, _, text: in_json(text, subject.words.scrub, keys or None)


def _details(subject: Subject, _row: Any, text: str) -> str:
    return in_json(text, subject.words.scrub_ids, ("name", "contact"))


def _told(subject: Subject, _row: Any, text: str) -> str:
    return in_json(text, subject.words.scrub_ids, ("value",))


def _exact(subject: Subject, _row: Any, text: str) -> str:
    return ERASED if exact_id(text) in subject.patients else text


def _event_detail(subject: Subject, row: Any, text: str) -> str:
    if row.kind == "patient":
        return subject.words.scrub_listed(text)
    return subject.words.scrub(text) if row.kind == "mark" else text


def _audit_detail(subject: Subject, row: Any, text: str) -> str:
    if row.action == "move":  # It begins with a count of tests.
        count, space, rest = text.partition(" ")
        return count + space + subject.words.scrub_listed(rest)
    return (
        subject.words.scrub_listed(text) if row.action in _LISTS_IDS else _note(subject, row, text)
    )


def _unlink_audit(connection: Connection, subject: Subject) -> None:
    """Who did what and when stays. What a search was for goes, even if it was part of a name."""
    audit = tables.audit
    connection.execute(
        update(audit).where(audit.c.baby_id.in_(subject.baby_ids)).values(baby_id=None)
    )
    searches = select(*audit.c["id", "detail"]).where(
        (audit.c.action == "search") | (audit.c.action == "export") & audit.c.detail.contains("q=")
    )
    for entry, detail in connection.execute(searches).all():
        found = re.fullmatch(
            r"(for )(.*)(, on /\S*)|(.*, q=)(.*?)((?:, \w+=.*)?)", detail, re.DOTALL
        )
        start, sought, end = (e for e in found.groups() if e is not None) if found else ("", "", "")
        if sought and subject.words.is_sought_by(sought) and not subject.words.is_others(sought):
            connection.execute(
                update(audit).filter_by(id=entry).values(detail=start + ERASED + end)
            )


def _unlink_results(connection: Connection, subject: Subject) -> None:
    """A test that was moved to another baby stays there, without the id that it was made under.

    Those tests keep a key in common, since each counts the ones before it as tries.
    """
    results = tables.results
    rows = connection.execute(
        select(results).where(is_among(results, "test_id", subject.spared))
    ).all()
    for row in rows:
        named: dict[str, Any] = {"patient": ERASED, "patient_key": f"erased {rows[0].id}"}
        if row.baby_id in subject.baby_ids:  # This is a backup from before the move.
            named["baby_id"] = None
        payload = msgspec.json.encode(msgspec.json.decode(row.payload) | {"patient": None})
        connection.execute(
            update(results).filter_by(id=row.id).values(payload=payload.decode(), **named)
        )


def _unlink_periods(connection: Connection, subject: Subject) -> None:
    """In an old backup, a period that has since been given to another still has this id."""
    periods = tables.periods
    is_named = periods.c.patient_key.in_(list(map(patient_key, subject.patients)))
    for row in connection.execute(select(periods).where(is_named)).all():
        if exact_id(row.patient) in subject.patients:
            own = update(periods).filter_by(device=row.device, period=row.period)
            connection.execute(own.values(patient=None, patient_key=None))


def _unlink_moves(connection: Connection, subject: Subject) -> None:
    moves = tables.moves
    connection.execute(
        update(moves).where(moves.c.from_baby.in_(subject.baby_ids)).values(from_baby=None)
    )


def _unlink_imports(connection: Connection, subject: Subject) -> None:
    """A file that waits for its preview is dropped whole. A running import loses only its rows."""
    imports = tables.imports
    for row in connection.execute(select(imports).where(imports.c.content != "")).all():
        if row.state == "preview":
            if _may_list(base64.b64decode(row.content), subject):
                connection.execute(delete(imports).filter_by(id=row.id))
            continue
        job = msgspec.json.decode(row.content)
        for birth in job["births"]:
            if exact_id(birth["patient"]) in subject.patients:
                birth |= {"patient": ERASED, "details": {}}
        content = _details(subject, row, msgspec.json.encode(job).decode())
        connection.execute(update(imports).filter_by(id=row.id).values(content=content))


def _may_list(file: bytes, subject: Subject) -> bool:
    """In whichever encoding, and also if a spreadsheet has dropped the id's zeros."""
    names = ["".join(name_key(name).split()[-1:]) for name in subject.names]
    wanted = [*(each.lstrip("0") or each for each in subject.patients), *filter(None, names)]
    codecs = ("utf-8", "utf-16-le", "utf-16-be", *ENCODINGS)
    file = file.lower()
    return any(
        (sought := each.encode(codec, "ignore").lower()) and sought in file
        for each in wanted
        for codec in codecs
    )


def _unlink_closures(connection: Connection, subject: Subject) -> None:
    is_own = tables.closures.c.patient_key.in_(list(map(patient_key, subject.patients)))
    connection.execute(delete(tables.closures).where(is_own))


_t = tables
NOBODY = Place(is_anonymous=True)

PLACES: dict[Table, Place] = {
    _t.babies: Place(_by_record(_t.babies, "id"), {"details": _details, "merged_into": _exact}),
    _t.entries: Place(_own_entries, {"note": _note, "kept_patient": _exact}),
    _t.results: Place(_by_test(_t.results), unlink=_unlink_results),
    _t.tests: Place(_by_test(_t.tests), {"patient": _exact}),
    _t.moves: Place(_own_moves, {"reason": _note}, _unlink_moves),
    _t.aside: Place(_by_test(_t.aside), is_anonymous=True),
    _t.audiogram_reviews: Place(_by_test(_t.audiogram_reviews), {"review": _json("reason")}),
    _t.closures: Place(unlink=_unlink_closures),
    _t.imports: Place(mentions={"file_name": _note}, unlink=_unlink_imports),
    _t.programme: Place(mentions={"value": _json()}),
    _t.unread: Place(
        _by_content(_t.unread, "payload", ids_in_result), {"payload": _note, "problem": _note}
    ),
    _t.periods: Place(_by_period(_t.periods), unlink=_unlink_periods),
    _t.bedside_events: Place(_by_period(_t.bedside_events), {"detail": _event_detail}),
    _t.readings: Place(_by_period(_t.readings), {"text": _note}),
    _t.aeeg: Place(_by_period(_t.aeeg), is_anonymous=True),
    _t.seizures: Place(_by_period(_t.seizures), is_anonymous=True),
    _t.open_outages: Place(_by_period(_t.open_outages), is_anonymous=True),
    _t.alarms: Place(_own_alarms, is_anonymous=True),
    _t.trends: Place(_own_trends, is_anonymous=True),
    _t.latest: Place(_own_latest, is_anonymous=True),
    _t.audit: Place(mentions={"detail": _audit_detail, "outcome": _note}, unlink=_unlink_audit),
    _t.admissions: Place(_by_record(_t.admissions), {"told": _told}),
    _t.feed_waiting: Place(
        _by_content(_t.feed_waiting, "content", _ids_in_hl7),
        {"content": _note, "control_id": _note, "problem": _note},
    ),
    _t.outgoing: Place(_by_id(_t.outgoing), {"words": _note}),
    _t.outgoing_marks: Place(_by_record(_t.outgoing_marks), is_anonymous=True),
    _t.erasure_answers: Place(mentions={"detail": _note}),
    **dict.fromkeys((_t.feed_seen, _t.feed_heard, _t.destinations), NOBODY),
    **dict.fromkeys((_t.ledgers, _t.receipts, _t.retired), NOBODY),
    **dict.fromkeys((_t.users, _t.logins, _t.tokens, _t.sites, _t.device_sites), NOBODY),
    **dict.fromkeys((_t.enrolled, _t.invitations, _t.fleet_settings, _t.distrusted), NOBODY),
    **dict.fromkeys((_t.rollouts, _t.rollout_steps), NOBODY),
    **dict.fromkeys(tombstones.TABLES, NOBODY),
}
