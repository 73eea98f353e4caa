"""The device's end of catching up: what the data folder holds, and the answer to `resend`.

It starts no thread and reads no clock. Every method may wait for the disk.
"""

import logging
import math
import os
import re
from collections.abc import Callable, Collection
from itertools import accumulate
from operator import xor
from pathlib import Path
from typing import Literal, TypeAlias

import msgspec
from msgspec.structs import replace

from eegd.daemon.storage.journal import Journal
from eegd.daemon.storage.store import Store
from eegd.errors import EegdError
from eegd.telemetry.envelope import Envelope
from eegd.telemetry.holdings import (
    MOST_BOOTS,
    MOST_LISTED,
    NO_RESULTS,
    Boot,
    HeldResult,
    Holdings,
    Inventory,
    Resend,
    Resent,
    Run,
    digest_with,
)
from eegd.telemetry.messages import Header

MOST_ANSWER_BYTES = 96 << 10
"""The messages of one answer, which is the most that an alarm can have to wait behind."""

WRITE_EVERY_S = 120.0
"""The least time between two writes of one topic, once it has had a few in a row."""

_PROMPT_WRITES = 5
_BRIEF_BOOT_S = 30.0
_TOPICS = dict.fromkeys(("left", "right", "both"), "verdict") | {
    topic: topic for topic in ("audiogram", "infant_audiogram")
}
"""A result's topic, by the part that its file is named for."""

_RESULT_FILE = re.compile(rf"([\w-]{{1,47}}\.(?:{'|'.join(_TOPICS)}))\.json", re.ASCII)
_HEADER = msgspec.json.Decoder(Header)

WhyDeleted: TypeAlias = Literal["erased", "expired"]

_log = logging.getLogger(__name__)


class _Deleted(msgspec.Struct, frozen=True):
    """What stays of a deleted result, so that the digest does not change and no console worries."""

    boot_id: str | None
    seq: int
    why: WhyDeleted


