"""Reads a table as a recording, whichever maker's layout it has."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from eegd.errors import EegdError
from eegd.formats.averages.common import Averages
from eegd.formats.averages.names import (
    ear_of,
    level_in,
    pooling_warnings,
    rest_of,
    stimulus_in,
    subject_in,
)
from eegd.formats.gaps import Gaps, find_gaps
from eegd.formats.options import ASK_UNIT, ReadOptions
from eegd.formats.recording import Recording, check_channels, choose_full_scale
from eegd.formats.tables import brainflow, emotiv, muse, openbci, plain
from eegd.formats.tables.layout import Chunk, Layout, chunks_of
from eegd.formats.tables.timing import timing_of
from eegd.formats.text import Sheet, is_number
from eegd.formats.timestamps import sample_locator
from eegd.formats.triggers import events_of_runs
from eegd.signal.blocks import Bools, Event, Floats, StreamInfo
from eegd.signal.sweeps import LevelSweeps

MOST_ROWS = 25_000_000

_KEPT_VALUES = 8_000_000
"""A longer table is parsed again each time that it is read."""

_LEAST_SPREAD_UV = 0.01
_FINDERS = (emotiv.find, muse.find, openbci.find, brainflow.find, plain.find)

_NOTHING = {"", "0", "0.0", "0.000000", "nan", "n/a"}


class _MarkerFinder:
    """Turns marker columns into events. A code held over several rows is one, at the first."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._changes: dict[int, list[tuple[int, str]]] = {
            column: [] for column in (*layout.markers, *layout.pins)
        }
        self._held: dict[int, str | None] = dict.fromkeys(self._changes)
        self._rows = 0

    def add(self, chunk: Chunk, is_sample: Bools) -> None:
        """Look through the next chunk. A marker in a row of its own belongs to the next sample."""
        rows = self._rows + np.cumsum(is_sample) - is_sample
        for column, changes in self._changes.items():
            held = self._held[column]
            for at, cell in enumerate(chunk.texts(column)):
                label = _label(cell)
                if label != held or (label and not is_sample[at]):
                    changes.append((int(rows[at]), label and label + self._suffix(chunk, at)))
                held = label
            self._held[column] = held
        self._rows += int(is_sample.sum())

    def events(self, rate_hz: float) -> list[tuple[int, str]]:
        """Each event's row and label, in order."""
        events = [each for column in self._layout.markers for each in self._of(column, rate_hz)]
        pins = {name: self._of(column, rate_hz) for column, name in self._layout.pins.items()}
        # Outside digital mode, a Cyton puts other bytes in these columns.
        if all(label in ("", "1") for at in self._layout.pins for _, label in self._changes[at]):
            events += [(row, name) for name, found in pins.items() for row, _ in found if row]
        return sorted(events, key=lambda event: event[0])

    def _of(self, column: int, rate_hz: float) -> list[tuple[int, str]]:
        """A column that is mostly empty or 0 lists events. Other numbers are a trigger line."""
        changes = self._changes[column]
        starts, labels = np.array([row for row, _ in changes]), [label for _, label in changes]
        lengths = np.diff(starts, append=self._rows)
        is_sparse = 2 * lengths[[not label for label in labels]].sum() >= self._rows
        if (
            is_sparse
            or column in self._layout.pins
            or not all(map(is_number, filter(None, labels)))
        ):
            return [(row, label) for row, label in changes if label]
        codes = np.array([float(label or 0) for label in labels])
        found = events_of_runs(starts.astype(float), codes, self._rows, rate_hz) or []
        return [(int(event.sample), event.label) for event in found]

    def _suffix(self, chunk: Chunk, at: int) -> str:
        ends = self._layout.marker_ends
        return " end" if ends is not None and chunk.rows[at][ends].strip().startswith("-") else ""


def _label(cell: str) -> str:
    text = cell.strip()
    if text in _NOTHING:
        return ""
    if not is_number(text):
        return text
    value = float(text.replace(",", ".").replace("−", "-"))
    return f"{value:.15g}" if value and not np.isnan(value) else ""


