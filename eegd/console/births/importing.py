"""Keeps an uploaded file for its preview, and then stores its births a batch at a time."""

import base64
import logging
import threading
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec
from sqlalchemy import Connection, Row, delete, insert, select, update
from sqlalchemy.exc import SQLAlchemyError

from eegd.console.births.reading import Birth, Reading
from eegd.console.erasure.tombstones import erased_ids
from eegd.console.programme import changes, register
from eegd.console.programme.record import RISKS, Details
from eegd.console.programme.register import AT_ONCE, YIELD_S
from eegd.console.storage import tables
from eegd.console.storage.database import Database, cause_of
from eegd.console.storage.sites import Sites, is_at
from eegd.patients import likeness

PREVIEW_KEPT_S = 86_400

_IDLE_S = 10
_SINGLE = ("name", "birth_date", "gestation_days", "contact", "site")

_imports, _babies = tables.imports, tables.babies
_SUMMARY = select(*(column for column in _imports.c if column.name != "content"))
_log = logging.getLogger(__name__)


class _Job(msgspec.Struct):
    births: list[Birth]
    replaces: bool


@dataclass
class Comparison:
    """How a file's births compare with the records that there are."""

    new: int = 0
    differing: list[tuple[Birth, list[str]]] = field(default_factory=list)
    """Those whose record says otherwise, with the names of the details in which it does."""
    alike: list[tuple[Birth, str]] = field(default_factory=list)
    """The new ones whose id looks like another baby's, with that id."""


def keep_upload(database: Database, actor: str, name: str, content: bytes, simulated: bool) -> int:
    """Keep a file for its preview, and return the import's id."""
    row = {"actor": actor, "at_s": time.time(), "simulated": simulated, "state": "preview"}
    row |= {"file_name": "".join(filter(str.isprintable, name))[:100]}
    row |= dict.fromkeys(("total", "added", "changed", "unchanged"), 0)
    row["content"] = base64.b64encode(content).decode()
    with database.write() as connection:
        added = connection.execute(insert(_imports).values(row).returning(_imports.c.id))
        return int(added.scalar_one())


def uploaded(database: Database, import_id: int) -> bytes | None:
    """The file of an import that has not begun."""
    own = select(_imports.c.content).where(
        _imports.c.id == import_id, _imports.c.state == "preview"
    )
    with database.read() as connection:
        content = connection.scalar(own)
    return None if content is None else base64.b64decode(content)


def summaries(
    database: Database, import_id: int | None = None, limit: int = 10, actor: str | None = None
) -> list[Row[Any]]:
    """The newest imports, or one, without their content."""
    query = _SUMMARY if import_id is None else _SUMMARY.where(_imports.c.id == import_id)
    query = query if actor is None else query.where(_imports.c.actor == actor)
    with database.read() as connection:
        return list(connection.execute(query.order_by(_imports.c.id.desc()).limit(limit)))


def leave_out_erased(database: Database, reading: Reading, simulated: bool) -> None:
    """The hospital's files go on listing a baby who was erased here. That is no fault of theirs."""
    with database.read() as connection:
        erased = erased_ids(connection, [each.patient for each in reading.births], simulated)
    if lines := [str(each.line) for each in reading.births if each.patient in erased]:
        reading.births = [each for each in reading.births if each.patient not in erased]
        which = f"line{'s' * (len(lines) > 1)} {', '.join(lines[:10])}{', …' * (len(lines) > 10)}"
        reading.warnings.append(f"{len(lines)} left out, as the baby has been erased: {which}.")


def compare(
    database: Database, births: Sequence[Birth], simulated: bool, sites: Sites = None
) -> Comparison:
    found, names = Comparison(), ("patient", "likeness", "details")
    own = select(*(_babies.c[name] for name in names)).where(_babies.c.simulated == simulated)
    own = own.where(is_at(_babies.c.site, sites))
    with database.read() as connection:
        for first in range(0, len(births), AT_ONCE):
            batch = [(each, likeness(each.patient)) for each in births[first : first + AT_ONCE]]
            rows = connection.execute(
                own.where(_babies.c.likeness.in_([k for _, k in batch]))
            ).all()
            stored, alike = {r.patient: r.details for r in rows}, {r[1]: r.patient for r in rows}
            for birth, key in batch:
                if birth.patient not in stored:
                    found.new += 1
                    found.alike += [(birth, alike[key])] if key in alike else []
                elif clashes := _clashes(register.details_of(stored[birth.patient]), birth.details):
                    found.differing.append((birth, clashes))
    return found


def merged(old: Details, new: Details, replaces: bool) -> Details:
    """A record's details after an import, which never takes away a detail or a risk."""
    first, second = (new, old) if replaces else (old, new)
    return Details(
        **{name: getattr(first, name) or getattr(second, name) for name in _SINGLE},
        intensive_care=old.intensive_care or new.intensive_care,
        risks=tuple(risk for risk in RISKS if risk in old.risks + new.risks),
    )


