"""What the console knows of one device's data folder, and how much of that it has stored.

The device keeps its results in an order. The ledger has the digest of the longest start of that
order which is known to be stored, so only what follows ever has to be listed. A device that has no
such start, as after a change of its card, lists everything again.
"""

import contextlib
from collections.abc import Collection, Sequence
from typing import Any

import msgspec
from msgspec import Struct
from sqlalchemy import Connection, Select, func, select

from eegd.console.storage import tables
from eegd.console.storage.database import Database, insert_many
from eegd.telemetry.holdings import (
    MOST_BOOTS,
    MOST_LISTED,
    NO_RESULTS,
    Boot,
    HeldResult,
    Holdings,
    Inventory,
    digest_with,
)

_results, _ledgers, _erased = tables.results, tables.ledgers, tables.erased_results
_IS_GONE = _erased.c.standing != "later"
_MOST_UNANSWERED_BOOTS = 20


class HeardBoot(Struct):
    """When a boot was first heard, and how many of its results were last known to be lacking."""

    since_s: float
    lacking: int = 0


class Ledger(Struct, kw_only=True, omit_defaults=True):
    """One device's ledger. It is stored as JSON, so a field that is added needs a default."""

    boot_id: str
    holds: Holdings
    """What that boot last said."""
    checked: int = 0
    digest: str = NO_RESULTS
    """The number and digest of the first results, which are stored or else `unreadable`."""
    unreadable: list[HeldResult] = []
    lacking: int = 0
    """The least number of further results that are not stored."""
    surplus: int = 0
    """How many more results the database had under this name, when it last had all."""
    listed_s: float = 0.0
    """When the device last listed its results from the first."""
    messages: int = 0
    earlier_messages: int = 0
    """How many journalled messages are lacking, of this boot and of the earlier ones."""
    answered_boot_id: str | None = None
    heard: dict[str, HeardBoot] = {}
    """The boot that last answered, dated from when its card was first heard, and any since."""
    past: list[str] = []
    """Boots that are over. A message of theirs has been on its way for a while."""
    starts_s: dict[str, float] = {}
    """When boots began by the console's clock, as far as it has seen that."""
    asked_s: float = 0.0
    asker: str = ""
    since_s: float | None = None

    @property
    def is_checked(self) -> bool:
        return (self.checked, self.digest) == (self.holds.results, self.holds.digest)

    @property
    def outstanding_results(self) -> int:
        return self.lacking + len(self.unreadable)

    def hear(self, boot_id: str, holds: Holdings, now_s: float) -> None:
        """Take what a boot says that it holds, unless it has said something newer."""
        if boot_id != self.boot_id or holds.revision >= self.holds.revision:
            self.boot_id, self.holds = boot_id, holds
        self.heard.setdefault(boot_id, HeardBoot(now_s))
        for old in list(self.heard)[1:-_MOST_UNANSWERED_BOOTS]:
            del self.heard[old]

    def check(self, connection: Connection, device: str) -> None:
        """Work out what is lacking. Results that arrived by themselves need no request."""
        found = _stored(connection, self.unreadable[:MOST_LISTED])
        self.unreadable = [held for held in self.unreadable if held not in found]
        if self.lacking or not self.is_checked:
            self.count_lacking(connection, device)
        self.heard[self.boot_id].lacking = self.outstanding_results

    def count_lacking(self, connection: Connection, device: str, at_least: int = 1) -> None:
        held = select(func.count()).select_from(_results).where(_results.c.device == device)
        erased = select(func.count()).where(_erased.c.device == device, _IS_GONE)
        stored = connection.scalar(select(held.scalar_subquery() + erased.scalar_subquery())) or 0
        short = self.holds.results - (stored - self.surplus)
        if not self.is_checked and short <= 0:
            self._try_newest(connection, device)
        if self.is_checked:
            self.lacking, self.surplus = 0, stored - self.holds.results
        else:
            self.lacking = max(1, at_least, short)

    def advance(self, connection: Connection, inventory: Inventory, now_s: float) -> list[str]:
        """Check off the listed results up to the first that is missing. Returns all missing."""
        if inventory.after == NO_RESULTS:
            self.checked, self.digest, self.unreadable, self.listed_s = 0, NO_RESULTS, [], now_s
        if inventory.after != self.digest:
            return []  # Another console has moved on in the meantime.
        stored, missing = _stored(connection, inventory.listed), list[str]()
        stored |= {held for held in inventory.listed if held.name in inventory.erased}
        unobtainable = {*inventory.sent_results, *inventory.expired}
        for held in inventory.listed:
            is_unreadable = held.boot_id is None or held.name in unobtainable
            if held not in stored and not is_unreadable:
                missing.append(held.name)
            elif not missing:
                self.unreadable += [] if held in stored else [held]
                self.checked += 1
                self.digest = digest_with(self.digest, [held.fingerprint])
        return missing

    def meet(self, boots: Sequence[Boot], now_s: float) -> dict[str, int]:
        """Take the boots of the card that has answered, of which the last is the present one.

        Returns the last boot heard of another card, with its lacking results, if it had any.
        """
        own, present = [boot.boot_id for boot in boots], boots[-1].boot_id
        since_s, others = None, dict[str, int]()
        for boot_id, heard in self.heard.items():
            if boot_id not in own:
                since_s, others[boot_id] = None, heard.lacking
            elif since_s is None:
                since_s = heard.since_s
        self.heard = {present: HeardBoot(now_s if since_s is None else since_s)}
        over = dict.fromkeys([*self.past, *others, *own])
        self.past = [boot_id for boot_id in over if boot_id != present][-MOST_BOOTS:]
        self.starts_s = {b: at_s for b, at_s in self.starts_s.items() if b in own}
        self.answered_boot_id = present
        return {boot_id: lacking for boot_id, lacking in list(others.items())[-1:] if lacking}

    def _try_newest(self, connection: Connection, device: str) -> None:
        """See whether the newest stored results are just those that the digest has gained."""
        newest = _identities().where(_results.c.device == device).order_by(_results.c.id.desc())
        more = self.holds.results - self.checked
        rows = connection.execute(newest.limit(max(0, more)))
        if digest_with(self.digest, (_held(row).fingerprint for row in rows)) == self.holds.digest:
            self.checked, self.digest = self.holds.results, self.holds.digest


