"""Has every device erase its copies, and keeps each one's word on that.

Any device may hold a test that the console never saw, so each gets every order, again and again
until it confirms. All that must be remembered is in the database, so any console may do this. It
starts no thread and reads no clock.
"""

import math
import secrets
from collections import defaultdict, deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Connection, delete, select, update

from eegd.console.collector import ledger
from eegd.console.collector.decoding import Received, is_name
from eegd.console.erasure import erasing, tombstones
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.telemetry.commands import Reply
from eegd.telemetry.erasing import MOST_RECEIPTS, Erase, ListErasures, Receipt
from eegd.telemetry.holdings import NO_RESULTS, digest_with
from eegd.telemetry.topics import Command

REPEAT_S = 10.0
COMPARE_EVERY_S = 600.0

_ERASE, _LIST = "erase-", "erasures-"
"""How the id of each command begins. An order's goes on with its number."""

_MOST_WAITING = 20_000
_MOST_LISTED = 100_000

_erasures, _answers, _items = tables.erasures, tables.erasure_answers, tables.erased_items
_results, _outcomes = tables.results, tables.erased_results


@dataclass
class _Watch:
    """What this console has lately heard from a device, and sent to it."""

    agreed: tuple[str, float] = ("", -math.inf)
    """The digest that last agreed with the database, and when."""
    sent_s: float = -math.inf
    last_order: str = ""
    request: str | None = None
    """The id of the `ListErasures` that it is to answer."""
    listed: set[str] = field(default_factory=set)


class Orders:
    """Give it each `health` and each reply that `is_answer`, and send what `step` returns.

    `take` may be called from another thread.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._replies: deque[Received] = deque(maxlen=_MOST_WAITING)
        self._digests: dict[str, str] = {}
        self._watches: dict[str, _Watch] = {}

    @staticmethod
    def is_answer(reply: Reply) -> bool:
        return (reply.id or "").startswith((_ERASE, _LIST))

    @property
    def has_answers(self) -> bool:
        return bool(self._replies)

    def take(self, received: Received) -> None:
        if isinstance(received.message, Reply):
            self._replies.append(received)
        elif received.message.erasures and len(self._digests) < _MOST_WAITING:
            self._digests[received.device] = received.message.erasures

    def step(self, ready: Collection[str], now_s: float) -> list[tuple[str, Command]]:
        """Store the answers, and return commands. `ready` are the devices that could obey one."""
        commands: list[tuple[str, Command]] = []
        while self._replies:
            commands += self._take_reply(self._replies.popleft(), now_s)
        digests, self._digests = self._digests, {}
        with self._database.read() as connection:
            commands += self._compare(connection, digests, now_s)
            for device in ready:
                commands += self._next_order(connection, device, now_s)
        return commands

    def _watch(self, device: str) -> _Watch:
        if len(self._watches) >= _MOST_WAITING:
            self._watches.clear()
        return self._watches.setdefault(device, _Watch())

    def _next_order(
        self, connection: Connection, device: str, now_s: float
    ) -> Iterator[tuple[str, Command]]:
        """One at a time, and in turn, so that one which is refused holds up no other."""
        watch = self._watch(device)
        if abs(now_s - watch.sent_s) < REPEAT_S:
            return
        done = select(_answers.c.erasure).filter_by(device=device, answer="erased")
        owed = select(_erasures).filter_by(standing="own").where(_erasures.c.id.not_in(done))
        in_turn = owed.order_by(_erasures.c.id <= watch.last_order, _erasures.c.id)
        if row := connection.execute(in_turn.limit(1)).first():
            watch.sent_s, watch.last_order = now_s, row.id
            yield (
                device,
                Erase(
                    id=f"{_ERASE}{row.id}-{secrets.token_hex(4)}",
                    time=now_s,
                    order=tombstones.order_of(row),
                    age_s=max(0, now_s - row.at_s),
                ),
            )

    def _compare(
        self, connection: Connection, digests: dict[str, str], now_s: float
    ) -> Iterator[tuple[str, Command]]:
        """Ask for its list if a device has another card, or this console another database."""

        def is_due(device: str) -> bool:
            digest, agreed_s = self._watch(device).agreed
            return digest != digests[device] or abs(now_s - agreed_s) >= COMPARE_EVERY_S

        due, done = list(filter(is_due, list(digests))), defaultdict(list)
        own = select(*_answers.c["device", "erasure"]).filter_by(answer="erased")
        for row in connection.execute(own.where(_answers.c.device.in_(due))):
            done[row.device].append(int(row.erasure, 16))
        for device in due:
            watch = self._watch(device)
            if digest_with(NO_RESULTS, done[device]) == digests[device]:
                watch.agreed = (digests[device], now_s)
            else:
                watch.listed = set()
                yield device, _list_from(watch, 0, now_s)

    def _take_reply(self, received: Received, now_s: float) -> Iterator[tuple[str, Command]]:
        reply: Reply = received.message
        device, watch, receipts = (
            received.device,
            self._watch(received.device),
            reply.receipts or [],
        )
        is_list = reply.id == watch.request and reply.ok
        if (reply.id or "").startswith(_LIST) and not is_list:
            return  # Another console has asked for it.
        with self._database.write_in_turn() as connection:
            for receipt in receipts if reply.ok else ():
                _store(self._database, connection, received, receipt, now_s)
            if not reply.ok:
                _note_refusal(self._database, connection, device, reply, now_s)
            if is_list:
                watch.listed.update(each.order.erasure for each in receipts)
                if len(receipts) < MOST_RECEIPTS:
                    _keep_only(connection, device, watch.listed)
        if reply.ok:
            watch.sent_s, watch.agreed = -math.inf, _Watch.agreed
        if is_list:
            watch.request = None
            if len(receipts) == MOST_RECEIPTS and len(watch.listed) < _MOST_LISTED:
                yield device, _list_from(watch, len(watch.listed), now_s)


def _list_from(watch: _Watch, offset: int, now_s: float) -> ListErasures:
    watch.request = _LIST + secrets.token_hex(8)
    return ListErasures(id=watch.request, time=now_s, offset=offset)


def _keep_only(connection: Connection, device: str, listed: Collection[str]) -> None:
    """What this card has not confirmed is ordered again, whatever another card has said."""
    own = select(_answers.c.erasure).filter_by(device=device, answer="erased")
    for erasure in set(connection.scalars(own)).difference(listed):
        connection.execute(delete(_answers).filter_by(device=device, erasure=erasure))


def _note_refusal(
    database: Database, connection: Connection, device: str, reply: Reply, now_s: float
) -> None:
    erasure = (reply.id or "").removeprefix(_ERASE).partition("-")[0]
    said = connection.scalar(select(_answers.c.answer).filter_by(device=device, erasure=erasure))
    if said in (None, "refused") and connection.scalar(
        select(_erasures.c.id).filter_by(id=erasure)
    ):
        words = "".join(filter(str.isprintable, reply.error or ""))[:300]
        row = {"erasure": erasure, "device": device, "answer": "refused", "detail": words}
        tombstones.put(database, connection, _answers, [row | {"at_s": now_s}], replaces=True)


def _store(
    database: Database, connection: Connection, received: Received, receipt: Receipt, now_s: float
) -> None:
    """Take a device's word, and what it found that the console did not know of."""
    device, erasure = received.device, receipt.order.erasure
    said = select(_answers.c.answer).filter_by(device=device, erasure=erasure)
    if connection.scalar(said) == "erased":
        return
    if not connection.scalar(select(_erasures.c.id).filter_by(id=erasure)):
        erasing.hear_of(database, connection, receipt.order, device)
    row = {"erasure": erasure, "device": device, "answer": "erased", "at_s": now_s}
    tombstones.put(
        database, connection, _answers, [row | {"detail": received.header.boot_id}], True
    )
    outcomes = {name: own for name, own in receipt.results if is_name(name) and is_name(own)}
    tests = {*filter(is_name, receipt.tests), *(name.rpartition(".")[0] for name in outcomes)}
    periods = set(filter(is_name, receipt.periods))
    fates = tombstones.fates_of(connection, [(device, each) for each in tests | periods])
    settled = {item for item, row in fates.items() if row.fate in ("erased", "spared")}
    doubted = set(
        connection.scalars(
            select(_items.c.item).filter_by(device=device, erasure=erasure, fate="doubtful")
        )
    )
    # A device's word erases nothing that the console holds under an id.
    gone = {each for each in tests | periods if (device, each) not in settled}
    gone -= _held(connection, device, gone)
    erasing.put_items(database, connection, {(device, e) for e in gone}, erasure, "erased", True)
    erased = tombstones.fates_of(connection, [(device, each) for each in periods])
    erasing.remove_periods(
        connection, [own for own, item in erased.items() if item.fate == "erased"]
    )
    _keep_outcomes(database, connection, device, receipt, outcomes)
    kept = set(filter(is_name, receipt.kept))
    erasing.put_items(database, connection, {(device, each) for each in kept}, erasure, "later")
    if later := doubted - tests - periods:
        _let_in(connection, device, later)
        ledger.start_over(database, connection, device, now_s)