@dataclass(frozen=True)
class _Survey:
    rows: int
    times: Floats | None
    counter: Floats | None
    markers: _MarkerFinder
    filled: Floats
    """For each channel, the share of rows in which it has a value."""
    largest_uv: float
    spread_uv: float
    kept: list[Floats] | None


def read_table(sheet: Sheet, options: ReadOptions) -> Recording | Averages | None:
    """The table's contents, or None if it has no known layout."""
    layout = next((found for find in _FINDERS if (found := find(sheet, options))), None)
    if layout is None:
        return None
    check_channels(len(layout.eeg))
    _check_rate_and_unit(layout, options)
    scales, warnings = _scales(layout, options), list(layout.warnings)
    survey = _survey(layout, scales, warnings)
    # A sample is lost if any channel lacks it, so a column that is mostly empty would spoil all.
    if not (is_kept := survey.filled >= survey.filled.max() / 2).all():
        layout, scales = _without(layout, is_kept), scales[is_kept] if len(scales) > 1 else scales
        survey = _survey(layout, scales, warnings := list(layout.warnings))
    if not options.unit and 0 < survey.spread_uv < _LEAST_SPREAD_UV:
        raise EegdError(f"its values are too small for EEG in its format's unit; give {ASK_UNIT}")
    timing = timing_of(layout, survey.times, survey.counter, options, warnings)
    gaps = Gaps(find_gaps(survey.counter, timing.times_s, timing.rate_hz), timing.rate_hz)
    markers = survey.markers.events(timing.rate_hz)
    positions = gaps.positions(np.array([row for row, _ in markers], dtype=float))

    def chunks() -> Iterator[Floats]:
        if survey.kept is not None:
            return (uv.copy() for uv in survey.kept)
        return (uv for _, uv, _ in _samples(layout, scales, []))

    full_scale_uv = choose_full_scale(survey.largest_uv, layout.full_scale_uv)
    samples_at = started = None
    if timing.times_s is not None and timing.is_unix:
        rows = np.arange(survey.rows, dtype=float)
        samples_at = sample_locator(timing.times_s, gaps.positions(rows), timing.rate_hz)
        started = datetime.fromtimestamp(timing.times_s[0])
    recording = Recording(
        StreamInfo(tuple(layout.eeg.values()), timing.rate_hz, full_scale_uv),
        survey.rows + gaps.missing,
        [Event(at, label) for at, (_, label) in zip(positions.tolist(), markers, strict=True)],
        lambda: gaps.fill(chunks()),
        tuple(warnings),
        layout.format,
        started,
        samples_at,
        inferred=layout.inferred if layout.rate_hz else layout.inferred | {"rate"},
        left_out=layout.left_out,
    )
    is_series = plain.holds_levels(layout) and survey.kept is not None and not timing.is_unix
    first_s = 0.0 if timing.times_s is None else float(timing.times_s[0])
    return _as_averages(recording, first_s) if is_series else recording


def _without(layout: Layout, is_kept: Bools) -> Layout:
    eeg = {at: name for (at, name), kept in zip(layout.eeg.items(), is_kept, strict=True) if kept}
    empty = [name for at, name in layout.eeg.items() if at not in eeg]
    why = "empty in most rows"
    return replace(
        layout,
        eeg=eeg,
        warnings=(*layout.warnings, f"left out {', '.join(empty)}: {why}"),
        left_out={**layout.left_out, **dict.fromkeys(empty, why)},
    )


_RUN_AT_END = re.compile(r"(?i)[\W_]*(?<![^\W_])([a-d]|r?\d+|odd|even)?\W*$")
"""As in the columns `60 dB A`, `60 dB (2)` and `60 dB.1`."""


def _as_averages(table: Recording, first_s: float) -> Averages:
    """Each column as the average at the level, and perhaps of the ear, that its name gives."""
    uv, rate_hz = np.hstack([block.uv for block in table.blocks()]), table.info.rate_hz
    names = table.info.names
    levels = tuple(
        LevelSweeps(
            ear_of(name),
            stimulus_in(name),
            level_in(name),
            rate_hz,
            first_s,
            row,
            (None,),
            subject_in(name),
        )
        for name, row in zip(names, uv[:, None], strict=True)
    )
    bare = [_RUN_AT_END.sub("", rest_of(name)) for name in names]
    doubts = pooling_warnings(zip(levels, map(repr, names), bare, strict=True))
    return Averages(levels, table.format, (*table.warnings, *doubts), lambda: table)


