"""Takes tests, periods and ids out of files and messages.

Each step can be repeated, so a deletion that a power cut interrupted is simply done again.
"""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import msgspec

from eegd.daemon.erasing.contents import HEAD_BYTES, PATIENT, files_of_tests
from eegd.daemon.storage.archive import Archive, WhyDeleted
from eegd.daemon.storage.store import Store
from eegd.disk import sync_folder, write_durably
from eegd.telemetry.bedside import Period
from eegd.telemetry.commands import Reply
from eegd.telemetry.envelope import Envelope
from eegd.telemetry.messages import Health

EVERY_REVISION = 1 << 30

_SUBJECT = re.compile(rb'"(?:test_id|period)":"([^"]+)"')
_NO_PATIENT = b'"patient":null'


@dataclass(frozen=True)
class Deletion:
    """What is to go. It names no patient, so it can be stored until it has been done."""

    why: WhyDeleted
    tests: frozenset[str] = frozenset()
    periods: frozenset[str] = frozenset()
    continuous: frozenset[str] = frozenset()
    unnamed: dict[str, int] = field(default_factory=dict)
    """The tests and periods that only lose an id, each with the first revision that keeps its."""
    tries: frozenset[str] = frozenset()
    """The tests that no longer count as tries."""

    def __bool__(self) -> bool:
        return bool(self.tests or self.periods or self.continuous or self.unnamed or self.tries)

    def left_of(self, topic: str, payload: bytes) -> bytes | None:
        """A message as it may be kept, or None if it must go."""
        subject = _SUBJECT.search(payload)
        name = subject[1].decode() if subject else ""
        if name in self.tests or name in self.periods:
            return None
        if name not in self.unnamed:
            return payload
        if topic != Period.topic:
            return PATIENT.sub(_NO_PATIENT, payload)
        fields = msgspec.json.decode(payload)
        fields["corrected_from"] = None
        if fields.get("revision", 0) < self.unnamed[name]:
            fields["patient"] = None
        return msgspec.json.encode(fields)

    def left_to_send(self, envelope: Envelope) -> Envelope | None:
        """A message of the outbox as it may be kept. A refusal may quote any id that was typed."""
        if envelope.topic == Reply.topic:
            return None if self.why == "erased" and b'"ok":false' in envelope.payload else envelope
        if envelope.topic == Health.topic:
            return envelope
        payload = self.left_of(envelope.topic, envelope.payload)
        return None if payload is None else replace(envelope, payload=payload)


def delete_files(store: Store, archive: Archive, deletion: Deletion) -> None:
    """Do all that concerns tests' files, continuous files and the journal. Raises `OSError`."""
    store.retire_counts()
    archive.note_deleted(deletion.tests, deletion.why)
    # Results go last, since they are how retention would find a half-deleted test again.
    for test_id, path in reversed(list(files_of_tests(store))):
        if test_id in deletion.tests:
            path.unlink(missing_ok=True)
        elif test_id in deletion.unnamed:
            _unname(path)
    for name in deletion.continuous:
        (store.continuous / name).unlink(missing_ok=True)
    for folder in (store.recordings, store.running, store.verdicts, store.continuous):
        sync_folder(folder)
    archive.find_results()
    if deletion.periods or deletion.unnamed:
        archive.rewrite_journal(deletion.left_of)
    _sweep([store.folder / "journal"])


def sweep_partial_files(store: Store) -> None:
    """Delete what power cuts left half-written. Only the thread that writes there may call this."""
    (store.folder / ".period.json.partial").unlink(missing_ok=True)
    _sweep([store.outbox, store.continuous, store.folder / "tries"])
    sync_folder(store.folder)


def _sweep(folders: Iterable[Path]) -> None:
    for folder in filter(Path.is_dir, folders):
        for path in folder.glob(".*.partial"):
            path.unlink(missing_ok=True)
        sync_folder(folder)


def _unname(path: Path) -> None:
    """A result or a recording stays readable. Anything else, such as a report, is deleted."""
    if path.suffix == ".json":
        write_durably(path, PATIENT.sub(_NO_PATIENT, path.read_bytes()))
    elif path.suffix == ".bdf":
        with path.open("r+b", buffering=0) as file:
            for found in PATIENT.finditer(file.read(HEAD_BYTES)):
                room = len(found[0])  # JSON allows spaces, so no other byte has to move.
                blank = _NO_PATIENT if room >= len(_NO_PATIENT) else b'"patient":""'
                os.pwrite(file.fileno(), blank.ljust(room), found.start())
            os.fsync(file.fileno())
    else:
        path.unlink(missing_ok=True)
