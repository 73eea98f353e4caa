"""The daemon's part that erases a patient on an order, and deletes what has been kept long enough.

A job is a generator. It yields whatever it waits for from a thread, so the loop never waits, and
it stands still while a test runs. An order's plan is stored before anything is deleted, and is
carried out again after a power cut. The receipt is sent only when all is done.
"""

import logging
import math
from collections.abc import Callable, Generator
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

from eegd.daemon.bedside.monitor import BedsideMonitor
from eegd.daemon.control.local_socket import Client
from eegd.daemon.control.resending import Resender
from eegd.daemon.erasing import contents, deleting, planning
from eegd.daemon.erasing.deleting import Deletion
from eegd.daemon.erasing.retention import RetentionClock, SavedRetention, Stock, Stocks
from eegd.daemon.exam import tries
from eegd.daemon.exam.examiner import Examiner
from eegd.daemon.part import Context, Part
from eegd.daemon.storage.archive import Archive
from eegd.daemon.storage.saved_state import SavedState
from eegd.daemon.storage.space import continuous_files
from eegd.daemon.storage.store import Store
from eegd.errors import EegdError
from eegd.patients import checked_id
from eegd.telemetry.bedside import Period
from eegd.telemetry.commands import Discharge, Reply
from eegd.telemetry.erasing import MOST_RECEIPTS, Erase, Held, ListErasures, Receipt, Retention
from eegd.telemetry.holdings import NO_RESULTS, digest_with
from eegd.telemetry.topics import Command

_RETRY_S = 60.0
_MOST_REMEMBERED = 10_000

