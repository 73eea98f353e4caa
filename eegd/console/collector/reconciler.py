"""The console's end of catching up: it compares what devices hold with the database, and asks.

It starts no thread and reads no clock. All that it must remember is in each device's `Ledger`, so
a request or an answer that is lost, late or repeated costs only time.
"""

import math
import secrets
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, takewhile

from msgspec.structs import replace
from sqlalchemy import Connection

from eegd.console.collector import backfill, handlers, ledger, receipts, retention
from eegd.console.collector.decoding import Received
from eegd.console.collector.ledger import Ledger
from eegd.console.collector.result_writer import store_unreadable
from eegd.console.outstanding import outstanding
from eegd.console.programme import starts
from eegd.console.storage.database import Database
from eegd.telemetry.bedside import Aeeg
from eegd.telemetry.commands import Reply
from eegd.telemetry.erasing import Held
from eegd.telemetry.holdings import (
    MOST_RESULTS_ASKED,
    MOST_RUNS_ASKED,
    NO_RESULTS,
    Boot,
    Holdings,
    Inventory,
    Resend,
    Run,
)

CHECK_EVERY_S = 120.0
"""How often a device with no news is compared, and the longest wait between two requests."""

GRACE_S = 2.0
"""What a device says that it holds may still be on its way for this long."""

START_OVER_S = 35.0
"""By then a device has obeyed a start, or will refuse it as stale."""

MOST_ASKED = 10
"""How many answers may be on their way, so that they never crowd out live messages."""

_RETRY_S = 5.0
_PROMPT_S = 2.0
"""An answer that takes longer gives up its place among `MOST_ASKED`, and tells no exact time."""

_AWAY_S = 60.0
_SWEEP_EVERY_S = 10.0
_RELIST_EVERY_S = 3600.0
_LEFT_TO_OTHER_S = 15.0
_AT_ONCE = 100
_MOST_DEVICES = 200_000


@dataclass(frozen=True, slots=True)
class _Claim:
    """What a `health` said. Earlier releases do not say what they hold."""

    device: str
    boot_id: str
    holds: Holdings | None
    heard_s: float
    wants_word: bool = False
    """Whether it deletes old results, and asks which of them the console holds."""


@dataclass(slots=True)
class _Watch:
    """When this console next looks at a device, and the request that it has sent there."""

    news: object = None
    heard_s: float = -math.inf
    looked_s: float = -math.inf
    wait_s: float = CHECK_EVERY_S
    request: Resend | None = None
    asked_s: float = -math.inf
    unanswered: int = 0
    wants_word: bool = False
    start_s: float | None = None
    """The last unanswered start that made it look early."""