def _scales(layout: Layout, options: ReadOptions) -> Floats:
    """A column of the µV in each channel's unit."""
    stated = layout.uv_per_unit
    each: Sequence[float | None] = stated if isinstance(stated, list) else [stated]
    return np.array([[options.uv_per_unit(own)] for own in each])


def _check_rate_and_unit(layout: Layout, options: ReadOptions) -> None:
    has_rate = options.rate_hz or layout.rate_hz or layout.time is not None
    if not has_rate and layout.uv_per_unit is None and not options.unit:
        raise EegdError(
            f"eegd found neither a rate nor a unit in it; give --rate HZ and {ASK_UNIT}"
        )


def _survey(layout: Layout, scales: Floats, warnings: list[str]) -> _Survey:
    markers, rows, largest_uv, spread_uv = _MarkerFinder(layout), 0, 0.0, 0.0
    times: list[Floats] = []
    counter: list[Floats] = []
    kept: list[Floats] = []
    filled = np.zeros(len(layout.eeg))
    for chunk, uv, is_sample in _samples(layout, scales, warnings):
        markers.add(chunk, is_sample)
        rows, filled = rows + uv.shape[1], filled + np.isfinite(uv).sum(axis=1)
        if rows > MOST_ROWS:
            raise EegdError(f"it has more than {MOST_ROWS:,} rows")
        if layout.time is not None:
            times.append(chunk.times(layout.time)[is_sample])
        if layout.counter is not None:
            counter.append(chunk.values(layout.counter)[is_sample])
        if (whole := uv[:, ~np.isnan(uv).any(axis=0)]).size:
            largest_uv = max(largest_uv, float(np.abs(whole).max()))
            spread_uv = max(spread_uv, float(np.ptp(whole, axis=1).max()))
        kept = [*kept, uv] if rows * len(uv) <= _KEPT_VALUES else []
    if rows < 2:
        raise EegdError("it is truncated: it has fewer than two rows of samples")
    return _Survey(
        rows,
        np.concatenate(times) if times else None,
        np.concatenate(counter) if counter else None,
        markers,
        filled / rows,
        largest_uv,
        spread_uv,
        kept or None,
    )


def _samples(
    layout: Layout, scales: Floats, warnings: list[str]
) -> Iterator[tuple[Chunk, Floats, Bools]]:
    """Each chunk, its EEG in µV, and which of its rows that came from."""
    is_first = True
    for chunk in chunks_of(layout, warnings):
        values = np.array([chunk.values(column) for column in layout.eeg])
        if (huge := np.abs(values) > 1e12).any():
            line = chunk.numbers[int(huge.any(axis=0).argmax())]
            raise EegdError(f"line {line} has a value that no EEG has")
        uv = scales * values
        is_sample = ~(np.isnan(uv) & layout.has_other_rows).all(axis=0)
        if layout.interpolated is not None:
            uv[:, chunk.values(layout.interpolated) > 0] = np.nan
        uv = uv[:, is_sample]
        if is_first and _starts_with_placeholder(uv):
            uv[:, 0] = np.nan
        is_first &= not uv.size
        yield chunk, uv, np.asarray(is_sample)


def _starts_with_placeholder(uv: Floats) -> bool:
    """Whether the first row is zeros that a recorder wrote before its first packet.

    A real signal would not jump away from them.
    """
    if uv.shape[1] < 4 or 2 * np.sum(uv[:, 0] == 0) < len(uv):
        return False
    usual_uv = np.median(np.abs(np.diff(uv[:, 1:200])), axis=1)
    has_jumped = (uv[:, 0] == 0) & (np.abs(uv[:, 1]) > 10 * usual_uv)
    is_noise = not uv[:, 0].any() and len(uv) > 3 and np.all(uv[:, 1:200] != 0)
    return bool(has_jumped.any() or is_noise)
