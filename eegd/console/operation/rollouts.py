"""Stores rollouts, starts and stops them, and sends each device the order that is due."""

import contextlib
import math
import secrets
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any
from urllib.parse import urlsplit

from sqlalchemy import Connection, insert, select, update

from eegd.console.fleet import Fleet
from eegd.console.operation import staging
from eegd.console.operation.remote_settings import FLEET, Scope
from eegd.console.operation.roster import Member, roster
from eegd.console.operation.staging import Rollout, Seen, Step
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.daemon.updating.bundle import parse_key, rank
from eegd.errors import EegdError
from eegd.telemetry.topics import Command
from eegd.telemetry.updates import BUNDLE_PATH, OPEN_STAGES, CancelUpdate, RollBack, Update

_RESEND_S = 10.0
_LISTENING_GAP_S = 30.0
_LONGEST_URL = 300

_rollouts, _steps = tables.rollouts, tables.rollout_steps


def plan_update(
    members: list[Member], scope: Scope, version: str, url: str, first: int, actor: str
) -> Rollout:
    """`url` is the console's address, as devices reach it."""
    with contextlib.suppress(ValueError):
        address, is_plain = urlsplit(url), url.isascii() and url.isprintable() and " " not in url
        is_whole = address.scheme in ("http", "https") and address.hostname and not address.query
        if is_plain and is_whole and len(url) <= _LONGEST_URL:
            own = Rollout(_new_id(), "update", version, str(scope), url, first, time.time(), actor)
            return _planned(own, _chosen(members, scope))
    raise EegdError(f"{url[:60]!r} is no address of a console, such as https://eeg.example.org")


def plan_rollback(members: list[Member], scope: Scope, version: str | None, actor: str) -> Rollout:
    """Only the devices that run `version` go back. By default it is the newest that any runs."""
    chosen = _chosen(members, scope)
    running = [each.status.software_version for each in chosen if each.status]
    if not (version := version or max(running, key=rank, default=None)):
        raise EegdError(f"no device of {scope} has said which version it runs")
    if version not in running:
        raise EegdError(f"no device of {scope} runs {version[:40]}")
    own = Rollout(
        _new_id(), "rollback", version, str(scope), None, staging.FIRST, time.time(), actor
    )
    return _planned(own, chosen)


def start(database: Database, rollout: Rollout) -> list[Rollout]:
    """Store a planned rollout. Returns those that it stops, since they share a device with it."""
    with database.write_in_turn() as connection:
        earlier = [
            own
            for own in _open(connection)
            if not own.stopped and not own.steps.keys().isdisjoint(rollout.steps)
        ]
        for own in earlier:
            _stop(connection, own, f"{rollout.actor} started another rollout")
        fields = {column.name: getattr(rollout, column.name) for column in _rollouts.c}
        connection.execute(insert(_rollouts).values(fields))
        steps = rollout.steps.items()
        rows = [asdict(step) | {"rollout": rollout.id, "device": name} for name, step in steps]
        connection.execute(insert(_steps), rows)
    return earlier


def stop(connection: Connection, why: str, only: str | None = None) -> list[Rollout]:
    """Stop every running rollout, or the one with this id. Returns those that were running."""
    running = [own for own in _open(connection) if not own.stopped and only in (None, own.id)]
    for own in running:
        _stop(connection, own, why)
    return running


def recent(database: Database, count: int = 5) -> list[Rollout]:
    """The last few, and any other that is still open. The newest is first."""
    with database.read() as connection:
        newest = select(_rollouts.c.id).order_by(_rollouts.c.at_s.desc()).limit(count)
        return _load(connection, {*connection.scalars(newest), *_open_ids(connection)})


def versions_in_use(database: Database) -> dict[str, str]:
    """The bundle that each open update needs, by the update's id."""
    with database.read() as connection:
        query = select(_rollouts.c.id, _rollouts.c.version).filter_by(kind="update")
        return dict(
            connection.execute(query.where(_rollouts.c.id.in_(_open_ids(connection)))).all()
        )


def keys_of(members: list[Member]) -> list[str]:
    """The public keys that the devices say they trust."""
    keys = set()
    for each in members:
        if each.revoked_s is None and each.status and each.status.update:
            with contextlib.suppress(EegdError):
                keys.add(parse_key(each.status.update.key or ""))
    return sorted(keys)


def seen_of(member: Member | None, listening_since_s: float = math.inf) -> Seen:
    heard, status = (member.heard, member.status) if member else (None, None)
    return Seen(
        version=status.software_version if status else None,
        update=status.update if status else None,
        is_live=bool(heard and heard.is_live),
        takes_commands=bool(heard and heard.takes_commands),
        is_revoked=bool(member and member.revoked_s is not None),
        silent_s=time.time() - max(listening_since_s, (heard and heard.last_s) or 0),
    )


def note_on(rollout: Rollout, device: str, seen: Seen) -> str | None:
    """What a device is doing or waiting for, or else how its part has ended."""
    step = rollout.steps[device]
    if step.state == "pending":
        return staging.reason_to_wait(seen) or "it waits for its turn"
    if step.state != "underway":
        return step.detail
    if not seen.is_live:
        return "it is not answering, as while it restarts"
    if seen.update and staging.has_order(rollout, seen):
        return ": ".join(filter(None, (seen.update.stage, seen.update.detail)))
    return "the order is being sent"