class Reconciler:
    """Give it each `health` and each reply with an inventory, and send what `step` returns.

    Only a device that is being heard is asked. `take` may be called from another thread.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._id = secrets.token_hex(4)
        self._claims: deque[_Claim] = deque(maxlen=_MOST_DEVICES)
        self._answers: deque[Received] = deque(maxlen=10 * MOST_ASKED)
        self._watches: dict[str, _Watch] = {}
        self._due: dict[str, tuple[float, _Claim | None]] = {}
        self._to_ask: dict[str, Resend] = {}
        self._asked: dict[str, float] = {}
        self._swept_s = -math.inf
        self._sweeps = 0

    def take(self, received: Received) -> None:
        message, device = received.message, received.device
        if not isinstance(message, Reply):
            asks = bool(message.retention and message.retention.asks)
            claim = _Claim(device, received.header.boot_id, message.holds, received.heard_s, asks)
            self._claims.append(claim)
        elif message.inventory and self._is_awaited(received):
            self._answers.append(received)

    def is_busy(self, now_s: float) -> bool:
        """Whether `step` has more to do at once."""
        return bool(self._answers or self._ripe(now_s, 1))

    def step(self, now_s: float) -> list[tuple[str, Resend | Held]]:
        """Store one answer, or compare a few devices. Returns requests, each with its device.

        If the database fails, that is raised, and the device's next `health` starts afresh.
        """
        words: list[tuple[str, Held]] = []
        for _ in range(len(self._claims)):
            self._note(self._claims.popleft())
        if self._answers:
            self._take_answer(self._answers.popleft(), now_s)
        elif abs(now_s - self._swept_s) >= _SWEEP_EVERY_S:
            self._sweep(now_s)
        elif devices := self._ripe(now_s, _AT_ONCE):
            words = self._compare({device: self._due.pop(device)[1] for device in devices}, now_s)
        return [*self._requests(now_s), *words]

    def _is_awaited(self, answer: Received) -> bool:
        watch = self._watches.get(answer.device)
        return bool(watch and watch.request and watch.request.id == answer.message.id)

    def _note(self, claim: _Claim) -> None:
        if len(self._watches) >= _MOST_DEVICES:
            self._watches.clear()
        watch, now_s = self._watches.setdefault(claim.device, _Watch()), claim.heard_s
        news = _news(claim)
        is_news = news != watch.news or abs(now_s - watch.heard_s) > _AWAY_S
        watch.news, watch.heard_s, watch.wants_word = news, now_s, claim.wants_word
        if is_news or abs(now_s - watch.looked_s) >= watch.wait_s:
            watch.looked_s = now_s
            self._due[claim.device] = (self._due.get(claim.device, (now_s,))[0], claim)

    def _ripe(self, now_s: float, most: int) -> list[str]:
        ripe = takewhile(lambda device: abs(now_s - self._due[device][0]) >= GRACE_S, self._due)
        return list(islice(ripe, most))

    def _sweep(self, now_s: float) -> None:
        """Find the devices that need a look although they have said nothing new."""
        self._swept_s, self._sweeps = now_s, self._sweeps + 1
        with self._database.read() as connection:
            unanswered = starts.unanswered(connection)
        for device, start_s in unanswered.items():
            watch = self._watches.get(device)
            if watch and watch.start_s != start_s and now_s - start_s >= START_OVER_S:
                watch.start_s, watch.wait_s = start_s, 0.0
        if self._sweeps % 3 == 0:  # What was lacking may have come after the device went off.
            for device in outstanding(self._database):
                self._due.setdefault(device, (now_s, None))

    def _compare(self, claims: dict[str, _Claim | None], now_s: float) -> list[tuple[str, Held]]:
        """Update these devices' ledgers, and ask those that were just heard for what is lacking.

        Returns what is held, for those that have asked. It is on disk by then.
        """
        heard = {device: claim for device, claim in claims.items() if claim}
        for device in heard:
            self._watches.setdefault(device, _Watch()).wait_s = _RETRY_S  # Unless this succeeds.
        with self._database.write_in_turn() as connection:
            ledgers = ledger.load(connection, claims)
            for device, claim in heard.items():
                if claim.holds:
                    own = ledgers.setdefault(device, Ledger(boot_id="", holds=claim.holds))
                    if claim.boot_id not in own.past:
                        own.hear(claim.boot_id, claim.holds, claim.heard_s)
            boots = {(device, own.boot_id) for device, own in ledgers.items()}
            stored = receipts.load(connection, boots | {(d, c.boot_id) for d, c in heard.items()})
            unanswered, wanted = starts.unanswered(connection), set()
            for device, own in ledgers.items():
                own.check(connection, device)
                present = Boot(boot_id=own.boot_id, started=0, journal=own.holds.journal)
                own.messages = _size(backfill.lacking_runs(device, [present], stored))
                said = claims[device]
                if said and said.holds and _needs_asking(own, said, unanswered, now_s):
                    wanted.add(device)
                    self._begin(device, own, now_s)
            ledger.save(self._database, connection, ledgers, now_s)
            words = [
                (device, held)
                for device, claim in heard.items()
                if claim.wants_word and device in ledgers and device not in wanted
                if (
                    held := retention.held(
                        connection, device, ledgers[device], claim.boot_id, now_s
                    )
                )
            ]
        for device in heard:
            watch = self._watches[device]
            watch.wait_s = _patience_s(watch) if device in wanted else CHECK_EVERY_S
        return words

    def _begin(self, device: str, own: Ledger, now_s: float) -> None:
        """Ask a device, unless this console or another is in the middle of that."""
        watch = self._watches[device]
        is_waiting = watch.request and abs(now_s - watch.asked_s) < _patience_s(watch)
        is_anothers = own.asker != self._id and abs(now_s - own.asked_s) < _LEFT_TO_OTHER_S
        if not (is_waiting or is_anothers or device in self._to_ask):
            after = NO_RESULTS if _is_due_a_list(own, now_s) else own.digest
            self._ask(device, own, _request(after, [], [], now_s))

    def _ask(self, device: str, own: Ledger, request: Resend) -> None:
        own.asked_s, own.asker, self._to_ask[device] = request.time, self._id, request

    def _requests(self, now_s: float) -> list[tuple[str, Resend]]:
        self._asked = {d: at_s for d, at_s in self._asked.items() if abs(now_s - at_s) < _PROMPT_S}
        room = max(0, MOST_ASKED - len(self._asked) - len(self._answers))
        requests = list(islice(self._to_ask.items(), room))
        for device, request in requests:
            del self._to_ask[device]
            watch = self._watches.setdefault(device, _Watch())
            watch.request, watch.unanswered = request, watch.unanswered + 1
            watch.asked_s = self._asked[device] = now_s
        return requests

    def _take_answer(self, answer: Received, now_s: float) -> None:
        device, boot_id = answer.device, answer.header.boot_id
        inventory: Inventory = answer.message.inventory
        if not self._is_awaited(answer) or inventory.boots[-1].boot_id != boot_id:
            return
        watch = self._watches[device]
        request, watch.request, watch.unanswered, watch.wait_s = watch.request, None, 0, _RETRY_S
        assert request is not None
        self._asked.pop(device, None)
        starts_s = self._store_messages(answer, abs(answer.heard_s - watch.asked_s) < _PROMPT_S)
        with self._database.write_in_turn() as connection:
            own = ledger.load(connection, [device]).get(device)
            own = own or Ledger(boot_id=boot_id, holds=inventory.holds)
            self._meet(connection, own, answer)
            own.starts_s[boot_id] = starts_s[boot_id]
            missing = own.advance(connection, inventory, now_s)
            own.count_lacking(connection, device, len(missing))
            own.heard[boot_id].lacking = own.outstanding_results
            runs = self._lacking_runs(connection, own, answer)
            has_all = not own.outstanding_results and own.holds.digest == inventory.holds.digest
            if has_all and inventory.is_idle:
                starts.never_ran(connection, device, own.heard[boot_id].since_s, request.time)
            further = _request(own.digest, missing, runs, now_s)
            is_stuck = replace(further, id=request.id, time=request.time) == request
            if (own.lacking or runs) and not is_stuck:
                self._ask(device, own, further)
            ledger.save(self._database, connection, {device: own}, now_s)
        if not (own.lacking or runs or watch.wants_word):
            watch.wait_s = CHECK_EVERY_S

    def _store_messages(self, answer: Received, is_prompt: bool) -> dict[str, float]:
        """Store what an answer brings. Returns when each of the device's boots began."""
        device, inventory = answer.device, answer.message.inventory
        with self._database.write(durable=False) as connection:
            own = ledger.load(connection, [device]).get(device)
            stored = receipts.load(connection, {(device, r.boot_id) for r in inventory.sent_runs})
        seen_s = own.starts_s if own else {}
        if is_prompt or answer.header.boot_id not in seen_s:
            seen_s[answer.header.boot_id] = answer.heard_s - inventory.uptime_s
        starts_s = backfill.boot_starts_s(inventory.boots, seen_s)
        items = list(backfill.items_of(answer, starts_s, stored))
        handlers.store_or_set_aside(self._database, items)
        return starts_s

    def _meet(self, connection: Connection, own: Ledger, answer: Received) -> None:
        """Note whose answer it is. A card that went while it owed results leaves a notice."""
        boot_id, inventory = answer.header.boot_id, answer.message.inventory
        own.hear(boot_id, inventory.holds, answer.heard_s)
        for gone, lacking in own.meet(inventory.boots, answer.heard_s).items():
            problem = f"the card was replaced, and {lacking} or more of its results never came"
            topic = f"eegd/{answer.device}/verdict"
            notice = handlers.set_aside(topic, problem, f"boot {gone}".encode(), answer.heard_s)
            store_unreadable(self._database, connection, [notice])

    def _lacking_runs(self, connection: Connection, own: Ledger, answer: Received) -> list[Run]:
        """What the device could not read of the runs that it dealt with is not asked for again."""
        device, inventory = answer.device, answer.message.inventory
        receipts.store(self._database, connection, ((device, r) for r in inventory.sent_runs))
        stored = receipts.load(connection, {(device, boot.boot_id) for boot in inventory.boots})
        runs = backfill.lacking_runs(device, inventory.boots, stored)
        own.messages = _size([run for run in runs if run.boot_id == own.boot_id])
        own.earlier_messages = _size(runs) - own.messages
        return runs