class Archive:
    """A data folder's results, journal and boots, for one run of the daemon."""

    def __init__(self, folder: Path, boot_id: str, wall_s: float) -> None:
        """`wall_s` is what the clock shows at uptime 0. Raises `OSError`."""
        self.tests: frozenset[str] = frozenset()
        """The tests that have a result in a file."""
        self._store = Store(folder)
        self._journal = Journal(folder / "journal", boot_id)
        self._boots = [*self._earlier_boots(), Boot(boot_id=boot_id, started=round(wall_s, 3))]
        self._saved_boots: list[Boot] = []
        self._results: dict[str, tuple[HeldResult, int]] = {}
        """Each with its fingerprint. New ones go last, so that a console's digest stays a start."""
        self._deleted = self._earlier_deleted()
        self._files: set[str] = set()
        """The names of the results that have a file."""
        self._digest, self._revision = NO_RESULTS, 0
        self._unwritten: set[str] = set()
        self._write_s: dict[str, float] = {}
        self.find_results()
        self.write(0.0)

    def holdings(self) -> Holdings:
        return Holdings(
            results=len(self._results),
            digest=self._digest,
            revision=self._revision,
            journal=self._journal.spans()[self._boots[-1].boot_id],
        )

    def find_results(self) -> None:
        """Notice new and deleted result files, and try the unreadable again. Raises `OSError`."""
        matches = map(_RESULT_FILE.fullmatch, os.listdir(self._store.verdicts))  # noqa: PTH208
        self._files = {match[1] for match in matches if match}
        self.tests = frozenset(map(_test_of, self._files))
        names = self._files | self._deleted.keys()
        self._results = {name: own for name, own in self._results.items() if name in names}
        for name in sorted(names):
            if name not in self._results or self._results[name][0].boot_id is None:
                self._read_result(name)
        self._update_digest()

    def deleted_tests(self) -> frozenset[str]:
        return frozenset(map(_test_of, self._deleted))

    def tests_within(self, digest: str) -> set[str] | None:
        """The tests whose results are all readable, and among the first with this digest.

        None if no first results have it. Raises `OSError`.
        """
        self.find_results()
        if (count := self._count_with(digest)) is None:
            return None
        results = [held for held, _ in self._results.values()]
        others = results[count:] + [held for held in results if held.boot_id is None]
        return set(self.tests) - {_test_of(held.name) for held in others}

    def note_deleted(self, tests: Collection[str], why: WhyDeleted) -> None:
        """Call it before these tests' files are deleted. Raises `OSError`."""
        self.find_results()
        results = [held for held, _ in self._results.values() if _test_of(held.name) in tests]
        deleted = self._deleted | {r.name: _Deleted(r.boot_id, r.seq, why) for r in results}
        if deleted != self._deleted:
            self._store.save_now("deleted", deleted)
            self._deleted = deleted

    def journalled(self, topic: str) -> list[bytes]:
        return self._journal.payloads(topic)

    def rewrite_journal(self, change: Callable[[str, bytes], bytes | None]) -> None:
        self._journal.rewrite(change)

    def note(self, envelope: Envelope, uptime_s: float) -> None:
        """Put a message that has been published in the journal, until the next `write`."""
        header, boot = _HEADER.decode(envelope.payload), self._boots[-1]
        self._journal.add(envelope.topic, header.seq, uptime_s, envelope.payload)
        self._unwritten.add(envelope.topic)
        if header.clock_synced and boot.truly_started is None:
            self._boots[-1] = replace(boot, truly_started=round(header.time - uptime_s, 3))

    def write(self, uptime_s: float = math.inf) -> None:
        """Write what is due by then, or everything. What cannot be written waits for next time.

        A rare message, such as a mark, is due at once. A steady stream is written in batches.
        """
        try:
            if self._boots != self._saved_boots:
                self._store.save_now("boots", self._boots)
                self._saved_boots = list(self._boots)
            for topic in sorted(self._unwritten):
                if uptime_s >= (due_s := self._write_s.get(topic, -math.inf)):
                    earliest_s = uptime_s - _PROMPT_WRITES * WRITE_EVERY_S
                    self._write_s[topic] = max(due_s, earliest_s) + WRITE_EVERY_S
                    self._journal.write(topic)
                    self._unwritten.remove(topic)
        except OSError as error:
            _log.debug("cannot write the journal: %s", error.strerror)  # The disk has its alarm.

    def answer(self, request: Resend, uptime_s: float, is_testing: bool = False) -> Inventory:
        """List the next results, and add as much of what is asked for as fits. Raises `OSError`."""
        # In this order, since a test's note is deleted after its results have been stored.
        is_idle = not is_testing and not any(self._store.running.glob("*.json"))
        self.find_results()
        parcel = _Parcel()
        sent_results = self._pack_results(request.results, parcel)
        sent_runs = self._pack_runs(request.runs, parcel)
        after, listed = self._listing(request.after)
        spans = self._journal.spans()
        gone = [held.name for held in listed if held.name not in self._files]
        return Inventory(
            holds=self.holdings(),
            is_idle=is_idle,
            uptime_s=round(uptime_s, 3),
            boots=[replace(boot, journal=spans[boot.boot_id]) for boot in self._boots],
            after=after,
            listed=listed,
            sent_results=sent_results,
            sent_runs=sent_runs,
            messages=parcel.messages,
            erased=[name for name in gone if self._deleted[name].why == "erased"],
            expired=[name for name in gone if self._deleted[name].why == "expired"],
        )

    def _earlier_boots(self) -> list[Boot]:
        try:
            boots = self._store.load("boots", list[Boot]) or []
        except EegdError as error:
            _log.warning("%s", error, extra={"event": "disk"})
            return []
        uptimes_s = self._journal.last_uptimes_s
        boots = [replace(b, lasted_s=max(b.lasted_s, uptimes_s.get(b.boot_id, 0))) for b in boots]
        while len(boots) >= MOST_BOOTS:
            # A daemon that keeps crashing must not push the night before out of the journal.
            brief = [boot for boot in boots if boot.lasted_s < _BRIEF_BOOT_S]
            boots.remove(oldest := brief[0] if len(brief) > MOST_BOOTS // 2 else boots[0])
            self._journal.forget({oldest.boot_id})
        return boots

    def _earlier_deleted(self) -> dict[str, _Deleted]:
        """Without them, a console only has to list the results again."""
        try:
            return self._store.load("deleted", dict[str, _Deleted]) or {}
        except EegdError as error:
            _log.warning("%s", error, extra={"event": "disk"})
            return {}

    def _read_result(self, name: str) -> str | None:
        """A result's text, if its file can be read. The list of results learns which."""
        try:
            with (self._store.verdicts / f"{name}.json").open("rb") as file:
                payload = file.read(MOST_ANSWER_BYTES).strip()
            header, text = _HEADER.decode(payload), payload.decode()
            fields = {"name": name, "boot_id": header.boot_id, "seq": header.seq}
            held = msgspec.convert(fields, HeldResult)
        except (OSError, ValueError, RecursionError):
            held, text = HeldResult(name, None, 0), None
            if deleted := self._deleted.get(name):
                held = HeldResult(name, deleted.boot_id, deleted.seq)
        self._results[name] = (held, held.fingerprint)
        return text

    def _update_digest(self) -> None:
        digest = digest_with(NO_RESULTS, (own[1] for own in self._results.values()))
        self._revision += digest != self._digest
        self._digest = digest

    def _listing(self, after: str) -> tuple[str, list[HeldResult]]:
        """The results that follow those with this digest, or the first if none have it."""
        count = self._count_with(after) or 0
        listed = list(self._results.values())[count : count + MOST_LISTED]
        return after if count else NO_RESULTS, [held for held, _ in listed]

    def _count_with(self, digest: str) -> int | None:
        """How many of the first results have this digest."""
        fingerprints = (fingerprint for _, fingerprint in self._results.values())
        digests = list(accumulate(fingerprints, xor, initial=0))
        return digests.index(wanted) if (wanted := int(digest, 16)) in digests else None

    def _pack_results(self, names: list[str], parcel: "_Parcel") -> list[str]:
        sent = []
        for name in filter(self._results.__contains__, names):
            topic = _TOPICS[name.rpartition(".")[2]]
            if (text := self._read_result(name)) and not parcel.add(Resent(topic, text)):
                break
            sent.append(name)
        self._update_digest()
        return sent

    def _pack_runs(self, runs: list[Run], parcel: "_Parcel") -> list[Run]:
        for number, run in enumerate(runs):
            for seq, message in self._journal.read(run):
                if not parcel.add(message):
                    return runs[:number] + [replace(run, last=seq - 1)] * (seq > run.first)
        return runs


def _test_of(name: str) -> str:
    return name.rpartition(".")[0]


class _Parcel:
    """The messages of one answer."""

    def __init__(self) -> None:
        self.messages: list[Resent] = []
        self._bytes = 0

    def add(self, message: Resent) -> bool:
        """Add a message if it fits, as the first always does."""
        self._bytes += len(message.payload.encode())
        if fits := not self.messages or self._bytes <= MOST_ANSWER_BYTES:
            self.messages.append(message)
        return fits
