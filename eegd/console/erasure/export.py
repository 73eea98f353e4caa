"""Gathers all that the console holds on one baby, and nothing of any other, in one zip file."""

import contextlib
import re
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import msgspec
from sqlalchemy import Connection, Table, select

from eegd import __version__
from eegd.console.erasure import erasing
from eegd.console.erasure.places import PLACES, is_among
from eegd.console.erasure.subject import Subject, every_id
from eegd.console.erasure.words import Words, in_json
from eegd.console.programme import register
from eegd.console.programme.register import Baby
from eegd.console.storage import tables
from eegd.patients import exact_id

FORMAT = 1
ANOTHER = "(another patient)"

_AUDITED = ("at_s", "actor", "action", "device", "outcome")
"""An entry's detail may list other babies."""

_HOLDS_JSON = (
    "payload",
    "details",
    "risks_since",
    "diagnosis",
    "review",
    "reviews",
    "body",
    "told",
    "report",
)
_AT_ONCE = 2000

_results, _babies = tables.results, tables.babies


@dataclass(frozen=True)
class HeldRecording:
    """A file of EEG that a device made. The console cannot see whether it is still there."""

    device: str
    recording: str
    made_for: str
    """A test's id, or a monitoring period's."""


class Export:
    """One baby's rows, as a connection in `Database.snapshot` sees them."""

    def __init__(self, connection: Connection, subject: Subject) -> None:
        self._connection, self.subject = connection, subject
        self._others = self._other_babies()

    def write(self, folder: Path, summary: bytes) -> IO[bytes]:
        """The zip, in a nameless file of this folder. `summary` is its page for a parent."""
        file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(file.close)
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("summary.html", summary)
                counts = {t.name: n for t in PLACES if (n := self._write_table(archive, t))}
                archive.writestr("manifest.json", msgspec.json.format(self._manifest(counts)))
            on_failure.pop_all()
        return file

    def rows(self, table: Table) -> Iterator[dict[str, Any]]:
        """The baby's rows of a table, with any other baby's id and name taken out."""
        for row in self._stored(table):
            for name, value in row.items():
                if isinstance(value, str) and value:
                    row[name] = self._shown(table, row, name, value)
            yield row

    def for_summary(self) -> dict[str, Any]:
        """What the page for a parent shows."""
        shown = (_results, tables.entries, tables.periods, tables.readings, tables.audit)
        babies = register.load(self._connection, self.subject.baby_ids)
        return {table.name: list(self.rows(table)) for table in shown} | {
            "ids": sorted(self.subject.patients),
            "babies": [self._without_others(each) for each in sorted(babies, key=lambda e: e.id)],
            "marks": [row for row in self.rows(tables.bedside_events) if row["kind"] == "mark"],
            "aside": {(row["device"], row["test_id"]) for row in self.rows(tables.aside)},
            "recordings": self.recordings(),
        }

    def _without_others(self, baby: Baby) -> Baby:
        details = baby.record.details
        shown = {name: self._others.scrub(getattr(details, name)) for name in ("name", "contact")}
        return replace(
            baby, record=replace(baby.record, details=msgspec.structs.replace(details, **shown))
        )

    def recordings(self) -> list[HeldRecording]:
        found = {
            HeldRecording(row["device"], name, row["test_id"])
            for row in self._stored(_results)
            if (name := msgspec.json.decode(row["payload"]).get("recording"))
        }
        aeeg = tables.aeeg
        made = select(*aeeg.c["device", "recording", "period"]).where(aeeg.c.recording.is_not(None))
        own = made.where(is_among(aeeg, "period", self.subject.periods)).distinct()
        found |= {HeldRecording(*row) for row in self._connection.execute(own)}
        return sorted(found, key=lambda each: (each.device, each.recording))

    def _stored(self, table: Table) -> Iterator[dict[str, Any]]:
        if table is tables.audit:
            named = [
                row.id
                for own, row, _ in erasing.mentions_of(self._connection, self.subject, [table])
            ]
            is_own = table.c.baby_id.in_(self.subject.baby_ids) | table.c.id.in_(named)
            query = select(*table.c[_AUDITED]).where(is_own)
        elif own := PLACES[table].own:
            query = select(table).where(own(self._connection, self.subject))
        else:
            return
        query = query.order_by(*table.primary_key).execution_options(yield_per=_AT_ONCE)
        yield from (row._asdict() for row in self._connection.execute(query))

    def _shown(self, table: Table, row: dict[str, Any], name: str, text: str) -> Any:
        if (
            name in ("patient", "patient_key")
            and exact_id(row["patient"]) not in self.subject.patients
        ):
            return ANOTHER  # The test was made under a wrong id.
        if PLACES[table].is_anonymous:
            scrub: Callable[[str], str] | None = None
        else:
            scrub = (
                self._others.scrub_listed if row.get("kind") == "patient" else self._others.scrub
            )
        if name in _HOLDS_JSON:
            with contextlib.suppress(msgspec.MsgspecError):
                if name == "payload":
                    return msgspec.json.decode(in_json(text, self._own_id, ["patient"]))
                keys = ["name", "contact", "reason", "value"]
                return msgspec.json.decode(in_json(text, scrub, keys) if scrub else text)
        return scrub(text) if scrub and self._is_text(table, name) else text

    def _own_id(self, patient: str) -> str:
        return patient if exact_id(patient) in self.subject.patients else ANOTHER

    @staticmethod
    def _is_text(table: Table, name: str) -> bool:
        return name in PLACES[table].mentions or name == "message"

    def _other_babies(self) -> Words:
        """Those whose id or name is anywhere in this baby's rows."""
        subject, run = self.subject, self._connection.execute
        rows = (
            row for t, place in PLACES.items() if not place.is_anonymous for row in self._stored(t)
        )
        text = " ".join(str(v) for row in rows for k, v in row.items() if k != "payload").casefold()
        words = set(re.findall(r"[^\W_]+", text))

        def is_in_text(other: str, count: Callable[[Any], bool]) -> bool:
            return count(word in words for word in re.findall(r"[^\W_]+", other.casefold()))

        ids = {
            each for each in every_id(self._connection) - subject.patients if is_in_text(each, all)
        }
        for row in self._stored(tables.bedside_events):
            if row["kind"] == "patient":
                ids.update(row["detail"].removeprefix("from ").split(" to "))
        named = select(_babies.c.details).where(_babies.c.id.not_in(subject.baby_ids))
        names = (register.details_of(row.details).name for row in run(named))
        own = {*subject.patients, *subject.names, *subject.contacts}
        others = {name for name in names if is_in_text(name, any)}
        return Words(ids - {*subject.patients, "no id"}, others, (), own, ANOTHER)

    def _write_table(self, archive: zipfile.ZipFile, table: Table) -> int:
        """A list with a row on each line. A table without a row of the baby's has no file."""
        count = 0
        with contextlib.ExitStack() as stack:
            for count, row in enumerate(self.rows(table), 1):
                if count == 1:
                    file = stack.enter_context(archive.open(f"tables/{table.name}.json", "w"))
                    stack.callback(file.write, b"\n]\n")
                file.write((b"[\n" if count == 1 else b",\n") + msgspec.json.encode(row))
        return count

    def _manifest(self, counts: dict[str, int]) -> bytes:
        return msgspec.json.encode(
            {
                "format": FORMAT,
                "software_version": __version__,
                "exported": round(time.time(), 3),
                "ids": sorted(self.subject.patients),
                "rows": counts,
                "recordings": self.recordings(),
            }
        )
