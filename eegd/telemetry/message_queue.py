"""One queue of the outbox, kept as pages of messages in memory, on disk or both.

A page's file is a series of gzip members, with one message on each line.
"""

import math
import re
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from eegd.disk import Disk
from eegd.telemetry.envelope import Envelope
from eegd.telemetry.gzip_lines import append_lines, read_lines, rewrite_lines, size_of

_SUFFIX = ".v1.gz"
PAGE_MESSAGES = 256
STORE_EVERY_S = 2.0
"""A routine message that the broker takes sooner than this never touches the disk."""

_RETRY_S = 10.0
_GONE = Envelope("", b"", retained=False)
"""Holds the place of a message that was taken out of a page in memory."""

Change: TypeAlias = Callable[[Envelope], Envelope | None]


@dataclass(eq=False)
class Page:
    """Up to `PAGE_MESSAGES` consecutive messages that share a file, and how far each has got."""

    path: Path
    born_s: float = -math.inf
    envelopes: list[Envelope] | None = field(default_factory=list)
    """None while the page is on disk alone."""
    count: int = 0
    stored: int = 0
    sent: int = 0
    answered: int = 0
    refused: bool = False
    disk_bytes: int = 0
    has_file: bool = False
    is_rewritten: bool = False
    """If so, only the disk's thread knows where the file ends."""

    def message(self, index: int) -> Envelope | None:
        """One of its messages in memory, unless that has been dropped."""
        assert self.envelopes is not None
        return None if self.envelopes[index] is _GONE else self.envelopes[index]


class MessageQueue:
    """Messages in order, each kept until the broker has acknowledged it."""

    def __init__(self, folder: Path, name: str, disk: Disk, never_drop: bool) -> None:
        """With `never_drop`, a message is synced at once, kept in memory, and resent if refused."""
        self.never_drop = never_drop
        self.waiting = 0
        self.dropped = 0
        self.disk_bytes = 0
        self.unstored_bytes = 0
        self._path_of = partial(_page_path, folder, name)
        self._disk = disk
        self._pages: deque[Page] = deque()
        self._unstored: deque[Page] = deque()
        self._open: Page | None = None
        self._number = 0
        self._writing: tuple[Page, int, Future[int]] | None = None
        self._loading: tuple[Page, Future[list[Envelope]]] | None = None
        self._now_s = self._write_s = self._send_s = -math.inf
        self._restore(_stored_pages(folder, name))

    @property
    def is_safe(self) -> bool:
        """Whether every message is on disk or with the broker."""
        return not self._unstored

    def pause(self) -> None:
        """Send nothing for a while."""
        self._send_s = self._now_s + _RETRY_S

    def put(self, envelope: Envelope) -> None:
        page = self._open
        if page is None or page.count == PAGE_MESSAGES:
            page = self._open = Page(self._path_of(self._number), self._now_s)
            self._pages.append(page)
        if page.stored == page.count:
            self._unstored.append(page)
        assert page.envelopes is not None
        page.envelopes.append(envelope)
        page.count += 1
        self._number += 1
        self.waiting += 1
        self.unstored_bytes += len(envelope.payload)

    def take(self) -> tuple[Page, Envelope] | None:
        """The next message to send, unless it has yet to be read from disk."""
        while (taken := self._take()) and taken[1] is _GONE:
            self.acknowledge(taken[0], accepted=True)
        return taken

    def rewrite(self, change: Change) -> Generator[Future[Any], Any, None]:
        """Change each message, or drop it for None, in memory and on disk.

        It yields one page's work at a time, and must be sent the result of that.
        """
        for page in list(self._pages):
            if page not in self._pages:
                continue
            if page.envelopes is not None:
                before = _size(page, page.count)
                page.envelopes = [e if e is _GONE else change(e) or _GONE for e in page.envelopes]
                self.unstored_bytes += _size(page, page.count) - before
            if self._loading and self._loading[0] is page:
                self._loading = None  # It would bring the messages as they were.
            if page.has_file:
                page.is_rewritten = True
                count, size = yield self._disk.submit(partial(_rewrite_page, page.path, change))
                if page in self._pages and page.envelopes is None:
                    self.waiting += count - page.count
                    self.disk_bytes += size - page.disk_bytes
                    page.count, page.stored, page.disk_bytes = count, count, size
                    if not count:
                        self._remove(page)
                    elif page is self._open:
                        self._open = None

    def _take(self) -> tuple[Page, Envelope] | None:
        page = next((page for page in self._pages if page.sent < page.count), None)
        if page is None or self._now_s < self._send_s:
            return None
        if page.envelopes is None:
            if self._loading is None:
                self._loading = (page, self._disk.submit(partial(_read_page, page.path)))
            return None
        page.sent += 1
        return page, page.envelopes[page.sent - 1]

    def acknowledge(self, page: Page, accepted: bool) -> None:
        """Record the broker's answer to a message of this page, and delete a finished page."""
        if page not in self._pages:
            return
        page.answered += 1
        if not accepted and self.never_drop:
            page.refused = True
        elif not accepted:
            self.dropped += 1
        self.waiting -= 1
        if page.answered == page.count and page.refused:
            page.sent, page.answered, page.refused = 0, 0, False
            self.waiting += page.count
            self.pause()
        elif page.answered == page.count:
            self._remove(page)

    def step(self, now_s: float) -> None:
        """Collect finished reads and writes, and start the next write if one is due."""
        self._now_s = now_s
        if self._loading and self._loading[1].done():
            self._loaded(*self._loading)
        if self._writing and self._writing[2].done():
            self._written(*self._writing)
        if self._unstored and not self._writing and now_s >= self._write_s:
            page = self._unstored[0]
            if self.never_drop or now_s - page.born_s >= STORE_EVERY_S:
                self._writing = (page, page.count, self._write(page, self.never_drop))

    def drop_oldest(self, unstored: bool) -> bool:
        """Drop the oldest page on disk, or the oldest in memory. Returns whether there was one."""
        found = self._unstored if unstored else (page for page in self._pages if page.disk_bytes)
        if page := next(iter(found), None):
            self.dropped += page.count - page.sent
            self._remove(page)
        return page is not None

    def close(self) -> None:
        """Write all that is not yet on disk, repeating any write that is under way."""
        for page in self._unstored:
            self._write(page, sync=True)

    def _restore(self, firsts: list[int]) -> None:
        for first, following in zip(firsts, [*firsts[1:], None], strict=False):
            path = self._path_of(first)
            if self.never_drop or following is None:
                page = Page(path, envelopes=(envelopes := _read_page(path)), count=len(envelopes))
            else:
                page = Page(path, envelopes=None, count=min(following - first, PAGE_MESSAGES))
            page.stored, page.disk_bytes, page.has_file = page.count, path.stat().st_size, True
            self._pages.append(page)
            self._number = first + max(1, page.count)
            self.waiting += page.count
            self.disk_bytes += page.disk_bytes
            if not page.count:
                self._remove(page)

    def _write(self, page: Page, sync: bool) -> Future[int]:
        assert page.envelopes is not None
        page.has_file, new = True, page.envelopes[page.stored :]
        sync |= page.count == PAGE_MESSAGES
        offset = None if page.is_rewritten else page.disk_bytes
        return self._disk.submit(partial(_append_to_page, page.path, offset, new, sync))

    def _written(self, page: Page, count: int, write: Future[int]) -> None:
        self._writing = None
        failed = write.exception() is not None
        if failed or (page is self._open and not self.never_drop):
            self._write_s = self._now_s + STORE_EVERY_S
        if failed or page not in self._unstored:
            return
        self.disk_bytes += write.result() - page.disk_bytes
        self.unstored_bytes -= _size(page, count)
        page.stored, page.disk_bytes = count, write.result()
        if page.stored == page.count:
            self._unstored.remove(page)
        if page.stored == PAGE_MESSAGES and not (self.never_drop or page.sent):
            page.envelopes = None

    def _loaded(self, page: Page, load: Future[list[Envelope]]) -> None:
        """Take in a page read from disk. Messages lost to damage count as dropped."""
        self._loading = None
        if page in self._pages:
            page.envelopes = [] if load.exception() else load.result()
            missing = page.count - len(page.envelopes)
            page.count = page.stored = len(page.envelopes)
            self.waiting -= missing
            self.dropped += max(0, missing)
            if page is self._open:
                self._open = None
            if not page.count:
                self._remove(page)

    def _remove(self, page: Page) -> None:
        self._pages.remove(page)
        self.waiting -= page.count - page.answered
        self.disk_bytes -= page.disk_bytes
        if page.stored < page.count:
            self._unstored.remove(page)
            self.unstored_bytes -= _size(page, page.count)
        if page is self._open:
            self._open = None
        if page.has_file:
            self._disk.submit(partial(page.path.unlink, missing_ok=True))


