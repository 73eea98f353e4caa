"""How far erasures have come: which devices have not confirmed, and what has been kept out."""

import time
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, exists, func, or_, select, true, union, update

from eegd.console.erasure import tombstones
from eegd.console.fleet import Device
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.console.storage.sites import Sites, is_at, site_of

_erasures, _answers, _outcomes = tables.erasures, tables.erasure_answers, tables.erased_results
_results, _periods = tables.results, tables.periods

_IS_OWN = _erasures.c.standing == "own"
_HEARD = (tables.latest.c.device, tables.ledgers.c.device, tables.erased_items.c.device)
_DEVICES = union(*(select(own).where(own != tombstones.ANY_DEVICE) for own in _HEARD)).subquery()
"""Each device that has ever been heard."""

_REVOKED = select(tables.enrolled.c.device).where(tables.enrolled.c.revoked_s.is_not(None))
_EARS = ("left", "right", "both")
_BY_HAND = "Run eegd erase on the device itself, or wipe its card"


@dataclass(frozen=True)
class Unconfirmed:
    """A device that has not said that it has carried out some erasures."""

    device: str
    site: str | None
    erasures: int
    since_s: float
    is_revoked: bool
    refusal: str | None

    def why(self, device: Device | None) -> tuple[str, str]:
        """Why it has not, and what a person can do. `device` is None if it is not in the fleet."""
        if self.is_revoked:
            return "It is revoked, so it gets no order", "Wipe its card, if you have it"
        if device is None:
            return "It is retired, or has never been heard", "Connect it, or wipe its card"
        if device.status and not device.takes("erase") and device.is_live:
            return "Its release cannot erase", "Update it, and it will get the order"
        if not device.is_live:
            return "It is not connected", "Switch it on, and it will get the order"
        if not device.takes_commands:
            return "Its remote commands are off", f"{_BY_HAND}, or allow them"
        if self.refusal:
            return f"It has refused: {self.refusal}", "It is asked again every 10 s"
        return "It has been asked, and has not answered yet", "Wait a minute"


def unconfirmed(connection: Connection, erasure: str | None = None) -> list[Unconfirmed]:
    """Each device that has not confirmed this erasure, or any. No word is no confirmation."""
    own = select(_erasures.c.id).where(_IS_OWN, *[_erasures.c.id == erasure] * bool(erasure))
    if not connection.scalar(own.limit(1)):
        return []
    is_done = _answers.c.answer != "refused"
    refused = select(*_answers.c["device", "detail"]).where(_answers.c.erasure.in_(own), ~is_done)
    refusals: dict[str, str] = dict(connection.execute(refused.order_by(_answers.c.at_s)).all())
    revoked = set(connection.scalars(_REVOKED))
    sites: dict[str, str] = dict(connection.execute(select(tables.device_sites)).all())
    name = _DEVICES.c.device
    is_answered = exists().where(
        _answers.c.erasure == _erasures.c.id, _answers.c.device == name, is_done
    )
    owed = (
        select(name, func.count(), func.min(_erasures.c.at_s))
        .join_from(_DEVICES, _erasures, true())
        .where(_erasures.c.id.in_(own), ~is_answered)
        .group_by(name)
    )
    return [
        Unconfirmed(device, sites.get(device), left, at_s, device in revoked, refusals.get(device))
        for device, left, at_s in sorted(connection.execute(owed))
    ]


def owing(connection: Connection) -> set[str]:
    """The devices that are to get an order. One that was dealt with by hand may yet come back."""
    own = select(_erasures.c.id).where(_IS_OWN)
    if not (total := connection.scalar(select(func.count()).select_from(own.subquery()))):
        return set()
    done = select(_answers.c.device).filter_by(answer="erased").where(_answers.c.erasure.in_(own))
    done = done.group_by(_answers.c.device).having(func.count() == total)
    return _devices(connection).difference(connection.scalars(done), connection.scalars(_REVOKED))


