"""Writes that survive a power cut, and the thread that does all of the daemon's disk work."""

import contextlib
import errno
import math
import os
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeVar

STALLED_S = 10.0
PATIENCE_S = 3.0
"""The longest that the loop waits for the disk, which it does only to start a test."""

_REMEMBERED_S = 15.0
"""A failed write is a problem for this long. Every writer tries again sooner."""

_T = TypeVar("_T")


def write_at(path: Path, offset: int, data: bytes, sync: bool = False) -> None:
    """Write at the file's end, which is `offset`. A failure leaves the file as it was.

    At offset 0 the file is created, for its owner and group alone.
    """
    descriptor = os.open(path, os.O_WRONLY | (0 if offset else os.O_CREAT | os.O_TRUNC), 0o640)
    try:
        done = 0
        while done < len(data):
            done += os.pwrite(descriptor, data[done:], offset + done)
        if sync:
            os.fsync(descriptor)
    except OSError:
        with contextlib.suppress(OSError):
            os.ftruncate(descriptor, offset)
        raise
    finally:
        os.close(descriptor)


def write_durably(path: Path, data: bytes, mode: int | None = None) -> None:
    """Replace a file so that after a power cut it is either whole or as it was.

    With a `mode`, it has that from its first byte on, whatever the umask.
    """
    partial = path.with_name(f".{path.name}.partial")
    try:
        if mode is not None:
            partial.touch(mode)
            partial.chmod(mode)
        write_at(partial, 0, data, sync=True)
        partial.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise
    sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    """Make the files that were created, renamed or deleted in a folder outlast a power cut."""
    folder = os.open(path, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


class Disk:
    """A thread that runs disk jobs in order, so that a slow disk cannot block the loop.

    The queue has no limit: each caller bounds how much it leaves waiting.
    """

    def __init__(self) -> None:
        self._jobs = queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]()
        self._busy_since_s = math.inf
        self._failure = ("", -math.inf)
        self._thread = threading.Thread(target=self._work, name="disk", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str | None:
        """Why the disk is not working, if it has stalled or a job failed lately."""
        (failure, failed_s), now_s = self._failure, time.monotonic()
        if now_s - self._busy_since_s > STALLED_S:
            return "the disk has stalled"
        return failure if now_s - failed_s < _REMEMBERED_S else None

    def submit(self, job: Callable[[], _T]) -> Future[_T]:
        """Queue a job without waiting. An `OSError` from it becomes the disk's `problem`."""

        def noted() -> _T:
            try:
                return job()
            except OSError as error:
                self._failure = (f"the disk fails: {error.strerror}".lower(), time.monotonic())
                raise

        return self._queue(noted)

    def call(self, job: Callable[[], _T]) -> _T:
        """Run a job after those queued, and wait for it. Raises `OSError` after `PATIENCE_S`."""
        if not self._is_stuck:
            future = self._queue(job)
            with contextlib.suppress(TimeoutError):
                return future.result(PATIENCE_S)
            future.cancel()
        raise OSError(errno.ETIMEDOUT, "the disk does not answer")

    def close(self) -> None:
        self._jobs.put(None)
        self._thread.join(PATIENCE_S if self._is_stuck else STALLED_S)

    @property
    def _is_stuck(self) -> bool:
        return time.monotonic() - self._busy_since_s > PATIENCE_S

    def _queue(self, job: Callable[[], _T]) -> Future[_T]:
        future: Future[_T] = Future()
        self._jobs.put((job, future))
        return future

    def _work(self) -> None:
        while entry := self._jobs.get():
            job, future = entry
            if future.set_running_or_notify_cancel():
                self._busy_since_s = time.monotonic()
                try:
                    future.set_result(job())
                except Exception as error:  # It is raised again where the result is asked for.
                    future.set_exception(error)
                self._busy_since_s = math.inf


class Writes:
    """Queues one file's writes on the `Disk`. After one fails, the rest are not made."""

    MOST_BYTES = 16 << 20

    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._failure: OSError | None = None
        self._given = 0
        self._done = 0

    def __call__(self, write: Callable[[], None], size: int) -> None:
        """Queue a write. Raises `OSError` if an earlier one failed, or too many bytes wait."""
        if self._given - self._done > self.MOST_BYTES:
            raise OSError(errno.ETIMEDOUT, "the disk does not keep up")
        if self._failure:
            raise OSError(self._failure.errno, self._failure.strerror)
        self._given += size
        self._disk.submit(lambda: self._do(write, size))

    def _do(self, write: Callable[[], None], size: int) -> None:
        try:
            if self._failure is None:
                write()
        except OSError as error:
            self._failure = error
            raise
        finally:
            self._done += size