_Job: TypeAlias = Generator[Future[Any], Any, None]
_Reply: TypeAlias = Callable[..., None]
"""Answers a command with these fields of a `Reply`."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Erasure:
    """An order as it is stored, with what is still to be deleted for it."""

    receipt: Receipt
    unfinished: Deletion
    is_done: bool = False


class Eraser(Part):
    """Does one job at a time. A command that comes meanwhile is refused, and is sent again."""

    commands = (Erase, ListErasures, Held)

    def __init__(self, context: Context) -> None:
        self._context = context
        self._store = Store(context.store.folder)
        """For the threads, where waiting for the disk does no harm."""
        self._bedside, self._examiner = context.part(BedsideMonitor), context.part(Examiner)
        self._with_archive = context.part(Resender).with_archive
        self._erasures = _stored_erasures(self._store)
        self.digest = self._digest_of_erasures()
        """Of the console's orders that have been carried out."""
        self._job: _Job | None = None
        self._awaited: Future[Any] | None = None
        self._reply: _Reply = _to_nobody
        self._retry_s = -math.inf
        self._began_s = {own.period: -math.inf for own in self._bedside.known_periods()}
        """When each test and period of this run began, by the clock that never jumps."""
        self._saved = SavedState(context.store, context.disk, "retention", SavedRetention)
        config = context.config.retention
        self._clock = RetentionClock(config, self._saved.stored, context.now_s)
        self._keeps_all = not config.days

    @property
    def retention(self) -> Retention | None:
        publisher = self._context.publisher
        if self._keeps_all or publisher.holdings is None:
            return None
        tests = self._context.part(Resender).tests
        return self._clock.status(tests, publisher.holdings.digest, self._context.now_s)

    @property
    def spare_s(self) -> float:
        return 0.01 if self._job else math.inf

    def obey(self, command: Command, client: Client | None) -> None:
        """Refusals are sent from here. The console repeats its commands, and would fill the log."""
        publisher = self._context.publisher
        send = publisher.reply if isinstance(command, Erase) else publisher.reply_unkept

        def reply(**fields: Any) -> None:
            send(Reply(id=command.id, ok="error" not in fields, **fields), client)

        try:
            match command:
                case ListErasures():
                    reply(receipts=self._sealed()[command.offset :][:MOST_RECEIPTS])
                case Held():
                    self._begin(self._let_go(command, reply), reply)
                case Erase() if (own := self._erasures.get(command.order.erasure)) and own.is_done:
                    reply(receipts=[own.receipt])
                case Erase():
                    _check(command, is_local=client is not None)
                    self._begin(self._erase(command, reply), reply)
        except EegdError as error:
            reply(error=str(error))

    def step(self) -> None:
        now_s, run = self._context.now_s, self._examiner.run
        for name in (self._bedside.period, *([run.session.test_id] if run else [])):
            self._began_s.setdefault(name, now_s)
        while self._job and not self._context.is_testing:
            if self._awaited and not self._awaited.done():
                return
            try:
                self._awaited = self._job.send(self._awaited and self._awaited.result())
            except StopIteration:
                self._job = None
            except EegdError as error:
                self._job = None
                self._reply(error=str(error))
            except Exception as error:  # No file, however odd, may stop the monitor.
                self._job = None
                why = getattr(error, "strerror", None) or type(error).__name__
                _log.error("cannot finish deleting: %s", why, extra={"event": "disk"})
                where = f", at {path!r}" if (path := getattr(error, "filename", None)) else ""
                self._reply(error=f"cannot finish deleting: {why}{where}")

    def each_second(self) -> None:
        now_s = self._context.now_s
        if now_s >= self._retry_s and not (self._job or self._context.is_testing):
            self._retry_s = now_s + _RETRY_S
            self._begin(self._finish_all(), _to_nobody)
        if not self._keeps_all:
            self._saved.keep(self._clock.saved(now_s))
        while len(self._began_s) > _MOST_REMEMBERED:
            del self._began_s[next(iter(self._began_s))]

    def close(self) -> None:
        if not self._keeps_all:
            self._saved.close(self._clock.saved(self._context.now_s, is_last=True))

    def _begin(self, job: _Job, reply: _Reply) -> None:
        if self._context.is_testing:
            raise EegdError("a test is running; ask again when it has ended")
        if self._job:
            raise EegdError("the device is still deleting; ask again shortly")
        self._job, self._awaited, self._reply = job, None, reply
        self.step()

    def _erase(self, command: Erase, reply: _Reply) -> _Job:
        name = command.order.erasure
        if name not in self._erasures:
            erasure = yield from self._plan(command)
            if command.dry_run:
                reply(receipts=[erasure.receipt])
                return
            saving = self._save(erasure)
            # At once, or the period could be resumed meanwhile.
            self._bedside.periods.forget(erasure.unfinished.periods, {})
            yield saving
            self._erasures[name] = erasure
        yield from self._finish_all()
        reply(receipts=[self._erasures[name].receipt])

    def _plan(self, command: Erase) -> Generator[Future[Any], Any, _Erasure]:
        is_later, known = self._later_than(command), self._bedside.known_periods()
        # An order may be repeated for days while a baby is monitored, so first without the disk.
        in_memory = contents.Contents({}, contents.revisions_of([], known), [], frozenset())
        self._require_discharged(planning.plan(command, in_memory, is_later).deletion)
        yield self._context.disk.submit(lambda: None)  # All that was recorded is now in files.
        found = yield self._with_archive(lambda own: contents.survey(self._store, own, known))
        plan = yield self._with_archive(lambda _: planning.plan(command, found, is_later))
        counted = yield self._with_archive(lambda _: tries.tests_of(self._store, plan.patients))
        self._require_discharged(plan.deletion)
        only_tries = counted - found.tests.keys()
        only_tries = {test for test in only_tries if not is_later(test, contents.started_s(test))}
        return _Erasure(
            plan.receipt, replace(plan.deletion, tries=plan.deletion.tries | only_tries)
        )

    def _require_discharged(self, deletion: Deletion) -> None:
        """Nobody far from the cot may end a trend and its alarms."""
        if self._bedside.period in deletion.periods:
            raise EegdError("the patient is still admitted on this monitor; discharge them first")

    def _later_than(self, command: Erase) -> Callable[[str, float | None], bool]:
        """Tells whether a test or a period is known to have begun after the order was given."""
        clock = self._context.hardware.clock
        wall_s, age_s = clock.wall_s(), command.age_s
        if clock.is_synced():
            age_s += max(0.0, wall_s - command.time)  # The command was on its way for so long.
        ordered_s = self._context.now_s - age_s
        earliest_s = max(command.order.ordered, wall_s - age_s)

        def is_later(name: str, started_s: float | None) -> bool:
            if (began_s := self._began_s.get(name, -math.inf)) > -math.inf:
                return began_s > ordered_s
            return started_s is not None and earliest_s < started_s <= wall_s

        return is_later

    def _finish_all(self) -> _Job:
        for name, erasure in list(self._erasures.items()):
            if not erasure.is_done:
                yield from self._delete(erasure.unfinished)
                yield self._save(done := _Erasure(erasure.receipt, Deletion("erased"), True))
                self._erasures[name] = done
                self.digest, self._bedside.has_news = self._digest_of_erasures(), True
                _log.info("carried out the order to erase, %s", name, extra={"event": "disk"})

    def _let_go(self, held: Held, reply: _Reply) -> _Job:
        if self._keeps_all:
            raise EegdError("this device keeps everything, since retention.days is 0")
        context, clock = self._context, self._context.hardware.clock
        synced_wall_s = clock.wall_s() if clock.is_synced() else None
        self._clock.compare_clocks(held, synced_wall_s, context.now_s)
        known, in_use = self._bedside.known_periods(), context.recorder.file_name
        stocks = yield self._with_archive(partial(_stocks, self._store, held, known, in_use))
        deletion = self._clock.take(held, stocks, context.now_s)
        deletion = replace(deletion, periods=deletion.periods - {self._bedside.period})
        yield from self._delete(deletion)
        if deletion:
            counts = len(deletion.tests), len(deletion.periods), len(deletion.continuous)
            text = "deleted, after retention.days: %d tests, %d periods, %d continuous files"
            _log.info(text, *counts, extra={"event": "disk"})
        self._bedside.has_news = True
        reply()

    def _delete(self, deletion: Deletion) -> _Job:
        if not deletion:
            return
        context, store, periods = self._context, self._store, self._bedside.periods
        if self._bedside.period in deletion.periods:  # A power cut has undone its discharge.
            context.obey(Discharge(id="erase", time=0))
        periods.forget(deletion.periods, deletion.unnamed)
        if context.recorder.file_name in deletion.continuous:
            context.recorder.close()
        yield context.disk.submit(partial(store.save_now, "period", periods.present))
        yield from context.publisher.outbox.rewrite(deletion.left_to_send)
        yield self._with_archive(lambda archive: deleting.delete_files(store, archive, deletion))
        counted = yield self._with_archive(lambda _: tries.tests_by_file(store))
        for name in [name for name in counted if not deletion.tries.isdisjoint(counted[name])]:
            yield context.disk.submit(partial(tries.forget, store, name, deletion.tries))
        yield context.disk.submit(partial(deleting.sweep_partial_files, store))

    def _save(self, erasure: _Erasure) -> Future[None]:
        name = f"erasures/{erasure.receipt.order.erasure}"
        return self._context.disk.submit(partial(self._store.save_now, name, erasure))

    def _sealed(self) -> list[Receipt]:
        done = (own for _, own in sorted(self._erasures.items()) if own.is_done)
        return [own.receipt for own in done if own.receipt.order.seal]

    def _digest_of_erasures(self) -> str:
        return digest_with(NO_RESULTS, (int(each.order.erasure, 16) for each in self._sealed()))


