"""The hospital's latest word on each fact about a baby, and its keeping over a restore."""

from collections.abc import Mapping
from datetime import date

import msgspec
from sqlalchemy import Connection, delete, insert, select, update

from eegd.console.programme import register
from eegd.console.programme.record import Details
from eegd.console.storage import tables

DETAILS = {"name": "name", "birth_date": "birth date", "contact": "contact", "site": "site"}
"""The details that the hospital gives, and what each is called."""

NAME_PARTS = "name_parts"
"""The fact that holds the given, further and family names, a line for each."""

_babies, _admissions = tables.babies, tables.admissions


class Order(msgspec.Struct, frozen=True):
    """When a message was recorded and when it was sent, each as its first and last second.

    A time that is given to the minute may be any second of it.
    """

    recorded_s: tuple[float, float]
    sent_s: tuple[float, float]

    def was_recorded_before(self, other: "Order") -> bool:
        return self.recorded_s[1] < other.recorded_s[0]

    def is_before(self, other: "Order") -> bool:
        """Whether it is surely the older. Of two that may be either, the last to come prevails."""
        if other.was_recorded_before(self):
            return False
        return self.was_recorded_before(other) or self.sent_s[1] < other.sent_s[0]


class Told(msgspec.Struct, frozen=True):
    """A fact as the hospital last gave it. "" says that it does not hold."""

    value: str
    order: Order


def told_in(stored: str | None) -> dict[str, Told]:
    return msgspec.json.decode(stored or "{}", type=dict[str, Told])


def name_parts(stored: str | None, name: str) -> tuple[str, ...]:
    """A name's parts as the hospital gave them, or nothing if the name has been changed since."""
    told = told_in(stored).get(NAME_PARTS)
    parts = tuple(told.value.split("\n")) if told else ()
    return parts if " ".join(filter(None, parts)) == name else ()


def with_fact(details: Details, fact: str, value: str) -> Details:
    own = (date.fromisoformat(value) if value else None) if fact == "birth_date" else value
    return msgspec.structs.replace(details, **{fact: own})


def carry_over(old: Connection, new: Connection, id_of: Mapping[int, int]) -> set[int]:
    """Keep in the restored database all that the hospital has said since: it will not say it again.

    `id_of` gives each baby's row in `new`. Returns the babies who have changed.
    """
    restored = {row.baby_id: row.told for row in new.execute(select(_admissions))}
    known = select(_admissions, *_babies.c["details", "discharged", "opened_at_site"])
    changed = set()
    for row in old.execute(known.join(_babies, _babies.c.id == _admissions.c.baby_id)).all():
        own = id_of.get(row.baby_id)
        then, now = told_in(restored.get(own)), told_in(row.told)
        news = {
            k: v
            for k, v in now.items()
            if v != then.get(k) and not v.order.is_before(then.get(k, v).order)
        }
        if own is None or not news:
            continue
        told = msgspec.json.encode(then | news).decode()
        new.execute(delete(_admissions).filter_by(baby_id=own))
        new.execute(insert(_admissions), {"baby_id": own, "told": told})
        stored = new.execute(select(_babies).filter_by(id=own)).one()
        details, newer = map(register.details_of, (stored.details, row.details))
        facts = {fact: getattr(newer, fact) for fact in DETAILS.keys() & news.keys()}
        register.set_details(new, {own: msgspec.structs.replace(details, **facts)})
        kept = {"opened_at_site": row.opened_at_site or stored.opened_at_site}
        kept |= {"discharged": row.discharged} if "discharged" in news else {}
        new.execute(update(_babies).filter_by(id=own).values(kept))
        changed.add(own)
    waiting = set(new.scalars(select(tables.feed_waiting.c.digest)))
    for row in old.execute(select(tables.feed_waiting)).all():
        if row.digest not in waiting:
            new.execute(insert(tables.feed_waiting), row._asdict())
    return changed