def _size(page: Page, end: int) -> int:
    """The bytes of the page's messages that are not on disk, up to `end`."""
    return sum(len(envelope.payload) for envelope in (page.envelopes or [])[page.stored : end])


def _page_path(folder: Path, queue: str, first: int) -> Path:
    """A page's file, named for the number of messages that the queue had before it."""
    return folder / f"{queue}-{first:012}{_SUFFIX}"


def _stored_pages(folder: Path, queue: str) -> list[int]:
    name = re.compile(rf"{queue}-(\d{{12}}){re.escape(_SUFFIX)}")
    matches = (name.fullmatch(path.name) for path in folder.iterdir())
    return sorted(int(match[1]) for match in matches if match)


def _append_to_page(
    path: Path, offset: int | None, envelopes: Sequence[Envelope], sync: bool
) -> int:
    lines = (_line_of(envelope) for envelope in envelopes if envelope is not _GONE)
    return append_lines(path, size_of(path) if offset is None else offset, lines, sync)


def _read_page(path: Path) -> list[Envelope]:
    return list(filter(None, map(_envelope_of, read_lines(path))))


def _rewrite_page(path: Path, change: Change) -> tuple[int, int]:
    def changed(line: bytes) -> bytes | None:
        envelope = _envelope_of(line)
        left = change(envelope) if envelope else None
        return _line_of(left) if left else None

    return rewrite_lines(path, changed)


def _line_of(envelope: Envelope) -> bytes:
    return b"%s %d %s" % (envelope.topic.encode(), envelope.retained, envelope.payload)


def _envelope_of(line: bytes) -> Envelope | None:
    own = line.split(b" ", 2)
    return Envelope(own[0].decode(), own[2], own[1] == b"1") if len(own) == 3 else None