def awaited(connection: Connection, erasures: Collection[str]) -> dict[str, int]:
    """How many devices have yet to confirm each of these erasures."""
    devices, done = _devices(connection), defaultdict(set)
    own = select(_answers).where(_answers.c.erasure.in_(erasures), _answers.c.answer != "refused")
    for row in connection.execute(own):
        done[row.erasure].add(row.device)
    return {each: len(devices - done[each]) for each in erasures}


def answers_to(connection: Connection, erasure: str) -> list[Row[Any]]:
    """The devices that have confirmed an erasure, or been dealt with by hand."""
    own = select(_answers).filter_by(erasure=erasure)
    return list(
        connection.execute(own.where(_answers.c.answer != "refused").order_by(_answers.c.device))
    )


def settle_by_hand(database: Database, device: str, until_s: float, actor: str) -> None:
    """Stop waiting for a device's word on the erasures up to a time. It still gets the orders."""
    answered = select(_answers.c.erasure).where(
        _answers.c.device == device, _answers.c.answer != "refused"
    )
    owed = select(_erasures.c.id).where(
        _IS_OWN, _erasures.c.at_s <= until_s, _erasures.c.id.not_in(answered)
    )
    word = {"device": device, "answer": "by-hand", "detail": actor, "at_s": time.time()}
    with database.write_in_turn() as connection:
        rows = [word | {"erasure": each} for each in connection.scalars(owed)]
        tombstones.put(database, connection, _answers, rows, replaces=True)


def kept_out(
    connection: Connection, sites: Sites = None, erasure: str | None = None
) -> list[Row[Any]]:
    """The results under an erased id that were not stored: one erasure's, or all that need a look.

    Those are any that may be of a new test, and any earlier one that may have found a loss.
    """
    is_stored = exists().where(
        _results.c.test_id == _outcomes.c.test_id, _results.c.part == _outcomes.c.part
    )
    is_plain = _outcomes.c.part.in_(_EARS) & _outcomes.c.outcome.in_(("pass", "incomplete"))
    may_show_loss = ~is_plain & (_outcomes.c.part != "study")
    needs_a_look = _outcomes.c.seen_by.is_(None) & or_(
        _outcomes.c.standing != "earlier", may_show_loss
    )
    query = select(_outcomes, needs_a_look.label("needs_a_look")).where(
        _outcomes.c.standing != "counted",
        ~is_stored,
        _outcomes.c.erasure == erasure if erasure else needs_a_look,
        is_at(site_of(_outcomes.c.device), sites),
    )
    return list(connection.execute(query.order_by(*_outcomes.c["device", "test_id", "part"])))


def note_seen(database: Database, device: str, test_id: str, part: str, actor: str) -> None:
    own = update(_outcomes).filter_by(device=device, test_id=test_id, part=part)
    with database.write_in_turn() as connection:
        connection.execute(own.values(seen_by=actor))


def disputes(connection: Connection) -> list[tuple[Row[Any], set[str]]]:
    """The erasures that only a device has told of, and the ids that their tests are held under."""
    found = []
    for row in connection.execute(select(_erasures).filter_by(standing="told")).all():
        order = tombstones.order_of(row)
        owner = func.coalesce(tables.babies.c.patient, _results.c.patient)
        tests = (
            select(owner)
            .select_from(_results)
            .outerjoin(tables.babies, tables.babies.c.id == _results.c.baby_id)
        )
        periods = select(_periods.c.patient).where(_periods.c.period.in_(order.periods))
        queries = (tests.where(_results.c.test_id.in_(order.tests)), periods)
        if patients := {each for query in queries for each in connection.scalars(query) if each}:
            found.append((row, patients))
    return found


def dismiss(database: Database, erasure: str) -> None:
    own = update(_erasures).filter_by(id=erasure, standing="told")
    with database.write_in_turn() as connection:
        connection.execute(own.values(standing="dismissed"))


def _devices(connection: Connection) -> set[str]:
    return set(connection.scalars(select(_DEVICES)))
