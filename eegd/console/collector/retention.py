"""Tells a device that deletes old results which of them the console durably holds."""

import secrets

from sqlalchemy import Connection, select

from eegd.console.collector.ledger import Ledger
from eegd.console.programme import audiograms
from eegd.console.storage import tables
from eegd.telemetry.erasing import MOST_KEPT, Held


def held(
    connection: Connection, device: str, own: Ledger, boot_id: str, now_s: float
) -> Held | None:
    """The console's word to this boot, or None if it cannot give one.

    The device must keep what the console could not read or has kept out in doubt, and the EEG of
    an audiogram that nobody has signed yet.
    """
    if not own.boot_id == own.answered_boot_id == boot_id:
        return None
    doubted = select(tables.erased_items.c.item).filter_by(device=device, fate="doubtful")
    keep = {each.name.rpartition(".")[0] for each in own.unreadable}
    keep.update(connection.scalars(doubted), audiograms.unsigned(connection, device))
    if len(keep) > MOST_KEPT:
        return None
    return Held(
        id=secrets.token_hex(8),
        time=now_s,
        digest=own.digest,
        keep=tuple(sorted(keep)),
        has_journal=not (own.messages or own.earlier_messages),
    )
