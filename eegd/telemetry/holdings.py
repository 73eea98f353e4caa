"""How a device says what it holds, and how a console asks for what it lacks.

`health` carries the `Holdings`. A console sends `Resend`, and the `reply` has an `Inventory`. So
old messages never appear on their own topics, where another program would take them for news.
"""

import hashlib
from collections.abc import Iterable
from typing import Annotated, TypeAlias

from msgspec import Meta, Struct, field

from eegd.telemetry.topics import Command, Word

NO_RESULTS = "0" * 16
"""The digest of no results."""

MOST_LISTED = 100
MOST_RESULTS_ASKED = 40
MOST_RUNS_ASKED = 12
MOST_BOOTS = 100

Count: TypeAlias = Annotated[int, Meta(ge=0, lt=1 << 31)]
Seconds: TypeAlias = Annotated[float, Meta(gt=-1e10, lt=1e10)]
Digest: TypeAlias = Annotated[str, Meta(pattern="^[0-9a-f]{16}$", max_length=16)]
Spans: TypeAlias = Annotated[dict[Word, tuple[Count, Count]], Meta(max_length=16)]
"""For each topic, the first and the last `seq` that the journal has of one boot."""


class Holdings(Struct, frozen=True, kw_only=True):
    """The number and digest of the stored results, and what the journal has of this boot.

    `revision` counts the changes of `digest` in this boot.
    """

    results: Count
    digest: Digest
    revision: Count
    journal: Spans


class HeldResult(Struct, frozen=True):
    """A stored result, named `TEST_ID.PART`. `boot_id` is null if its file cannot be read."""

    name: Word
    boot_id: Word | None
    seq: Count

    @property
    def fingerprint(self) -> int:
        text = f"{self.name} {self.boot_id or ''} {self.seq}"
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8])


class Run(Struct, frozen=True):
    """One boot's messages on one topic, from `seq` `first` to `last`."""

    boot_id: Word
    topic: Word
    first: Count
    last: Count


class Boot(Struct, frozen=True, kw_only=True):
    """One start of the daemon on this data folder, and what the journal has of it.

    `started` is what the clock showed then. `truly_started` is null unless the clock was
    synchronised at some time. `lasted_s` is the uptime at the boot's last journalled message.
    """

    boot_id: Word
    started: Seconds
    truly_started: Seconds | None = None
    lasted_s: Seconds = 0.0
    journal: Spans = {}


class Resent(Struct, frozen=True):
    """A message exactly as it was first published. `uptime_s` says when, unless it is a result."""

    topic: Word
    payload: str
    uptime_s: Seconds | None = None


class Inventory(Struct, frozen=True, kw_only=True):
    """The answer to `resend`.

    `listed` are the next results after those whose digest is `after`. The answer deals with
    `sent_results` and `sent_runs`: whatever of them is not in `messages` cannot be read.
    `is_idle` says that every test that began has all of its results stored.
    A deleted result is still listed, and counts in the digest. Of those in `listed`, `erased` names
    the ones that went with their patient, and `expired` the ones that a console once held.
    """

    holds: Holdings
    is_idle: bool
    uptime_s: Seconds
    boots: Annotated[list[Boot], Meta(min_length=1, max_length=MOST_BOOTS)]
    after: Digest
    listed: Annotated[list[HeldResult], Meta(max_length=MOST_LISTED)]
    sent_results: list[Word]
    sent_runs: Annotated[list[Run], Meta(max_length=MOST_RUNS_ASKED)]
    messages: list[Resent]
    erased: list[Word] = []
    expired: list[Word] = []


class Resend(Command, kw_only=True, tag="resend"):
    """List the results after those whose digest is `after`, and send these messages again."""

    is_answered_later = True
    is_harmless = True

    after: Digest = NO_RESULTS
    results: Annotated[list[Word], Meta(max_length=MOST_RESULTS_ASKED)] = field(
        default_factory=list
    )
    runs: Annotated[list[Run], Meta(max_length=MOST_RUNS_ASKED)] = field(default_factory=list)


def digest_with(digest: str, fingerprints: Iterable[int]) -> str:
    """The digest of a set of results once these have been added to it, in any order."""
    value = int(digest, 16)
    for fingerprint in fingerprints:
        value ^= fingerprint
    return f"{value:016x}"
