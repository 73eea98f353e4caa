"""Keeps the bedside's messages for five days, for a console that missed them.

A page holds consecutive messages of one topic and one boot, a line each: the daemon's uptime, a
space and the message. Its name says which they are, so opening the journal reads almost nothing.
A message that was erased leaves its uptime, so that the others keep their numbers.
"""

import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path

from eegd.telemetry.gzip_lines import append_lines, read_lines, rewrite_lines
from eegd.telemetry.holdings import Resent, Run, Spans

PAGE_MESSAGES = 360
MOST_MESSAGES = 43_200
"""Of each topic: 120 hours of a message that comes every 10 s."""

MOST_BYTES = 64 << 20
MOST_PAGES = 500
"""Of each topic."""

_NAME = re.compile(r"([a-z]+)-(\d{12})-([\w-]+)-(\d{1,9})\.v1\.gz", re.ASCII)


@dataclass
class _Page:
    path: Path
    number: int
    """How many messages the topic had before it."""
    boot_id: str
    first: int
    count: int = 0
    size: int = 0


class Journal:
    """The journal's folder. Every method may wait for the disk."""

    def __init__(self, folder: Path, boot_id: str) -> None:
        """Raises `OSError`."""
        self._folder = folder
        self._boot_id = boot_id
        self._pages: dict[str, list[_Page]] = defaultdict(list)
        self._unwritten: dict[str, dict[int, bytes]] = defaultdict(dict)
        self.last_uptimes_s: dict[str, float] = {}
        """When the boots that wrote the newest pages last did so."""
        for path in sorted(folder.iterdir()) if folder.exists() else ():
            if name := _NAME.fullmatch(path.name):
                page = _Page(path, int(name[2]), name[3], int(name[4]), size=path.stat().st_size)
                self._pages[name[1]].append(page)
        for pages in self._pages.values():
            self._count(pages)

    def add(self, topic: str, seq: int, uptime_s: float, payload: bytes) -> None:
        """Take a message of this boot. It waits in memory for `write`, as a page's worth may."""
        unwritten = self._unwritten[topic]
        unwritten[seq] = b"%.3f %s" % (uptime_s, payload)
        if len(unwritten) > PAGE_MESSAGES:
            del unwritten[min(unwritten)]

    def write(self, topic: str) -> None:
        """Append what waits of a topic, and delete its oldest pages. Raises `OSError`."""
        unwritten, pages = self._unwritten[topic], self._pages[topic]
        while unwritten:
            page = self._page_for(topic, first := min(unwritten))
            end = first
            while end in unwritten and end < page.first + PAGE_MESSAGES:
                end += 1
            self._folder.mkdir(mode=0o750, exist_ok=True)
            lines = [unwritten[seq] for seq in range(first, end)]
            page.size = append_lines(page.path, page.size, lines, sync=True)
            if not page.count:
                pages.append(page)
            page.count += len(lines)
            for seq in range(first, end):
                del unwritten[seq]
        while _is_too_much(pages):
            pages.pop(0).path.unlink(missing_ok=True)

    def forget(self, boot_ids: Collection[str]) -> None:
        """Delete all pages of these boots."""
        for pages in self._pages.values():
            for page in [page for page in pages if page.boot_id in boot_ids]:
                pages.remove(page)
                with contextlib.suppress(OSError):
                    page.path.unlink()

    def payloads(self, topic: str) -> list[bytes]:
        """Every message that it has of a topic. Raises `OSError`."""
        lines = [line for page in self._pages.get(topic, ()) for line in read_lines(page.path)]
        lines += self._unwritten.get(topic, {}).values()
        return list(filter(None, (line.partition(b" ")[2] for line in lines)))

    def rewrite(self, change: Callable[[str, bytes], bytes | None]) -> None:
        """Change each message, by its topic and payload, or erase it for None. Raises `OSError`."""

        def changed(topic: str, line: bytes) -> bytes:
            uptime_s, _, payload = line.partition(b" ")
            return b"%s %s" % (uptime_s, change(topic, payload) or b"")

        for topic, unwritten in self._unwritten.items():
            unwritten.update({seq: changed(topic, line) for seq, line in unwritten.items()})
        for topic, pages in self._pages.items():
            for page in pages:
                page.size = rewrite_lines(page.path, partial(changed, topic))[1]

    def spans(self) -> dict[str, Spans]:
        """What it holds, by boot."""
        spans: dict[str, Spans] = defaultdict(dict)
        runs = [
            (page.boot_id, topic, page.first, page.first + page.count - 1)
            for topic, pages in self._pages.items()
            for page in pages
        ]
        runs += [
            (self._boot_id, t, min(own), max(own)) for t, own in self._unwritten.items() if own
        ]
        for boot_id, topic, first, last in runs:
            spans[boot_id][topic] = (spans[boot_id].get(topic, (first, last))[0], last)
        return spans

    def read(self, run: Run) -> Iterator[tuple[int, Resent]]:
        """Each message of a run that can still be read, in order, with its `seq`."""
        for page in self._pages.get(run.topic, ()):
            if page.boot_id == run.boot_id and run.first - page.count < page.first <= run.last:
                yield from _within(run, dict(enumerate(_lines(page), page.first)))
        if run.boot_id == self._boot_id:
            yield from _within(run, self._unwritten.get(run.topic, {}))

    def _count(self, pages: list[_Page]) -> None:
        """Learn each page's length from the next one's name, and the last one's by reading it."""
        for page, following in pairwise(pages):
            page.count = max(1, min(following.number - page.number, PAGE_MESSAGES))
        last, lines = pages[-1], _lines(pages[-1])
        last.count = max(1, len(lines))
        for line in lines[-1:]:
            before_s = self.last_uptimes_s.get(last.boot_id, 0.0)
            self.last_uptimes_s[last.boot_id] = max(before_s, float(line.partition(b" ")[0]))

    def _page_for(self, topic: str, seq: int) -> _Page:
        number = 0
        for page in self._pages[topic][-1:]:
            is_next = (page.boot_id, page.first + page.count) == (self._boot_id, seq)
            if is_next and page.count < PAGE_MESSAGES and page.path.exists():
                return page
            number = page.number + page.count
        name = f"{topic}-{number:012}-{self._boot_id}-{seq}.v1.gz"
        return _Page(self._folder / name, number, self._boot_id, seq)


def _is_too_much(pages: list[_Page]) -> bool:
    return (
        len(pages) > MOST_PAGES
        or sum(page.count for page in pages[1:]) >= MOST_MESSAGES
        or sum(page.size for page in pages) > MOST_BYTES
    )


def _lines(page: _Page) -> list[bytes]:
    try:
        return read_lines(page.path)
    except OSError:
        return []


def _within(run: Run, lines: dict[int, bytes]) -> Iterator[tuple[int, Resent]]:
    for seq, line in lines.items():
        uptime_s, _, payload = line.partition(b" ")
        if payload and run.first <= seq <= run.last:
            yield seq, Resent(run.topic, payload.decode(), float(uptime_s))
