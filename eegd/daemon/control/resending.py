"""The daemon's part that keeps the `Archive`, and answers a console that lacks something."""

import logging
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

from msgspec.structs import replace

from eegd.daemon.control.local_socket import Client
from eegd.daemon.part import Context, Part
from eegd.daemon.storage.archive import Archive
from eegd.disk import Disk
from eegd.telemetry.commands import Reply
from eegd.telemetry.envelope import Envelope
from eegd.telemetry.holdings import Holdings, Inventory, Resend
from eegd.telemetry.topics import Command

PER_SECOND = 4
MOST_WAITING = 4

_MOST_UNJOURNALLED = 2000
_WRITE_EVERY_S = 10.0
_FIND_EVERY_S = 600.0

_T = TypeVar("_T")
_Outcome: TypeAlias = tuple[Holdings, frozenset[str], Inventory | None]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Job:
    """What the archive's thread is to do next."""

    messages: list[tuple[Envelope, float]]
    uptime_s: float
    finds_results: bool
    request: Resend | None = None
    client: Client | None = None


class Resender(Part):
    """Hands the archive one job at a time, on a thread of its own, so that nothing waits for it.

    An answer bypasses the outbox, and goes only when no alarm, result or backlog is waiting there.
    """

    commands = (Resend,)

    def __init__(self, context: Context) -> None:
        self.tests: frozenset[str] = frozenset()
        """The tests whose results are in the data folder."""
        self._context = context
        self._publisher = context.publisher
        self._started_s, self._started = context.now_s, context.hardware.clock.wall_s()
        self._thread = Disk()
        self._archive: Archive | None = None
        self._messages: deque[tuple[Envelope, float]] = deque(maxlen=_MOST_UNJOURNALLED)
        self._requests: deque[tuple[Resend, Client | None]] = deque(maxlen=MOST_WAITING)
        self._working: tuple[_Job, Future[_Outcome]] | None = None
        self._answer: tuple[_Job, Inventory] | None = None
        self._worked_s = self._found_s = self._answered_s = -math.inf
        self._has_failed = False
        self._publisher.journal_listeners.append(self._note)
        self._publisher.result_listeners.append(lambda _result: self._find_soon())

    @property
    def spare_s(self) -> float:
        return 0.05 if self._requests or (self._working and self._working[0].request) else math.inf

    def obey(self, command: Command, client: Client | None) -> None:
        assert isinstance(command, Resend)
        self._requests.append((command, client))

    def with_archive(self, job: Callable[[Archive], _T]) -> Future[_T]:
        """Run a job on the archive's thread, after every message so far is in the journal."""
        messages, self._worked_s = list(self._messages), -math.inf
        self._messages.clear()
        return self._thread.submit(lambda: job(self._archive_with(messages)))

    def step(self) -> None:
        if self._working and self._working[1].done():
            self._finish(*self._working)
        if self._answer and self._send(*self._answer):
            self._answer, self._answered_s = None, self._uptime_s
        if self._working is None and (job := self._next_job()):
            self._working = (job, self._thread.submit(lambda: self._work(job)))

    def close(self) -> None:
        job = _Job(list(self._messages), math.inf, finds_results=False)
        self._thread.submit(lambda: self._work(job))
        self._thread.close()

    @property
    def _uptime_s(self) -> float:
        return self._context.now_s - self._started_s

    def _note(self, envelope: Envelope) -> None:
        self._messages.append((envelope, self._uptime_s))

    def _find_soon(self) -> None:
        self._found_s = -math.inf

    def _next_job(self) -> _Job | None:
        now_s, request, client = self._uptime_s, None, None
        may_answer = self._answer is None and now_s - self._answered_s >= 1 / PER_SECOND
        if self._requests and may_answer and not self._publisher.outbox.has_backlog:
            request, client = self._requests.popleft()
        finds_results = now_s - self._found_s >= _FIND_EVERY_S
        is_due = now_s - self._worked_s >= _WRITE_EVERY_S
        if not (request or finds_results or self._messages or is_due):
            return None
        job = _Job(list(self._messages), now_s, finds_results, request, client)
        self._messages.clear()
        self._worked_s, self._found_s = now_s, now_s if finds_results else self._found_s
        return job

    def _archive_with(self, messages: list[tuple[Envelope, float]]) -> Archive:
        """This and `_work` run on the archive's thread."""
        if self._archive is None:
            folder, boot_id = self._context.store.folder, self._publisher.boot_id
            self._archive = Archive(folder, boot_id, self._started)
        for envelope, uptime_s in messages:
            self._archive.note(envelope, uptime_s)
        return self._archive

    def _work(self, job: _Job) -> _Outcome:
        archive = self._archive_with(job.messages)
        archive.write(job.uptime_s)
        if job.finds_results:
            archive.find_results()
        inventory = archive.answer(job.request, job.uptime_s) if job.request else None
        return archive.holdings(), archive.tests, inventory

    def _finish(self, job: _Job, work: Future[_Outcome]) -> None:
        self._working = None
        if (error := work.exception()) is None:
            self._publisher.holdings, self.tests, inventory = work.result()
            self._answer = (job, inventory) if inventory else self._answer
        elif job.finds_results:
            self._found_s = self._uptime_s - _FIND_EVERY_S + _WRITE_EVERY_S
        if error and not self._has_failed:
            _log.error("cannot tell what the data folder holds: %s", error, extra={"event": "disk"})
        self._has_failed = error is not None

    def _send(self, job: _Job, inventory: Inventory) -> bool:
        assert job.request is not None
        inventory = replace(inventory, uptime_s=round(self._uptime_s, 3))
        reply = Reply(id=job.request.id, ok=True, inventory=inventory)
        return self._publisher.reply_unkept(reply, job.client)
