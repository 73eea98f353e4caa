"""Messages that wait for the broker: in order within each topic, bounded, and kept on disk."""

import math
import re
from collections.abc import Callable, Generator
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, get_args

from eegd.disk import Disk
from eegd.telemetry.envelope import Envelope
from eegd.telemetry.message_queue import Change, MessageQueue, Page
from eegd.telemetry.topics import Queue

_MOST_UNSTORED_BYTES = 8 << 20
"""The most that may wait in memory while the disk is full or stalled."""

_KEPT = ("alarms", "results")
"""The queues from which nothing is ever dropped."""

_ALARM_TOPICS = ("alarm", "seizure", "silence")
_REFUSED_PAGE = re.compile(r"refused-([a-z_]+)-\d+\.")
_BACKLOG = 10


@dataclass(frozen=True)
class OutgoingMessage:
    """A message taken from the outbox, with the callback for the broker's answer."""

    envelope: Envelope
    answer: Callable[[bool], None]
    """Call it with whether the broker accepted the message."""


class Outbox:
    """All messages that wait for the broker, in one `MessageQueue` for each priority.

    An alarm or a result that the broker refuses, as an old ACL does a new topic, moves to a queue
    for its topic alone. It is tried again from there, and holds up no other topic.
    """

    def __init__(self, folder: Path, disk: Disk, most_bytes: int) -> None:
        """Load what an earlier run left. Only this waits for the disk."""
        names = get_args(Queue)
        self._queues = {name: MessageQueue(folder, name, disk, name in _KEPT) for name in names}
        self._routine = [queue for queue in reversed(self._queues.values()) if not queue.never_drop]
        self._most_bytes = most_bytes
        self._folder, self._disk, self._now_s = folder, disk, -math.inf
        self._refused: dict[str, MessageQueue] = {}
        for path in list(folder.iterdir()):
            if page := _REFUSED_PAGE.match(path.name):
                self._refused_queue(page[1])

    def __len__(self) -> int:
        return sum(queue.waiting for queue in self._all)

    @property
    def dropped(self) -> int:
        return sum(queue.dropped for queue in self._routine)

    @property
    def disk_bytes(self) -> int:
        return sum(queue.disk_bytes for queue in self._all)

    @property
    def results_are_safe(self) -> bool:
        """Whether every result is on disk or with the broker."""
        return all(queue.is_safe for queue in (self._queues["results"], *self._refused.values()))

    @property
    def has_urgent(self) -> bool:
        """Whether an alarm or a result has yet to reach the broker, and was not refused."""
        return any(self._queues[name].waiting for name in _KEPT)

    @property
    def has_backlog(self) -> bool:
        """Whether anything urgent waits, or more than a few messages other than band power."""
        routine = self._queues["states"].waiting + self._queues["trends"].waiting
        return self.has_urgent or routine > _BACKLOG

    @property
    def is_catching_up(self) -> bool:
        """Whether more than a few messages wait that the broker has not refused."""
        return sum(queue.waiting for queue in self._queues.values()) > _BACKLOG

    def put(self, queue: Queue, envelope: Envelope) -> None:
        """Queue a message. Over the size limits, the oldest of the least important are dropped."""
        self._queues[queue].put(envelope)
        while sum(each.unstored_bytes for each in self._routine) > _MOST_UNSTORED_BYTES:
            self._drop(unstored=True)
        while self.disk_bytes > self._most_bytes and self._drop(unstored=False):
            pass

    def take(self) -> OutgoingMessage | None:
        for queue in self._all:
            while queue.waiting and (taken := queue.take()):
                page, envelope = taken
                if queue not in self._queues.values() or not queue.never_drop:
                    return OutgoingMessage(envelope, partial(queue.acknowledge, page))
                answer = partial(self._answer, queue, page, page.sent - 1)
                if not self._is_refused(envelope.topic):
                    return OutgoingMessage(envelope, answer)
                answer(False)
        return None

    def rewrite(self, change: Change) -> Generator[Future[Any], Any, None]:
        """Change or drop waiting messages, as `MessageQueue.rewrite` does.

        Alarms stay, so that none that was raised misses its end. So does band power.
        """
        for name in ("results", "states", "trends"):
            yield from self._queues[name].rewrite(change)
        for topic in list(self._refused):
            if topic not in _ALARM_TOPICS:
                yield from self._refused[topic].rewrite(change)

    def step(self, now_s: float) -> None:
        self._now_s = now_s
        for queue in self._all:
            queue.step(now_s)

    def close(self) -> None:
        for queue in self._all:
            queue.close()

    @property
    def _all(self) -> list[MessageQueue]:
        """In the order in which they are sent."""
        kept = [self._queues[name] for name in _KEPT]
        return [*kept, *self._refused.values(), *reversed(self._routine)]

    def _is_refused(self, topic: str) -> bool:
        return topic in self._refused and self._refused[topic].waiting > 0

    def _answer(self, queue: MessageQueue, page: Page, index: int, accepted: bool) -> None:
        """What follows a refused message on its topic goes the same way, to keep their order."""
        envelope = page.message(index)  # It may have been rewritten on its way.
        if envelope and (not accepted or self._is_refused(envelope.topic)):
            refused = self._refused_queue(envelope.topic)
            refused.put(envelope)
            refused.step(self._now_s)  # It begins its write before the other page is deleted.
            if refused.waiting == 1:
                refused.pause()
        queue.acknowledge(page, accepted=True)

    def _refused_queue(self, topic: str) -> MessageQueue:
        if topic not in self._refused:
            self._refused[topic] = MessageQueue(self._folder, f"refused-{topic}", self._disk, True)
        return self._refused[topic]

    def _drop(self, unstored: bool) -> bool:
        return any(queue.drop_oldest(unstored) for queue in self._routine)
