"""What the feed keeps of messages: how many came, which were taken, and those that wait."""

import re
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, func, insert, select, text, update

from eegd.console.storage import tables
from eegd.console.storage.database import Database

KEPT_DAYS = 14
"""How long the text of a waiting message is kept. It may be about an adult."""

REPEAT_DAYS = 30
MOST_WAITING = 10_000

_LONGEST_KEPT = 1 << 16
_LONGEST_LABEL = 200
_UNREAD_SEGMENT = re.compile(rb"[\r\n]+(?!MSH|EVN|PID|NK1|PV1|MRG)[A-Z][A-Z0-9]{2}[^\w\s][^\r\n]*")

_heard, _seen, _waiting = tables.feed_heard, tables.feed_seen, tables.feed_waiting
# As text, since SQLAlchemy would compile an insert with ON CONFLICT afresh for every message.
_COUNT = text(
    "INSERT INTO feed_heard (outcome, messages, last_s) VALUES (:outcome, 1, :heard_s) "
    "ON CONFLICT (outcome) DO UPDATE SET messages = feed_heard.messages + 1, last_s = :heard_s"
)
_SEE = text(
    "INSERT INTO feed_seen (digest, heard_s) VALUES (:digest, :heard_s) ON CONFLICT DO NOTHING"
)
_DISMISS = delete(_waiting).where(_waiting.c.digest == bindparam("own"))


@dataclass(frozen=True)
class Status:
    """How the feed is doing, over all the consoles on a database."""

    waiting: int
    outcomes: dict[str, Row[Any]]
    """For each outcome, how many `messages` have had it, and the time of the last."""

    @property
    def last_heard_s(self) -> float | None:
        return max((row.last_s for row in self.outcomes.values()), default=None)


def status(database: Database) -> Status:
    with database.read() as connection:
        outcomes = {row.outcome: row for row in connection.execute(select(_heard))}
        return Status(_count_waiting(connection), outcomes)


def count(connection: Connection, outcome: str, heard_s: float) -> None:
    connection.execute(_COUNT, {"outcome": outcome, "heard_s": heard_s})


def is_new(connection: Connection, digest: str, heard_s: float) -> bool:
    """Note that a message is being taken, and say whether that is for the first time."""
    return bool(connection.execute(_SEE, {"digest": digest, "heard_s": heard_s}).rowcount)


def keep(
    connection: Connection,
    digest: str,
    content: bytes | None,
    *,
    heard_s: float,
    sender: str,
    control_id: str,
    problem: str,
) -> None:
    """Let a message wait, less the segments that the feed never reads, such as diagnoses.

    Call it in `Database.write_in_turn`.
    """
    if connection.execute(
        update(_waiting).filter_by(digest=digest).values(problem=problem)
    ).rowcount:
        return
    if _count_waiting(connection) >= MOST_WAITING:
        return
    kept = _UNREAD_SEGMENT.sub(b"", content or b"")[:_LONGEST_KEPT].replace(b"\0", b" ")
    try:
        shown, codec = kept.decode(), "utf-8"
    except UnicodeDecodeError:
        shown, codec = kept.decode("latin-1"), "latin-1"
    row = {"digest": digest, "heard_s": heard_s, "problem": problem, "codec": codec}
    row |= {"sender": _label(sender), "control_id": _label(control_id), "content": shown or None}
    connection.execute(insert(_waiting), row)


def waiting(database: Database, limit: int, offset: int = 0) -> list[Row[Any]]:
    """The waiting messages, oldest first, without their text."""
    shown = _waiting.c["digest", "heard_s", "sender", "control_id", "problem"]
    query = select(*shown).order_by(_waiting.c.heard_s, _waiting.c.digest)
    with database.read() as connection:
        return list(connection.execute(query.limit(limit).offset(offset)))


def one_waiting(database: Database, digest: str) -> Row[Any] | None:
    with database.read() as connection:
        return connection.execute(select(_waiting).filter_by(digest=digest)).first()


def dismiss(connection: Connection, digest: str) -> None:
    connection.execute(_DISMISS, {"own": digest})


def expire(database: Database, now_s: float) -> None:
    """Forget old repeats, and the text of old waiting messages. That they came is still shown."""
    is_old = _waiting.c.heard_s < now_s - KEPT_DAYS * 86_400
    with database.write() as connection:
        connection.execute(delete(_seen).where(_seen.c.heard_s < now_s - REPEAT_DAYS * 86_400))
        own = update(_waiting).where(is_old, _waiting.c.content.is_not(None))
        connection.execute(own.values(content=None))


def _count_waiting(connection: Connection) -> int:
    return connection.scalar(select(func.count()).select_from(_waiting)) or 0


def _label(text: str) -> str:
    return "".join(filter(str.isprintable, text[:_LONGEST_LABEL]))
