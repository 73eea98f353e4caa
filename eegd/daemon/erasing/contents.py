"""Finds whose tests and monitoring periods the data folder holds. It only reads.

An id is found in a file's bytes, not by decoding the file, so that damaged and half-written files
and those of any release are found too.
"""

import contextlib
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from eegd.daemon.control.finding import ContinuousFile, readable_files
from eegd.daemon.storage.archive import Archive
from eegd.daemon.storage.store import Store
from eegd.errors import EegdError
from eegd.formats.edf_header import read_header
from eegd.telemetry.bedside import Period
from eegd.telemetry.gzip_lines import read_lines

PATIENT = re.compile(rb'"patient": ?("(?:[^"\\]|\\.)*")')
HEAD_BYTES = 2 << 20
"""A recording names its patient once, in its first records. These fit, even at 16 kHz."""

_TEST_ID = re.compile(rb'"test_id":"([^"]+)"')
_OUTCOME = re.compile(rb'"outcome": ?"([a-z]+)"')


@dataclass
class StoredTest:
    """What is left of a test. It has one patient at most, unless its files were tampered with."""

    patients: set[str] = field(default_factory=set)
    outcomes: dict[str, str] = field(default_factory=dict)
    """By the result's name."""
    recording_s: float | None = None
    """How long its recording is, if it has one."""


@dataclass(frozen=True)
class Contents:
    """The tests and periods by their ids. Each period has its revisions, the right one last.

    `deleted` are the tests that this device once had.
    """

    tests: dict[str, StoredTest]
    periods: dict[str, list[Period]]
    continuous: list[ContinuousFile]
    deleted: frozenset[str]


def survey(store: Store, archive: Archive, known: Iterable[Period]) -> Contents:
    """`known` are the periods that the bedside has in memory. Raises `OSError`."""
    tests: dict[str, StoredTest] = defaultdict(StoredTest)
    for test_id, path in files_of_tests(store):
        with contextlib.suppress(FileNotFoundError):  # Someone is moving files away.
            _read_test_file(tests[test_id], path, is_result=path.parent == store.verdicts)
    periods = archive.journalled(Period.topic)
    for topic, payload in _queued_with_patient(store):
        if topic == Period.topic:
            periods.append(payload)
        elif test_id_field := _TEST_ID.search(payload):
            tests[test_id_field[1].decode()].patients |= _patients_in(payload)
    continuous = list(readable_files(store.continuous))
    return Contents(dict(tests), revisions_of(periods, known), continuous, archive.deleted_tests())


def files_of_tests(store: Store) -> Iterator[tuple[str, Path]]:
    """Each file that is named after a test, with that test's id. Results come first.

    That includes a half-written `.ID.bdf.partial`, and a report that was left as `ID.html`.
    """
    for folder in (store.verdicts, store.running, store.recordings):
        for path in sorted(folder.iterdir()):
            if path.is_file():
                yield path.name.lstrip(".").partition(".")[0], path


def revisions_of(payloads: Iterable[bytes], known: Iterable[Period]) -> dict[str, list[Period]]:
    messages = list(known)
    for payload in payloads:
        with contextlib.suppress(ValueError):
            messages.append(msgspec.json.decode(payload, type=Period))
    periods = defaultdict(list)
    for message in sorted(messages, key=lambda each: (each.revision, each.patient is not None)):
        periods[message.period].append(message)
    return dict(periods)


def started_s(test_id: str) -> float | None:
    """What the device's clock showed when a test began, rounded down to the second."""
    try:
        when = datetime.strptime(test_id.split("-")[1], "%Y%m%dT%H%M%SZ")
    except (IndexError, ValueError):
        return None
    return when.replace(tzinfo=UTC).timestamp()


def _read_test_file(test: StoredTest, path: Path, is_result: bool) -> None:
    with path.open("rb") as file:
        if path.suffix == ".bdf":
            test.recording_s = 0.0
            with contextlib.suppress(EegdError):
                header = read_header(file)
                records = (path.stat().st_size - header.size) // header.record_bytes
                test.recording_s = records * header.record_s
            if test.patients:
                return
            file.seek(0)
        head = file.read(HEAD_BYTES)
    test.patients |= _patients_in(head)
    if is_result and path.suffix == ".json":
        outcome = _OUTCOME.search(head)
        test.outcomes[path.stem] = outcome[1].decode() if outcome else "unreadable"


def _queued_with_patient(store: Store) -> Iterator[tuple[str, bytes]]:
    for queue in ("results", "states", "refused"):
        for path in sorted(store.outbox.glob(f"{queue}-*.gz")):
            for line in read_lines(path):
                if b'"patient"' in line:
                    topic, _, payload = line.split(b" ", 2)
                    yield topic.decode(), payload


def _patients_in(data: bytes) -> set[str]:
    patients = set()
    for quoted in PATIENT.findall(data):
        with contextlib.suppress(ValueError):
            patients.add(json.loads(quoted).encode().decode())
    return patients
