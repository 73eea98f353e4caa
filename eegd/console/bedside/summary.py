"""The summary for a handover: a stretch by six hours, and the readings that clinicians sign."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection, insert, select

from eegd.console.bedside import aeeg, seizures
from eegd.console.bedside.aeeg import PATTERNS, TraceSeconds
from eegd.console.bedside.periods import StoredPeriod
from eegd.console.bedside.seizures import Burden, StoredSeizure
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.errors import EegdError
from eegd.signal.bedside.cycling import cycling

BLOCK_S = 6 * 3600
LONGEST_READING = 600
"""In characters: what fits on the page beside 96 hours."""

_MOST_TRACES = 2
_NOTABLE_S = 300
"""A worse pattern than the commonest is named if it lasted this long."""

_readings = tables.readings


@dataclass(frozen=True)
class TraceBlock:
    """One trace in one block. Shares are of the block's whole time, with or without EEG."""

    patterns: list[tuple[str, float]]
    """The commonest pattern and the worst, each with its share. Empty if nothing was judged."""
    unjudged: float
    """The share with no pattern, suspected seizure or rhythm: unclean or missing."""
    rhythm: float
    cycling: str | None


@dataclass(frozen=True)
class Block:
    """Six hours, or less at either end of the stretch."""

    from_s: float
    to_s: float
    traces: list[TraceBlock]
    burden: Burden
    searched: float
    """The share that was searched for seizures."""


@dataclass(frozen=True)
class Summary:
    """A stretch by six hours. Of more than two traces, it has the two with the worst background."""

    names: list[str]
    traces_left_out: int
    blocks: list[Block]
    burden: Burden
    unsearched_s: int


@dataclass(frozen=True)
class Reading:
    """A clinician's reading of a stretch. It is never changed: a later one takes its place."""

    id: int
    from_s: float
    to_s: float
    text: str
    actor: str
    at_s: float


def summarise(
    database: Database, period: StoredPeriod, from_s: float, to_s: float, origin_s: float
) -> Summary:
    """Sum a stretch up, in blocks that begin at whole multiples of six hours from `origin_s`."""
    own, count = (database, period.device, period.period), max(1, round(to_s - from_s))
    found = seizures.between(*own, from_s, to_s)
    stored = aeeg.stored_seconds(*own, from_s, count, found)
    worst = sorted(stored.traces, key=_badness, reverse=True)[:_MOST_TRACES]
    traces = [trace for trace in stored.traces if trace.name in {each.name for each in worst}]
    blocks = [
        Block(
            from_s + part.start,
            from_s + part.stop,
            [_trace_block(trace, part) for trace in traces],
            _burden(found, from_s, part),
            float(stored.is_searched[part].mean()),
        )
        for part in _parts(count, round(origin_s - from_s) % BLOCK_S)
    ]
    names, unsearched_s = [trace.name for trace in traces], int((~stored.is_searched).sum())
    whole = _burden(found, from_s, slice(0, count))
    return Summary(names, len(stored.traces) - len(traces), blocks, whole, unsearched_s)


def readings(database: Database, period: StoredPeriod) -> list[Reading]:
    """A period's signed readings, newest first."""
    with database.read() as connection:
        return _readings_of(connection, period)


def sign(
    database: Database,
    period: StoredPeriod,
    span_s: tuple[float, float],
    text: str,
    actor: str,
    seen: int,
) -> None:
    """Add a reading. `seen` is the id of the newest that its author saw, or 0."""
    with database.write_in_turn() as connection:
        if (earlier := _readings_of(connection, period)) and earlier[0].id != seen:
            raise EegdError(f"{earlier[0].actor} has signed a reading meanwhile; read that first")
        row = {"device": period.device, "period": period.period, "text": text, "actor": actor}
        times = {"from_s": span_s[0], "to_s": span_s[1], "at_s": time.time()}
        connection.execute(insert(_readings), row | times)


def _readings_of(connection: Connection, period: StoredPeriod) -> list[Reading]:
    query = select(*_readings.c["id", "from_s", "to_s", "text", "actor", "at_s"]).where(
        _readings.c.device == period.device, _readings.c.period == period.period
    )
    return [Reading(*row) for row in connection.execute(query.order_by(_readings.c.id.desc()))]


def _parts(count: int, first_edge: int) -> Iterator[slice]:
    """Split `count` seconds every six hours. A last few seconds are no block of their own."""
    edges = [0, *(edge for edge in range(first_edge, count - 60, BLOCK_S) if edge > 60), count]
    return map(slice, edges, edges[1:])


def _burden(found: Sequence[StoredSeizure], from_s: float, part: slice) -> Burden:
    return seizures.burden(found, from_s + part.start, from_s + part.stop)


def _badness(trace: TraceSeconds) -> tuple[int, int]:
    """The worst pattern that lasted counts first, or hours of a mild one would outweigh it."""
    seconds = trace.time_in_states()
    ranked_s = [(rank, seconds[pattern]) for rank, pattern in enumerate(PATTERNS)]
    worst = max((rank for rank, own_s in ranked_s if own_s >= _NOTABLE_S), default=0)
    return worst, sum(rank * own_s for rank, own_s in ranked_s)


def _trace_block(trace: TraceSeconds, part: slice) -> TraceBlock:
    seconds, total_s = trace.time_in_states(part), part.stop - part.start
    commonest = max(reversed(PATTERNS), key=seconds.__getitem__)
    worse = [p for p in PATTERNS[PATTERNS.index(commonest) + 1 :] if seconds[p] >= _NOTABLE_S]
    patterns = [(p, seconds[p] / total_s) for p in (commonest, *worse[-1:]) if seconds[p]]
    background_uv = np.where(trace.states[part] < len(PATTERNS), trace.uv[part], math.nan)
    unjudged = (seconds["unjudged"] + seconds["no-data"]) / total_s
    return TraceBlock(patterns, unjudged, seconds["rhythm"] / total_s, cycling(background_uv).state)