class Importer:
    """Stores the births of imports that have begun, on a thread of its own.

    Progress is in the database, so an import goes on after a restart, or on another console.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._wake, self._stop = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="imports", daemon=True)
        self._thread.start()

    def begin(self, import_id: int, births: list[Birth], replaces: bool) -> None:
        """Begin to store these births, unless this import has begun already."""
        own = update(_imports).where(_imports.c.id == import_id, _imports.c.state == "preview")
        content = msgspec.json.encode(_Job(births, replaces)).decode()
        with self._database.write() as connection:
            connection.execute(own.values(state="running", total=len(births), content=content))
        self._wake.set()

    def store(self, import_id: int, births: list[Birth], replaces: bool) -> None:
        """Begin an import, and return when it is done or the console is stopping."""
        self.begin(import_id, births, replaces)
        self._finish(import_id, _Job(births, replaces))

    def close(self) -> None:
        self._stop.set()
        self._wake.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._stop.is_set():
            self._wake.clear()
            try:
                self._do_what_is_waiting()
            except SQLAlchemyError as error:
                _log.debug("imports wait for the database: %s", cause_of(error))
            if not self._stop.is_set():
                self._wake.wait(_IDLE_S)

    def _do_what_is_waiting(self) -> None:
        is_old = (_imports.c.state == "preview") & (_imports.c.at_s < time.time() - PREVIEW_KEPT_S)
        running = select(_imports).where(_imports.c.state == "running").order_by(_imports.c.id)
        with self._database.read() as connection:
            rows, old = (
                connection.execute(running).all(),
                connection.execute(_SUMMARY.where(is_old)),
            )
            has_old = bool(old.all())
        if has_old:
            with self._database.write() as connection:
                connection.execute(delete(_imports).where(is_old))
        for row in rows:
            self._finish(row.id, msgspec.json.decode(row.content, type=_Job))

    def _finish(self, import_id: int, job: _Job) -> None:
        while self._store_batch(import_id, job) and not self._stop.wait(YIELD_S):
            pass

    def _store_batch(self, import_id: int, job: _Job) -> bool:
        """Store the next births together with the count of them, and say whether more are left."""
        is_own = (_imports.c.id == import_id) & (_imports.c.state == "running")
        with self._database.write_in_turn() as connection:
            if (row := connection.execute(_SUMMARY.where(is_own)).first()) is None:
                return False
            done = row.added + row.changed + row.unchanged
            counts = _store(connection, job.births[done : done + AT_ONCE], row.simulated, job)
            values: dict[str, Any] = {name: _imports.c[name] + n for name, n in counts.items()}
            if is_last := done + AT_ONCE >= row.total:
                values |= {"state": "done", "content": ""}
            connection.execute(update(_imports).where(is_own).values(values))
        return not is_last


def _store(connection: Connection, births: list[Birth], simulated: bool, job: _Job) -> Counter[str]:
    erased = erased_ids(connection, [each.patient for each in births], simulated)
    counts = Counter(unchanged=sum(each.patient in erased for each in births))
    births = [each for each in births if each.patient not in erased]
    patients = [each.patient for each in births]
    known = register.ids_of(connection, patients, simulated)
    ids = register.open_records(connection, patients, simulated)
    kept = changes.kept_records(connection, known.values())
    stored = select(_babies).where(_babies.c.id.in_([*known.values(), *kept.values()]))
    rows = {row.id: row for row in connection.execute(stored)}
    changed, revived = dict[int, Details](), list[int]()
    for birth in births:
        # A retired duplicate stays retired. What its line adds goes to the record that was kept.
        own_id = ids[birth.patient]
        row = rows.get(baby_id := kept.get(own_id, own_id))
        old = changed.get(baby_id) or (register.details_of(row.details) if row else Details())
        new = merged(old, birth.details, job.replaces and own_id not in kept)
        is_revived = row is not None and row.state == "no-baby" and birth.revives
        revived += [baby_id] if is_revived else []
        is_changed = row is None or new != old or is_revived
        counts["unchanged" if not is_changed else "changed" if row else "added"] += 1
        if is_changed:
            changed[baby_id] = new
    entries = tables.entries
    slips = update(entries).where(entries.c.baby_id.in_(revived), entries.c.kind == "no-baby")
    connection.execute(slips.values(withdrawn_by="(import)"))  # So the id is a baby's after all.
    register.set_details(connection, changed)
    register.refresh(connection, changed)
    return counts


def _clashes(old: Details, new: Details) -> list[str]:
    pairs = {name: (getattr(old, name), getattr(new, name)) for name in _SINGLE}
    return [name for name, (was, now) in pairs.items() if was and now and was != now]
