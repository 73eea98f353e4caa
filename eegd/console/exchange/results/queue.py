"""The queue of reports for each destination: which goes next, and what became of each.

A report is in one of these states:

- `held`: it may not go out, for now. It is listed only so that people see why.
- `waiting`: it has yet to be sent, or to be answered. Later ones of its test or baby wait for it.
- `sent`: the destination has accepted it.
- `refused`: the destination would not take it. It is tried again, and holds up no other.
- `replaced`: a later report has taken its place, or it proved wrong before it was ever tried.
- `closed`: it was refused, and is no longer tried.
"""

import secrets
from dataclasses import dataclass
from typing import Any

import msgspec
from sqlalchemy import Connection, Select, bindparam, exists, func, select, update

from eegd.console.exchange.results.report import LONGEST_SEND_S, Destination, Refusal, Report
from eegd.console.storage import ids, outgoing, tables
from eegd.console.storage.database import Database
from eegd.errors import EegdError

CLAIM_S = LONGEST_SEND_S + 10
"""For so long a report that is being sent is left alone, also by other consoles."""

RETRY_S = 30.0

_LONGEST_WORDS = 500

_outgoing, _marks, _babies = tables.outgoing, tables.outgoing_marks, tables.babies
_other = _outgoing.alias()
_REPORT = msgspec.json.Decoder(Report)

_IS_AHEAD = (
    _other.c.destination == _outgoing.c.destination,
    _other.c.state == "waiting",
    _other.c.id < _outgoing.c.id,
)
_IS_MARKED = (
    _marks.c.destination == bindparam("name"),
    _marks.c.due_s <= bindparam("now_s"),
)
_MAY_BE_STALE = exists().where(
    _babies.c.patient == _outgoing.c.patient, _marks.c.baby_id == _babies.c.id, *_IS_MARKED
)
_NEXT = (
    select(_outgoing)
    .where(
        _outgoing.c.destination == bindparam("name"),
        _outgoing.c.state == bindparam("state"),
        _outgoing.c.next_s <= bindparam("now_s"),
        ~exists().where(_other.c.test_id == _outgoing.c.test_id, *_IS_AHEAD),
        ~exists().where(_other.c.patient == _outgoing.c.patient, *_IS_AHEAD),
        ~_MAY_BE_STALE,
    )
    .order_by(_outgoing.c.next_s, _outgoing.c.id)
    .limit(1)
)
_NEXT_UNTRIED = _NEXT.where(_outgoing.c.tries == 0)
_ANY_MARK = select(_marks.c.baby_id).where(*_IS_MARKED).limit(1)
_CHANGE = update(_outgoing).where(_outgoing.c.id == bindparam("own"))


@dataclass(frozen=True)
class Claim:
    """A message that one console is about to send."""

    destination: str
    test_id: str
    control_id: str
    message: str


def register(database: Database, name: str, now_s: float) -> None:
    """Make a destination known. A new one is owed the results that arrive from now on."""
    with database.write_in_turn() as connection:
        first = {"name": name, "after_result": ids.highest(connection, tables.results)}
        connection.execute(database.insert(tables.destinations).on_conflict_do_nothing(), first)
        if not database.is_shared:  # No other console can be sending what this one had claimed.
            own = update(_outgoing).filter_by(destination=name, state="waiting")
            connection.execute(own.where(_outgoing.c.next_s > now_s).values(next_s=now_s))


def owe_since(database: Database, name: str, since_s: float) -> None:
    """Send a destination the results that arrived since this time too."""
    results, destinations = tables.results, tables.destinations
    with database.write_in_turn() as connection:
        first = connection.scalar(
            select(func.min(results.c.id)).where(results.c.heard_s >= since_s)
        )
        if first is not None:
            own = update(destinations).filter_by(name=name)
            own = own.where(destinations.c.after_result >= first)
            connection.execute(own.values(after_result=first - 1))
            owners = select(results.c.baby_id).where(results.c.id >= first)
            outgoing.mark_where(connection, _babies.c.id.in_(owners))


def report_in(row: Any) -> Report:
    return _REPORT.decode(row.report)


def has_marks(connection: Connection, name: str, now_s: float) -> bool:
    return connection.scalar(_ANY_MARK, {"name": name, "now_s": now_s}) is not None


