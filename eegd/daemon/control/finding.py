"""Finds a period's continuous recordings by time, from what each file says of itself.

A file's first annotation names its period, and gives its start on both the wall clock and the
monotonic clock. Times are taken from the monotonic one, so that a step of the wall clock moves no
file against its neighbours.
"""

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

import msgspec

from eegd.daemon.storage.space import continuous_files
from eegd.errors import EegdError
from eegd.formats.edf_header import Header, read_header
from eegd.telemetry.commands import MOST_FILES, RecordedFile

_START = re.compile(rb"\x14eegd:continuous (\{.*?\})\x14")
_TIME = re.compile(rb"\+([\d.]+)\x14eegd:time (\{.*?\})\x14")
_TIME_WITHIN_S = 70
"""The recorder notes the time each minute."""

_LEAST_FOR_RATE_S = 10
_MOST_CACHED = 8192


@dataclass(frozen=True)
class _Start:
    """A file's first annotation. Before release 0.3.0 it named no period."""

    started: float
    period: str | None = None
    run: str | None = None
    host: float = 0.0
    follows: bool = False


@dataclass(frozen=True)
class _Time:
    wall: float
    host: float


@dataclass(frozen=True)
class ContinuousFile:
    """A continuous recording that lasts `seconds` at its nominal rate."""

    path: Path
    start: _Start
    seconds: float


def find_files(
    folder: Path, period: str, span_s: tuple[float | None, float | None], now: tuple[str, float]
) -> list[RecordedFile]:
    """The period's files that touch a span of wall time, oldest first.

    `now` has the present run's id, and its wall time less its monotonic time. An earlier run's
    files are on the clock as that run last knew it. Raises `EegdError`.
    """
    try:
        files = list(readable_files(folder))
    except OSError as error:
        raise EegdError(f"cannot list the recordings: {error.strerror}") from None
    last_of_run = {file.start.run: file for file in files}
    from_s, to_s = (-math.inf if span_s[0] is None else span_s[0]), span_s[1]
    found = []
    for file in (file for file in files if file.start.period == period):
        own = file.start
        last = _last_time(last_of_run[own.run])[1]
        start_s = own.host + (now[1] if own.run == now[0] else last.wall - last.host)
        # No headset's rate is 10% off, so this spares reading the ends of most files.
        if (to_s is not None and start_s > to_s) or start_s + 1.1 * file.seconds < from_s:
            continue
        onset_s, time = _last_time(file)
        pace = (time.host - own.host) / onset_s if onset_s >= _LEAST_FOR_RATE_S else 1
        if (end_s := start_s + pace * file.seconds) > from_s:
            times = {"start": round(start_s, 3), "end": round(end_s, 3), "seconds": file.seconds}
            found.append(RecordedFile(recording=file.path.name, follows=own.follows, **times))
    return found[:MOST_FILES]


def readable_files(folder: Path) -> Iterator[ContinuousFile]:
    for _, path in continuous_files(folder):
        # One file that is damaged, or is being moved away, must not hide the others.
        with contextlib.suppress(OSError, EegdError, ValueError):
            yield _read_start(path, path.stat().st_size)


@lru_cache(_MOST_CACHED)
def _read_start(path: Path, size: int) -> ContinuousFile:
    with path.open("rb") as file:
        header = read_header(file)
        note = _START.search(_annotations(file, header, 0))
    if note is None:
        raise EegdError("it is no continuous recording")
    records = (size - header.size) // header.record_bytes
    return ContinuousFile(
        path, msgspec.json.decode(note[1], type=_Start), records * header.record_s
    )


@lru_cache(_MOST_CACHED)
def _last_time(own: ContinuousFile) -> tuple[float, _Time]:
    """The last time that is noted in the file, and how many seconds into the file it is."""
    with contextlib.suppress(OSError, EegdError, ValueError), own.path.open("rb") as file:
        header = read_header(file)
        records = range(round(own.seconds / header.record_s))
        for record in reversed(records[-math.ceil(_TIME_WITHIN_S / header.record_s) :]):
            if notes := _TIME.findall(_annotations(file, header, record)):
                return float(notes[-1][0]), msgspec.json.decode(notes[-1][1], type=_Time)
    return 0.0, _Time(own.start.started, own.start.host)


def _annotations(file: BinaryIO, header: Header, record: int) -> bytes:
    signal = header.signals[-1]
    file.seek(header.size + record * header.record_bytes + signal.offset * header.sample_bytes)
    return file.read(signal.per_record * header.sample_bytes)
