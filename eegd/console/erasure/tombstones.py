"""What remains of erased babies: how an id is known again, and how that outlasts the database."""

import hmac
import secrets
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import Any, Literal, TypeAlias

import msgspec
from msgspec.structs import replace
from sqlalchemy import Connection, Row, Table, delete, insert, select

from eegd.console.programme.record import MissingTry
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.disk import write_durably
from eegd.errors import EegdError, os_errors
from eegd.patients import exact_id
from eegd.telemetry.erasing import Order, digest_of

ERASED = "(erased)"
"""What stands in the place of an erased id or name."""

ANY_DEVICE = ""
FILE_NAME = "erasures.json"

Rows: TypeAlias = dict[str, list[dict[str, Any]]]
"""Rows of the tombstones' tables, by the table's name."""

_AT_ONCE = 500
_keys, _erasures, _ids = tables.erasure_keys, tables.erasures, tables.erased_ids
_items, _outcomes, _babies = tables.erased_items, tables.erased_results, tables.babies

TABLES = (_keys, _erasures, _ids, _items, _outcomes, tables.erased_babies)
"""What the file holds. Devices can be asked again for their answers."""


class _File(msgspec.Struct):
    format: Literal[1]
    tables: Rows


def erased_ids(connection: Connection, patients: Collection[str], simulated: bool) -> set[str]:
    """Those of these ids, as they are given, that are erased and have no fresh record.

    A simulated baby's erasure does not keep out a real baby of the same id.
    """
    found = {
        patient
        for patient, own in erasures_of(connection, patients).items()
        if any(simulated or not each.simulated for each in own)
    }
    if found:
        fresh = select(_babies.c.patient).where(_babies.c.patient.in_(list(map(exact_id, found))))
        reopened = set(connection.scalars(fresh.where(_babies.c.simulated == simulated)))
        found = {patient for patient in found if exact_id(patient) not in reopened}
    return found | ({ERASED} & set(patients))


def erasures_of(connection: Connection, patients: Collection[str]) -> dict[str, list[Row[Any]]]:
    """The erasures of each of these ids that has any, oldest first."""
    if not patients or connection.scalar(select(_ids.c.digest).limit(1)) is None:
        return {}
    given, found = defaultdict(list), defaultdict(list)
    for key in connection.scalars(select(_keys.c.key)).all():
        for patient in set(patients):
            given[digest_of(key, patient)].append(patient)
    digests = list(given)
    query = select(_erasures, _ids.c.digest).join(_ids, _ids.c.erasure == _erasures.c.id)
    for first in range(0, len(digests), _AT_ONCE):
        some = _ids.c.digest.in_(digests[first : first + _AT_ONCE])
        for row in connection.execute(query.where(some)):
            for patient in given[row.digest]:
                found[patient].append(row)
    return {patient: sorted(own, key=lambda row: row.at_s) for patient, own in found.items()}


def fates_of(
    connection: Connection, items: Collection[tuple[str, str]]
) -> dict[tuple[str, str], Row[Any]]:
    """The row of `erased_items` for each of these devices' tests and periods that has one."""
    if not items:
        return {}
    rows = connection.execute(select(_items).where(_items.c.item.in_({own for _, own in items})))
    known = {(row.device, row.item): row for row in rows}
    found = {each: known.get(each) or known.get((ANY_DEVICE, each[1])) for each in items}
    return {each: row for each, row in found.items() if row}


def not_erased(connection: Connection, missing: tuple[MissingTry, ...]) -> tuple[MissingTry, ...]:
    """A try that came, proved to be another baby's and went with that baby is not missing."""
    if not missing:
        return missing
    erased = select(*_outcomes.c["device", "test_id"]).filter_by(standing="counted")
    found = connection.execute(erased.where(_outcomes.c.test_id.in_([e.name for e in missing])))
    came = set(map(tuple, found))
    return tuple(each for each in missing if (each.device, each.name) not in came)