def _news(claim: _Claim) -> object:
    """All of a claim but the trend, which grows all the time."""
    if claim.holds is None:
        return claim.boot_id
    events = [span[1] for topic, span in claim.holds.journal.items() if topic != Aeeg.topic]
    return claim.boot_id, claim.holds.digest, sum(events), claim.wants_word


def _needs_asking(own: Ledger, claim: _Claim, unanswered: dict[str, float], now_s: float) -> bool:
    is_lacking = own.lacking or own.messages or own.earlier_messages
    is_start_over = now_s - unanswered.get(claim.device, now_s) >= START_OVER_S
    is_new = own.answered_boot_id != claim.boot_id
    return bool(is_lacking or is_start_over or is_new or _is_due_a_list(own, now_s))


def _is_due_a_list(own: Ledger, now_s: float) -> bool:
    """Whether to try unreadable results again, as a newer console may be able to read them."""
    return bool(own.unreadable) and abs(now_s - own.listed_s) >= _RELIST_EVERY_S


def _request(after: str, results: list[str], runs: list[Run], now_s: float) -> Resend:
    return Resend(
        id=secrets.token_hex(8),
        time=now_s,
        after=after,
        results=results[:MOST_RESULTS_ASKED],
        runs=runs[:MOST_RUNS_ASKED],
    )


def _patience_s(watch: _Watch) -> float:
    return min(_RETRY_S * 2.0 ** min(max(0, watch.unanswered - 1), 8), CHECK_EVERY_S)


def _size(runs: Sequence[Run]) -> int:
    return sum(run.last - run.first + 1 for run in runs)
