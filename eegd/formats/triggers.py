"""Turns a trigger channel into events, whatever level it rests at."""

from collections.abc import Iterable

import numpy as np

from eegd.signal.blocks import Event, Floats

_LONGEST_PULSE_S = 0.25


def trigger_events(parts: Iterable[Floats], rate_hz: float) -> list[Event] | None:
    """An event at each step away from the resting level. None if the channel holds no codes.

    `parts` are its consecutive samples. A code that is there from the first sample is no event.
    """
    all_starts, all_codes, end = [], [], 0
    for part in parts:
        part = np.nan_to_num(part)
        changes = np.flatnonzero(np.diff(part, prepend=np.nan))
        all_starts.append(end + changes)
        all_codes.append(part[changes])
        end += len(part)
    if not end:
        return []
    return events_of_runs(np.concatenate(all_starts), np.concatenate(all_codes), end, rate_hz)


def events_of_runs(starts: Floats, codes: Floats, end: int, rate_hz: float) -> list[Event] | None:
    """As `trigger_events`, from the first sample and the code of each run of equal samples."""
    starts, codes = _joined(starts, codes)
    lengths = np.diff(starts, append=end)
    if len(starts) > max(100, 0.3 * end) and lengths[codes == 0].sum() < 0.3 * end:
        return _pulses_in_noise(starts, codes, lengths)
    values, which = np.unique(codes, return_inverse=True)
    resting = float(values[np.bincount(which, lengths).argmax()])
    is_pulse = codes != resting
    is_brief = is_pulse.any() and np.median(lengths[is_pulse]) <= _LONGEST_PULSE_S * rate_hz
    if np.all((codes >= 0) & (codes < 1 << 31) & (codes % 1 == 0)):
        # Unused lines may rest high, and so are set in every code.
        unused = int(np.bitwise_and.reduce(codes.astype(int))) & ~0xFF
        codes, resting = codes - unused, resting - unused
    if not is_brief or (resting and 0 in values and len(values) > 2):
        resting = 0  # Codes are held until the next one.
    label_for_zero = f"{resting:.15g}"  # An active-low line.
    return [
        Event(float(start), f"{code:.15g}" if code else label_for_zero)
        for start, code in zip(starts[1:].tolist(), codes[1:].tolist(), strict=True)
        if code != resting
    ]


def _joined(starts: Floats, codes: Floats) -> tuple[Floats, Floats]:
    is_new = np.diff(codes, prepend=np.nan) != 0
    return starts[is_new], codes[is_new]


def _pulses_in_noise(starts: Floats, values: Floats, lengths: Floats) -> list[Event] | None:
    """The pulses of an analogue trigger, if it has two levels that are far apart."""
    from_rest = np.abs(values - float(np.median(np.repeat(values, lengths.astype(int)))))
    height = from_rest.max()
    is_on = from_rest > height / 2
    if np.median(from_rest) > height / 30 or np.median(from_rest[is_on]) < 0.8 * height:
        return None
    return [Event(float(start), "1") for start in starts[1:][is_on[1:] & ~is_on[:-1]]]