def put(
    database: Database,
    connection: Connection,
    table: Table,
    rows: list[dict[str, Any]],
    replaces: bool = False,
) -> None:
    """Add rows to one of these tables. One that is there already stays, unless `replaces`."""
    adding = database.insert(table)
    changed = {c.name: adding.excluded[c.name] for c in table.c if not c.primary_key}
    if rows and replaces and changed:
        key = list(table.primary_key)
        connection.execute(adding.on_conflict_do_update(index_elements=key, set_=changed), rows)
    elif rows:
        connection.execute(adding.on_conflict_do_nothing(), rows)


def put_outcomes(database: Database, connection: Connection, rows: list[dict[str, Any]]) -> None:
    """Add rows to `erased_results`. A result that outlived one erasure may fall to the next."""
    for row in rows:
        own = {column.name: row[column.name] for column in _outcomes.primary_key}
        connection.execute(delete(_outcomes).filter_by(standing="later", **own))
    put(database, connection, _outcomes, rows)


def own_key(connection: Connection) -> str:
    """The key for a new order. The first is made when a console starts, so that backups have it."""
    if not (key := connection.scalar(select(_keys.c.key).order_by(_keys.c.key).limit(1))):
        key = secrets.token_hex(16)
        connection.execute(insert(_keys).values(key=key, secret=secrets.token_hex(16)))
    return str(key)


def sealed(connection: Connection, order: Order, simulated: bool) -> Order:
    """The order with its seal, by which this console knows it again when a device tells of it."""
    secret = connection.scalar(select(_keys.c.secret).filter_by(key=order.key))
    return replace(order, seal=_seal(str(secret), order, simulated))


def unsealed(connection: Connection, told: Order) -> tuple[Order, bool] | None:
    """The whole order, and whether its baby was simulated, if this console has sealed it.

    Without that proof, a device in the wrong hands could have any baby erased.
    """
    for key, secret in connection.execute(select(_keys)).all():
        order = replace(told, key=key)
        for simulated in (False, True):
            if hmac.compare_digest(_seal(secret, order, simulated).encode(), told.seal.encode()):
                return order, simulated
    return None


def order_of(erasure: Any) -> Order:
    return msgspec.json.decode(erasure.body, type=Order)


def row_of(order: Order, actor: str, standing: str, **more: object) -> dict[str, Any]:
    """A new row of `erasures`."""
    row = {"id": order.erasure, "at_s": order.ordered, "actor": actor, "standing": standing}
    row |= {"simulated": False, "is_cleaned": standing != "own"}
    return row | {"body": msgspec.json.encode(order).decode()} | more


def read(connection: Connection, wanted: Collection[Table] = TABLES) -> Rows:
    return {
        table.name: [
            row._asdict() for row in connection.execute(select(table).order_by(*table.primary_key))
        ]
        for table in wanted
    }


def read_file(folder: Path) -> Rows:
    """The tombstones that a data folder keeps. Raises `EegdError` if their file is damaged."""
    path = folder / FILE_NAME
    try:
        with os_errors(f"cannot read {path}"):
            content = path.read_bytes() if path.exists() else None
        rows = msgspec.json.decode(content, type=_File).tables if content is not None else {}
    except msgspec.MsgspecError as error:
        raise EegdError(
            f"{path} is damaged, or from a newer eegd ({error}); put back a copy of it, or move it "
            "away if the database knows of every erasure"
        ) from None
    return {table.name: rows.get(table.name, []) for table in TABLES}


def write_file(folder: Path, rows: Rows) -> None:
    path = folder / FILE_NAME
    with os_errors(f"cannot write {path}"):
        write_durably(path, msgspec.json.encode(_File(1, rows)), 0o600)


def _seal(secret: str, order: Order, simulated: bool) -> str:
    text = msgspec.json.encode([replace(order, seal=""), simulated])
    return hmac.new(secret.encode(), text, "sha256").hexdigest()[:32]