def _held(connection: Connection, device: str, items: Collection[str]) -> set[str]:
    tests, periods = tables.tests, tables.periods
    queries = (
        select(_results.c.test_id).where(_results.c.test_id.in_(items)),
        select(tests.c.test_id).where(tests.c.test_id.in_(items)),
        select(periods.c.period).where(periods.c.period.in_(items), periods.c.patient.is_not(None)),
    )
    return {
        each for query in queries for each in connection.scalars(query.filter_by(device=device))
    }


def _keep_outcomes(
    database: Database,
    connection: Connection,
    device: str,
    receipt: Receipt,
    outcomes: dict[str, str],
) -> None:
    """Note the results that never reached a console, so that a refer among them is seen."""
    rows: list[dict[str, Any]] = []
    is_told = (
        connection.scalar(select(_erasures.c.standing).filter_by(id=receipt.order.erasure)) != "own"
    )
    for name, outcome in outcomes.items():
        test_id, _, part = name.rpartition(".")
        own = {"test_id": test_id, "part": part, "device": device}
        is_stored = connection.execute(select(_results.c.id).filter_by(**own)).first()
        if not is_stored and not (is_told and test_id in receipt.order.tests):
            own |= {"erasure": receipt.order.erasure, "protocol": "", "outcome": outcome}
            rows.append(own | {"simulated": False, "standing": "earlier"})
    tombstones.put_outcomes(database, connection, rows)


def _let_in(connection: Connection, device: str, items: Collection[str]) -> None:
    """The device has kept these, which shows that they began after the erasure."""
    own = update(_items).filter_by(device=device).where(_items.c.item.in_(items))
    connection.execute(own.values(fate="later"))
    own = update(_outcomes).filter_by(device=device).where(_outcomes.c.test_id.in_(items))
    connection.execute(own.values(standing="later"))