def _to_nobody(**_fields: object) -> None:
    """The reply to a job that no command began."""


def _check(command: Erase, is_local: bool) -> None:
    if command.patient is not None:
        if not is_local:
            raise EegdError("an order from afar names its patient by digests")
        checked_id(command.patient)
    if command.order.digests and not command.order.key:
        raise EegdError("an order with digests needs their key")


def _stored_erasures(store: Store) -> dict[str, _Erasure]:
    """One that cannot be read is left out, so the console gives that order again."""
    erasures = {}
    for path in sorted(store.folder.glob("erasures/*.json")):
        try:
            if erasure := store.load(f"erasures/{path.stem}", _Erasure):
                erasures[path.stem] = erasure
        except EegdError as error:
            _log.warning("%s", error, extra={"event": "disk"})
    return erasures


def _stocks(
    store: Store, held: Held, known: list[Period], in_use: str | None, archive: Archive
) -> Stocks:
    """`known` has the present period first, and `in_use` is the file that is being recorded."""
    released = archive.tests_within(held.digest)
    if released is None:
        raise EegdError("that is no digest of this device's first results")
    released -= {path.stem for path in store.running.iterdir()}
    periods = contents.revisions_of(archive.journalled(Period.topic), known)
    ended = {
        f"{name}.{own[-1].revision}" for name, own in periods.items() if name != known[0].period
    }
    files = {path.name for _, path in continuous_files(store.continuous)[:-1]} - {in_use or ""}
    return Stocks(
        tests=Stock(archive.tests, released),
        periods=Stock(ended, ended if held.has_journal else ()),
        continuous=Stock(files, files if held.has_journal else ()),
        tries=list(tries.tests_by_file(store).values()),
    )