def load(connection: Connection, devices: Collection[str]) -> dict[str, Ledger]:
    query = select(_ledgers.c.device, _ledgers.c.body).where(_ledgers.c.device.in_(devices))
    ledgers = {}
    for device, body in connection.execute(query):
        with contextlib.suppress(msgspec.MsgspecError):  # A new ledger only costs a full list.
            ledgers[device] = _DECODER.decode(body)
    return ledgers


def start_over(database: Database, connection: Connection, device: str, now_s: float) -> None:
    """Have a device list its results from the first, since one that was kept out is now wanted."""
    if own := load(connection, [device]).get(device):
        own.checked, own.digest, own.lacking = 0, NO_RESULTS, max(1, own.lacking)
        save(database, connection, {device: own}, now_s)


def save(
    database: Database, connection: Connection, ledgers: dict[str, Ledger], now_s: float
) -> None:
    rows = []
    for device, own in ledgers.items():
        results, messages = own.outstanding_results, own.messages + own.earlier_messages
        if not (results or messages):
            own.since_s = None
        elif own.since_s is None:
            own.since_s = now_s
        counts = {"results": results, "unreadable": len(own.unreadable), "messages": messages}
        body = msgspec.json.encode(own).decode()
        rows.append(counts | {"device": device, "since_s": own.since_s, "body": body})
    insert = database.insert(_ledgers)
    changed = {c.name: insert.excluded[c.name] for c in _ledgers.c if not c.primary_key}
    if rows:
        upsert = insert.on_conflict_do_update(index_elements=["device"], set_=changed)
        insert_many(connection, upsert, rows)


def _stored(connection: Connection, results: Sequence[HeldResult]) -> set[HeldResult]:
    """Those that the database has, under any device's name, since a card may have been cloned.

    Of a file that cannot be read, only the name is known. One that is erased counts as stored.
    """
    if not results:
        return set()
    test_ids = {held.name.rpartition(".")[0] for held in results}
    rows = connection.execute(_identities().where(_results.c.test_id.in_(test_ids)))
    found = {_held(row) for row in rows}
    erased = select(*_erased.c["test_id", "part"]).where(_erased.c.test_id.in_(test_ids), _IS_GONE)
    names = {f"{test_id}.{part}" for test_id, part in connection.execute(erased)}
    found |= {held for held in results if held.name in names}
    return found | {HeldResult(held.name, None, 0) for held in found}


def _identities() -> Select[Any]:
    return select(_results.c.test_id, _results.c.part, _results.c.boot_id, _results.c.seq)


def _held(row: Any) -> HeldResult:
    return HeldResult(f"{row.test_id}.{row.part}", row.boot_id, row.seq)


_DECODER = msgspec.json.Decoder(Ledger)
