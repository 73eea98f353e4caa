"""Suspected seizures as devices flag them, what clinicians make of each, and their burden."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np
from sqlalchemy import Connection, case, func, select, update

from eegd.console.collector.decoding import Received
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.console.storage.snapshots import as_json
from eegd.errors import EegdError

STATES = ("unreviewed", "confirmed", "rejected")

_UPDATED_WITHIN_S = 75
"""A device sends a seizure every 30 s while it lasts, and knows of its end some 20 s late."""

_seizures = tables.seizures


@dataclass(frozen=True)
class Review:
    """One clinician's word on a suspected seizure."""

    state: str
    actor: str
    at_s: float


@dataclass(frozen=True)
class StoredSeizure:
    """A suspected seizure. `reviews` has all that was said of it, oldest first."""

    seizure_id: str
    at_s: float
    seconds: float
    ended: bool
    trace: str
    state: str
    reviews: list[Review]

    @property
    def end_s(self) -> float:
        return self.at_s + self.seconds

    @property
    def counts(self) -> bool:
        """Whether it adds to the burden. It does until a clinician rejects it."""
        return self.state != "rejected"

    def is_going_on(self, now_s: float) -> bool:
        return not self.ended and now_s - self.end_s < _UPDATED_WITHIN_S


@dataclass(frozen=True)
class Burden:
    """The seizures of a stretch that nobody has rejected. Each is counted where it began."""

    count: int
    confirmed: int
    seconds: int
    worst_hour_s: int
    """The most seconds in any 60 minutes."""
    rejected: int


def store(database: Database, connection: Connection, messages: Sequence[Received]) -> None:
    """Store `seizure` messages, in any order. A seizure only grows, and once ended stays so.

    One that grows after it was rejected, as from a device that was out of touch, counts again.
    """
    insert, old = database.insert(_seizures), _seizures.c
    is_longer = insert.excluded.seconds > old.seconds
    changed = {
        name: case((is_longer, insert.excluded[name]), else_=old[name])
        for name in ("seconds", "trace", "score")
    }
    changed["review"] = case((is_longer & (old.review == "rejected"), STATES[0]), else_=old.review)
    upsert = insert.on_conflict_do_update(
        index_elements=list(_seizures.primary_key),
        set_={**changed, "ended": old.ended | insert.excluded.ended},
    )
    for received in messages:
        own = received.message
        same = ("seizure_id", "period", "seconds", "ended", "trace", "score")
        row = {name: getattr(own, name) for name in same} | {
            "device": received.device,
            "at_s": own.at + received.at_s - received.header.time,
        }
        connection.execute(upsert, row | {"review": STATES[0], "reviews": "[]"})


def between(
    database: Database, device: str, period: str, from_s: float, to_s: float
) -> list[StoredSeizure]:
    """The suspected seizures that touch a stretch, newest first."""
    old = _seizures.c
    query = select(*old["seizure_id", "at_s", "seconds", "ended", "trace", "review", "reviews"])
    query = query.where(
        old.device == device,
        old.period == period,
        old.at_s <= to_s,
        old.at_s + old.seconds >= from_s,
    )
    with database.read() as connection:
        rows = connection.execute(query.order_by(old.at_s.desc()))
        return [StoredSeizure(*row[:-1], _reviews(row.reviews)) for row in rows]  # type: ignore[call-arg]


def review(
    database: Database, device: str, seizure_id: str, state: str, actor: str, seen: int
) -> None:
    """Confirm or reject a seizure, of whose reviews the clinician has seen `seen`.

    Raises `EegdError` if there are more, or for the rejection of one that is still going on.
    """
    own = (_seizures.c.device == device, _seizures.c.seizure_id == seizure_id)
    with database.write_in_turn() as connection:
        if (row := connection.execute(select(_seizures).where(*own)).first()) is None:
            raise EegdError("the console knows no such suspected seizure")
        reviews, now_s = _reviews(row.reviews), time.time()
        if reviews and len(reviews) != seen:
            raise EegdError(f"{reviews[-1].actor} has just {reviews[-1].state} it; look again")
        stored = StoredSeizure(seizure_id, row.at_s, row.seconds, row.ended, row.trace, "", reviews)
        if state == "rejected" and stored.is_going_on(now_s):
            raise EegdError("it is still going on, so it cannot be rejected yet")
        reviews.append(Review(state, actor, now_s))
        change = update(_seizures).where(*own).values(review=state, reviews=as_json(reviews))
        connection.execute(change)


def burden(seizures: Iterable[StoredSeizure], from_s: float, to_s: float) -> Burden:
    """The burden of a stretch. Seconds in which two seizures overlap count once."""
    is_seizure, states = np.zeros(max(1, round(to_s - from_s)), bool), []
    for each in seizures:
        if from_s <= each.at_s < to_s:
            states.append(each.state)
        if each.counts:
            is_seizure[max(0, round(each.at_s - from_s)) : max(0, round(each.end_s - from_s))] = (
                True
            )
    total_s, rejected = np.r_[np.zeros(3600, int), np.cumsum(is_seizure)], states.count("rejected")
    worst_s = int((total_s[3600:] - total_s[:-3600]).max())
    count, confirmed = len(states) - rejected, states.count("confirmed")
    return Burden(count, confirmed, int(total_s[-1]), worst_s, rejected)


def counts_by_device(database: Database) -> list[tuple[tuple[str, str], int]]:
    """How many suspected seizures each device has in each state."""
    key = _seizures.c.device, _seizures.c.review
    with database.read() as connection:
        rows = connection.execute(select(*key, func.count()).group_by(*key))
        return [((device, state), count) for device, state, count in rows]


def _reviews(stored: str) -> list[Review]:
    return msgspec.json.decode(stored, type=list[Review])