class Dispatcher:
    """Moves the open rollouts on. The keeper calls `step` while the console has its broker."""

    def __init__(
        self, database: Database, fleet: Fleet, send: Callable[[str, Command], object]
    ) -> None:
        self._database, self._fleet, self._send = database, fleet, send
        self._sent_s: dict[tuple[str, str, bool], float] = {}
        self._stepped_s = self._listening_since_s = 0.0
        self._withdrawn_s = -math.inf

    def step(self) -> None:
        now_s = time.time()
        if now_s - self._stepped_s > _LISTENING_GAP_S:
            self._listening_since_s = now_s
        self._stepped_s = now_s
        if time.monotonic() - self._withdrawn_s >= _RESEND_S:
            self._withdrawn_s = time.monotonic()
            self._withdraw_late_orders()
        with self._database.read() as connection:
            rollouts = _open(connection)
        if not rollouts:
            self._sent_s.clear()
            return
        members = {each.name: each for each in roster(self._database, self._fleet)}
        seen = {name: seen_of(each, self._listening_since_s) for name, each in members.items()}
        if any(staging.advanced(own, seen, now_s) != own for own in rollouts):
            rollouts = self._advance(seen, now_s)
        for own in rollouts:
            for name, step in own.steps.items():
                if step.state == "underway" and name in seen and seen[name].takes_commands:
                    self._order(own, members[name], seen[name])

    def _withdraw_late_orders(self) -> None:
        """A device that was given up for its silence may come back with the order still open."""
        failed = select(_steps.c.device, _steps.c.rollout).filter_by(state="failed")
        with self._database.read() as connection:
            given_up = {(name, order) for name, order in connection.execute(failed)}
        for device in self._fleet.devices() if given_up else ():
            own = device.status.update if device.status and device.takes_commands else None
            if own and own.stage in OPEN_STAGES and (device.name, own.order) in given_up:
                word, order = secrets.token_hex(8), str(own.order)
                self._send(device.name, CancelUpdate(id=word, time=device.clock_s, order=order))

    def _advance(self, seen: dict[str, Seen], now_s: float) -> list[Rollout]:
        """They are read again, since the operator or another console may have come between."""
        with self._database.write_in_turn() as connection:
            pairs = [(own, staging.advanced(own, seen, now_s)) for own in _open(connection)]
            for before, after in pairs:
                _save(connection, before, after)
        return [after for _, after in pairs]

    def _order(self, rollout: Rollout, member: Member, seen: Seen) -> None:
        assert member.heard is not None
        key = member.name, rollout.id, bool(rollout.stopped)
        is_recent = time.monotonic() - self._sent_s.get(key, -math.inf) < _RESEND_S
        if is_recent or (staging.has_order(rollout, seen) and not rollout.stopped):
            return
        self._sent_s[key] = time.monotonic()
        fields: dict[str, Any] = {"id": secrets.token_hex(8), "time": member.heard.clock_s}
        fields["order"] = rollout.id
        if rollout.stopped:
            self._send(member.name, CancelUpdate(**fields))
        elif rollout.url:
            url = f"{rollout.url.rstrip('/')}{BUNDLE_PATH}?order={rollout.id}"
            self._send(member.name, Update(version=rollout.version, url=url, **fields))
        else:
            self._send(member.name, RollBack(version=rollout.version, **fields))


def _new_id() -> str:
    return secrets.token_hex(12)


def _chosen(members: list[Member], scope: Scope) -> list[Member]:
    """Those of the scope that have ever been heard or enrolled."""
    chosen = [
        each
        for each in members
        if scope in (FLEET, Scope("device", each.name))
        or (scope.kind == "site" and scope.name.casefold() == (each.site or "").casefold())
    ]
    if not (chosen := [m for m in chosen if m.revoked_s is None and (m.heard or m.enrolled_s)]):
        raise EegdError(f"{str(scope)[:80]} has no device that is in service; see eegd fleet list")
    return chosen


def _planned(rollout: Rollout, chosen: list[Member]) -> Rollout:
    obstacles = {each.name: staging.obstacle(rollout, seen_of(each)) for each in chosen}
    if all(obstacles.values()):
        reasons = "; ".join(f"{name}: {why}" for name, why in list(obstacles.items())[:3])
        raise EegdError(f"no device can take this. {reasons}")
    steps = {
        name: Step("skipped" if why else "pending", why, rollout.at_s)
        for name, why in obstacles.items()
    }
    return replace(rollout, steps=steps)


def _stop(connection: Connection, rollout: Rollout, why: str) -> None:
    skipped = Step("skipped", "the rollout was stopped", time.time())
    steps = {k: skipped if own.state == "pending" else own for k, own in rollout.steps.items()}
    _save(connection, rollout, replace(rollout, stopped=why, steps=steps))


def _save(connection: Connection, before: Rollout, after: Rollout) -> None:
    connection.execute(update(_rollouts).filter_by(id=after.id).values(stopped=after.stopped))
    for name, step in after.steps.items():
        if step != before.steps[name]:
            own = update(_steps).filter_by(rollout=after.id, device=name)
            connection.execute(own.values(asdict(step)))


def _open_ids(connection: Connection) -> set[str]:
    is_open = _steps.c.state.in_(("pending", "underway"))
    return set(connection.scalars(select(_steps.c.rollout).where(is_open).distinct()))


def _open(connection: Connection) -> list[Rollout]:
    ids = _open_ids(connection)
    return _load(connection, ids) if ids else []


def _load(connection: Connection, ids: set[str]) -> list[Rollout]:
    query = select(_rollouts).where(_rollouts.c.id.in_(ids)).order_by(_rollouts.c.at_s.desc())
    found = {row.id: Rollout(**row._asdict()) for row in connection.execute(query)}
    steps = select(_steps).where(_steps.c.rollout.in_(ids)).order_by(_steps.c.device)
    for row in connection.execute(steps):
        found[row.rollout].steps[row.device] = Step(row.state, row.detail, row.at_s)
    return list(found.values())
