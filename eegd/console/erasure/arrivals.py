"""Keeps an erased baby from coming back in what devices send, and lets a later test through."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import msgspec
from sqlalchemy import Connection, Row, select

from eegd.console.collector.decoding import Received
from eegd.console.collector.result_writer import UnreadableResult, row_of
from eegd.console.erasure import erasing, tombstones
from eegd.console.erasure.places import ids_in_result
from eegd.console.erasure.timing import Dates, When, by_the_clock
from eegd.console.erasure.tombstones import ERASED
from eegd.console.programme import starts
from eegd.console.storage import audit, tables
from eegd.console.storage.database import Database
from eegd.telemetry.bedside import Period

_FATES = {"earlier": "erased", "later": "later", "doubtful": "doubtful"}


def admitted(
    database: Database, connection: Connection, items: Sequence[Received]
) -> list[Received]:
    """The messages that may be stored, some of them without their id.

    A result that is kept out leaves its outcome, so that a person is told of it.
    """
    if not items or connection.scalar(select(tables.erasures.c.id).limit(1)) is None:
        return list(items)
    named = [getattr(e.message, own, None) for e in items for own in ("patient", "corrected_from")]
    erased = tombstones.erasures_of(connection, set(filter(None, named)))
    for each in items:
        if own := erased.get(getattr(each.message, "patient", None) or ""):
            _judge(database, connection, each, own[-1])
    fates, kept = tombstones.fates_of(connection, set(map(_item, items))), []
    for each in items:
        item = fates.get(_item(each))
        fate, is_result = item.fate if item else None, each.message.queue == "results"
        if item and is_result and fate in ("erased", "doubtful"):
            standing = "earlier" if fate == "erased" else "doubtful"
            _keep_outcome(database, connection, each, item.erasure, standing)
        elif fate != "erased":
            kept.append(each if fate == "later" else _without(each, erased))
    return kept


def unreadable(connection: Connection, items: Sequence[UnreadableResult]) -> list[UnreadableResult]:
    """An unreadable result that bears an erased id is still shown, without its content."""
    named = [set(ids_in_result(each.payload.decode(errors="replace"))) for each in items]
    erased = tombstones.erased_ids(connection, set().union(*named), simulated=False)
    return [
        replace(each, payload=ERASED.encode()) if own & erased else each
        for each, own in zip(items, named, strict=True)
    ]


def _judge(
    database: Database, connection: Connection, received: Received, erasure: Row[Any]
) -> None:
    """Give a fate to a test or a period under an erased id, unless that is settled."""
    item = _item(received)
    known = tombstones.fates_of(connection, [item]).get(item)
    is_outdated = known and known.fate == "later" and known.erasure != erasure.id
    may_be_settled = known and known.fate == "doubtful" and isinstance(received.message, Period)
    if not known or is_outdated or may_be_settled:
        fate = _FATES[_when(connection, received, erasure)]
        erasing.put_items(database, connection, [item], erasure.id, fate, replaces=True)
        if fate == "erased" and isinstance(received.message, Period):
            erasing.remove_periods(connection, [item])


def _when(connection: Connection, received: Received, erasure: Row[Any]) -> When:
    header, message = received.header, received.message
    if message.queue == "results" and starts.was_started(
        connection, received.device, message, header.time, erasure.at_s
    ):
        return "later"
    dates = Dates(header.time, header.clock_synced, message.started)
    when = by_the_clock(dates, received.heard_s, erasure.at_s)
    if isinstance(message, Period) and when != "later":
        if audit.has_named(connection, received.device, message.patient or "", erasure.at_s):
            return "later"
        # A period may get its id long after it began, so what counts is when that was said.
        said = by_the_clock(Dates(header.time, header.clock_synced), received.heard_s, erasure.at_s)
        when = "earlier" if said == "earlier" else "doubtful"
    answers = tables.erasure_answers
    word = select(answers.c.detail).filter_by(erasure=erasure.id, device=received.device)
    if (boot_id := connection.scalar(word.filter_by(answer="erased"))) is None:
        return when
    # The device has listed all that was earlier, unless this is from another of its cards.
    return "doubtful" if when == "earlier" and boot_id != header.boot_id else "later"


def _keep_outcome(
    database: Database, connection: Connection, received: Received, erasure: str, standing: str
) -> None:
    row = {k: v for k, v in row_of(received).items() if k in tables.erased_results.c}
    tombstones.put_outcomes(
        database, connection, [row | {"erasure": erasure, "standing": standing}]
    )


def _without(received: Received, erased: dict[str, Any]) -> Received:
    """The message without any erased id."""
    blanks = {"patient": None, "corrected_from": ERASED}
    changed = {k: v for k, v in blanks.items() if getattr(received.message, k, None) in erased}
    if not changed:
        return received
    text = msgspec.json.encode(msgspec.json.decode(received.text) | changed).decode()
    return replace(
        received, message=msgspec.structs.replace(received.message, **changed), text=text
    )


def _item(received: Received) -> tuple[str, str]:
    message = received.message
    return received.device, getattr(message, "test_id", None) or getattr(
        message, "period", None
    ) or ""
