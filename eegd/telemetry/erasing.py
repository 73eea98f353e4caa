"""How a console has a device erase a patient, and tells it which results it may let go of."""

import hmac
from typing import Annotated, TypeAlias

from msgspec import Meta, Struct

from eegd.patients import exact_id
from eegd.telemetry.holdings import Count, Digest, Seconds
from eegd.telemetry.topics import Command, Word

MOST_DIGESTS = 16
MOST_TESTS = 40
MOST_PERIODS = 20
MOST_SPARED = 30
"""An order with this many of each fits a command. More tests and periods take a further order."""

MOST_RECEIPTS = 20
MOST_KEPT = 100

_Hex: TypeAlias = Annotated[str, Meta(pattern=r"^[0-9a-f]*$", max_length=64)]


class Order(Struct, frozen=True, kw_only=True):
    """What to erase. It holds no patient's id, and `erasure` is a new number for each order.

    `digests` find the patient's tests and periods that began before the order. `tests` and
    `periods` are erased whatever id they bear. `spared` are tests and periods that bear the id but
    are another baby's: they stay, without the id. `ordered` is the sender's Unix time. A device
    never stores `key`, with which ids could be guessed. It keeps `seal` for the console's own use.
    """

    erasure: Digest
    ordered: Seconds
    key: _Hex = ""
    digests: Annotated[tuple[_Hex, ...], Meta(max_length=MOST_DIGESTS)] = ()
    tests: Annotated[tuple[Word, ...], Meta(max_length=MOST_TESTS)] = ()
    periods: Annotated[tuple[Word, ...], Meta(max_length=MOST_PERIODS)] = ()
    spared: Annotated[tuple[Word, ...], Meta(max_length=MOST_SPARED)] = ()
    seal: Annotated[str, Meta(max_length=64)] = ""


class Receipt(Struct, frozen=True, kw_only=True):
    """What a device erased for an order, whose `key` is left empty.

    `results` has each result's name, `TEST_ID.PART`, and its outcome or else `unreadable`.
    `recordings` counts files of EEG. `unnamed` are the tests and periods that only lost the id, and
    `kept` are the patient's that began after the order.
    """

    order: Order
    results: tuple[tuple[str, str], ...] = ()
    tests: tuple[str, ...] = ()
    periods: tuple[str, ...] = ()
    recordings: Count = 0
    unnamed: tuple[str, ...] = ()
    kept: tuple[str, ...] = ()


class Erase(Command, kw_only=True, tag="erase"):
    """Carry out an order that was given `age_s` ago, and reply with its receipt in `receipts`.

    A repeat gets the same receipt. With `dry_run`, nothing is erased. `patient` is an id in plain
    text, which only a local command may give.
    """

    is_answered_later = is_ageless = True

    order: Order
    age_s: Annotated[float, Meta(ge=0, lt=1e10)] = 0.0
    patient: str | None = None
    dry_run: bool = False


class ListErasures(Command, kw_only=True, tag="erasures"):
    """Reply with the next `receipts` from `offset` on, of orders that have a `seal`.

    They are sorted by `erasure`. Fewer than 20 are the last.
    """

    is_answered_later = is_harmless = True

    offset: Count = 0


class Held(Command, kw_only=True, tag="held"):
    """The console has durably stored the device's first results, whose digest is `digest`.

    `keep` are the tests among them that must stay on the device all the same. `has_journal` says
    that the console also has all of the bedside's messages. It is the device's own config that lets
    anything be deleted, so this is taken with remote commands off.
    """

    is_answered_later = is_harmless = True

    digest: Digest
    keep: Annotated[tuple[Word, ...], Meta(max_length=MOST_KEPT)] = ()
    has_journal: bool = False


class Retention(Struct, frozen=True, kw_only=True):
    """How a device that deletes results after `days` stands. With `asks`, it wants a `held`.

    `unconfirmed` tests are not known to be with the console. `waiting` tests are, and `due` of them
    have waited long enough: they go at the next `held`.
    """

    days: Count
    asks: bool
    unconfirmed: Count
    waiting: Count
    due: Count


def digest_of(key: str, patient: str) -> str:
    """How an order with this key names a patient."""
    return hmac.new(key.encode(), exact_id(patient).encode(), "sha256").hexdigest()[:32]