def next_row(connection: Connection, name: str, now_s: float) -> Any:
    """The report whose turn it is, if any. None goes while its record awaits a comparison.

    A refused report holds up no new one, but takes turns with those that get no answer.
    """

    def first(query: Select[Any], state: str) -> Any:
        return connection.execute(query, {"name": name, "state": state, "now_s": now_s}).first()

    waiting = first(_NEXT, "waiting")
    if waiting and not waiting.tries:
        return waiting
    refused = first(_NEXT, "refused")
    if waiting and refused and refused.next_s < waiting.next_s:
        return first(_NEXT_UNTRIED, "waiting") or refused
    return waiting or refused


def claim(connection: Connection, destination: Destination, now_s: float) -> Claim | None:
    """Take the next report, and note that it may arrive. Call it in `write_in_turn`.

    Its message never changes, unless it was refused and the settings have changed since. Then it
    is a new message, with a new id.
    """
    if (row := next_row(connection, destination.name, now_s)) is None:
        return None
    control_id, message = row.control_id, row.message
    if message is None or row.state == "refused":
        report = report_in(row)
        if message and message != destination.render(report, control_id, row.queued_s):
            control_id = secrets.token_hex(10)
        message = destination.render(report, control_id, row.queued_s)
    taken = {"state": "waiting", "tries": row.tries + 1, "next_s": now_s + CLAIM_S}
    _change(connection, row.id, taken | {"control_id": control_id, "message": message})
    return Claim(destination.name, row.test_id, control_id, message)


def note_answer(connection: Connection, sent: Claim, refusal: Refusal | None, now_s: float) -> None:
    """Note that a message was accepted or refused."""
    if (row := _row_of(connection, sent)) is None:
        return
    values: dict[str, Any] = {"state": "sent", "words": None, "next_s": None, "message": None}
    if refusal:
        values |= {"state": _after_refusal(connection, row, refusal), "refusals": row.refusals + 1}
        values["words"] = _plain(refusal.words)
    if refusal and values["state"] == "refused":
        values |= {"next_s": now_s + RETRY_S, "message": row.message}
        if not row.refusals and report_in(row).outcome == "pass":  # A refer may now go before it.
            outgoing.mark_where(connection, _babies.c.patient == row.patient)
    _change(connection, row.id, values | {"answered_s": now_s})


def note_silence(connection: Connection, sent: Claim, why: str, now_s: float) -> None:
    """Put an unanswered message behind other babies', in case it is what stops the receiver."""
    if row := _row_of(connection, sent):
        _change(connection, row.id, {"next_s": now_s, "words": _plain(why)})


def send_again(database: Database, name: str, control_id: str | None, now_s: float) -> int:
    """Have one refused report, or else all, sent at once. Returns how many there are."""
    own = update(_outgoing).filter_by(destination=name, state="refused")
    own = own.filter_by(control_id=control_id) if control_id else own
    with database.write_in_turn() as connection:
        return connection.execute(own.values(next_s=now_s)).rowcount


def give_up(database: Database, name: str, control_id: str) -> Report:
    """Stop trying a refused report, which a person has passed on in another way."""
    own = select(_outgoing).filter_by(destination=name, state="refused", control_id=control_id)
    with database.write_in_turn() as connection:
        if (row := connection.execute(own).first()) is None:
            raise EegdError("that result is no longer refused, or is being sent just now")
        _change(connection, row.id, {"state": "closed", "next_s": None, "message": None})
    return report_in(row)


def _after_refusal(connection: Connection, row: Any, refusal: Refusal) -> str:
    """The state of a report that has just been refused."""
    same = select(_outgoing).filter_by(
        destination=row.destination, device=row.device, test_id=row.test_id, patient=row.patient
    )
    others = [each for each in connection.execute(same) if each.id != row.id]
    if any(each.id > row.id and each.state == "waiting" for each in others):
        return "replaced"
    # As after a slip in an id: the hospital knows no such patient, so it took nothing.
    # What was closed may have been entered by hand.
    took_nothing = all(e.tries == e.refusals and e.state != "closed" for e in others)
    is_needless = took_nothing and report_in(row).outcome == "withdrawn"
    return "closed" if is_needless and not refusal.is_temporary else "refused"


def _row_of(connection: Connection, sent: Claim) -> Any:
    """The claimed row. An erasure may have removed it, or a restore given it another number."""
    own = select(_outgoing).filter_by(
        test_id=sent.test_id,
        destination=sent.destination,
        state="waiting",
        control_id=sent.control_id,
    )
    return connection.execute(own).first()


def _change(connection: Connection, row_id: int, values: dict[str, Any]) -> None:
    connection.execute(_CHANGE, values | {"own": row_id})


def _plain(words: str) -> str:
    """One line of limited length, which either database can hold."""
    printable = "".join(c if c.isprintable() else " " for c in words[:_LONGEST_WORDS])
    return " ".join(printable.split())
