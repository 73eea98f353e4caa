"""Finds trains of alike waves in half a minute of EEG, and drops those that are artefact.

docs/audiology/monitor.md explains the method, and docs/evidence/bedside.md has its figures.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegd.signal.bedside import repetition
from eegd.signal.bedside.repetition import FRAMES_A_SECOND, RATE_HZ, Change, Singles
from eegd.signal.bedside.traces import neighbouring_pairs
from eegd.signal.blocks import Bools, Floats, runs
from eegd.signal.channels import electrode

SHORTEST_S = 10
"""A seizure lasts this long, by definition."""

SPAN_S = 12
"""Likeness is averaged over this long: the shortest seizure, and a wave on either side."""

STEADY = 0.7
"""A train with less evolution is taken for an artefact, and casts doubt on fainter ones."""

_SPAN = SPAN_S * FRAMES_A_SECOND
_CHANCE = 0.4
"""The likeness that ordinary EEG has at its best pair."""

_FAST_HZ, _FAST_MORE = 3.3, 0.1
"""A faster rhythm, such as a healthy theta, has this much more likeness by chance."""

_POP_WIDTH = 0.35
"""The share of its steepest slope that a pop still has 16 ms away. A brain's spike has more."""

_LEAST_PAT_UV = 12.0
"""As `Change.size_uv`, which is an RMS. Patting is seldom smaller at its clearest pair."""

_OF_BODY = 0.35
"""A train is artefact if the ECG or breathing explains this share of it. Chance gives 0.1."""

_MOST_PAIRS_JUDGED = 12


@dataclass(frozen=True)
class Tuning:
    """The numbers that were fitted to recorded babies. `make bedside-evidence` fits them again."""

    threshold: float = 0.475
    peak_s: float = 0.56
    """How much EEG belongs to a peak."""
    floor_uv: float = 1.0
    """Waves as small as this count half."""


TUNING = Tuning()


@dataclass(frozen=True)
class Train:
    """A stretch of one pair of electrodes in which waves repeat."""

    start_s: float
    end_s: float
    trace: str
    likeness: float
    evolution: float
    """How much its rate and size change, as a multiple of the most that an artefact's do.

    It is 0 for one that is known to be artefact.
    """
    frequency_hz: float
    size_uv: float

    @property
    def score(self) -> float:
        """Its likeness, but under the threshold unless it changes more than an artefact."""
        return min(self.likeness, _CHANCE + (TUNING.threshold - _CHANCE) * self.evolution)


class TrainSearch:
    """Searches all neighbouring pairs of these channels' electrodes. It keeps no state."""

    def __init__(self, names: Sequence[str], tuning: Tuning) -> None:
        self._pairs, self._tuning = neighbouring_pairs(names), tuning
        self._weights = np.array([pair.of(np.eye(len(names))) for pair in self._pairs], np.float32)
        keys = [electrode(name).partition("-")[0] for name in names]
        self._eyes = [keys.index(key) for key in ("FP1", "FP2") if key in keys]

    def where_all(self, is_so: Bools) -> Bools:
        """From channels by seconds to pairs by seconds: where it is so of both channels."""
        return np.asarray(~((self._weights != 0) @ ~is_so))

    def trains(self, uv: Floats, usable: Bools, body: Floats, first_s: float) -> list[Train]:
        """The trains in these channels, given their usable seconds and any ECG or breathing.

        Those under the threshold are listed only as far as is needed to find the highest score.
        """
        if usable.shape[1] <= SPAN_S:
            return []
        tuning, channels = self._tuning, repetition.slopes(uv, usable)
        slopes = (self._weights @ channels) * np.repeat(self.where_all(usable), RATE_HZ, axis=1)
        waves = repetition.in_band(slopes)
        match, product = repetition.matches(waves, tuning.floor_uv)
        by_frame = repetition.likeness(match)
        by_span = sliding_window_view(by_frame, _SPAN, axis=1).mean(axis=2)
        # Sharp waves with ordinary EEG between them are alike only at their peaks.
        of_peaks = repetition.peak_likeness(waves, 1.5 * tuning.floor_uv, tuning.peak_s, _SPAN)
        by_span = (by_span + of_peaks) / 2
        body_slopes = repetition.slopes(body, np.ones((len(body), usable.shape[1]), bool))

        found: list[Train] = []
        steady: dict[float, float] = {}  # The evolution of clearer trains, by their rates.
        for row in np.argsort(-by_span.max(axis=1))[:_MOST_PAIRS_JUDGED]:
            likeness, first = float(by_span[row].max()), int(by_span[row].argmax())
            if likeness < tuning.threshold and any(train.score >= likeness for train in found):
                break
            is_within = (
                np.convolve(by_span[row] >= min(likeness, tuning.threshold), [1] * _SPAN) > 0
            )
            usual = by_frame[row, first : first + _SPAN].mean()
            is_alike = is_within & (by_frame[row] >= usual - abs(usual) / 5)
            change = repetition.change_of(match[row, is_alike], product[row, is_alike])
            if change is None:
                continue
            firsts = np.flatnonzero(is_alike) * RATE_HZ // FRAMES_A_SECOND
            frames = firsts[:, None] + np.arange(RATE_HZ)
            slope, at_electrodes = slopes[row, frames], channels[:, frames]
            hz, evolution = change.frequency_hz, _evolution(change, slope, at_electrodes)
            is_of_body = len(body) and repetition.shared_power(waves[row], body_slopes) > _OF_BODY
            if is_of_body or _is_of_eyes((at_electrodes * slope).sum(axis=(1, 2)), self._eyes):
                evolution = 0.0
            # Where an artefact is faint, the EEG around it makes it seem to change.
            evolution = min(
                [evolution, *(steady[each] for each in steady if abs(hz / each - 1) < 0.1)]
            )
            if likeness >= tuning.threshold and evolution < STEADY:
                steady[hz] = evolution
            likeness -= _FAST_MORE * (hz > _FAST_HZ)
            values = (self._pairs[row].name, likeness, evolution, hz, change.size_uv)
            stretches_s = _stretches(is_within, by_frame[row] >= min(usual, tuning.threshold))
            found += (Train(first_s + a_s, first_s + b_s, *values) for a_s, b_s in stretches_s)
        return found


def _evolution(change: Change, slope: Singles, channels: Singles) -> float:
    """How much a train changes, as a multiple of the most that the artefact it resembles does.

    Rate and size are multiplied, since a hand or a heart drifts in rate but its waves keep their
    size. The limits lie between the models in `simulation/episodes.py` and recorded seizures.
    """
    sawtooth = _lone_sawtooth(slope, channels)
    if sawtooth == "jumps":
        return 0.0  # An electrode's pops are as uneven as any seizure.
    is_like_pulse = sawtooth is not None and change.of_size < 0.4
    if is_like_pulse or (change.is_smooth and change.frequency_hz < 1.3):
        most = 0.07  # The baby's own breathing, or a pulse that follows it.
    elif change.frequency_hz < 1.1:
        most = 0.006  # Only a ventilator is as slow and not smooth.
    elif change.size_uv < _LEAST_PAT_UV:
        most = 0.018  # A heartbeat.
    else:
        most = 0.03  # Patting.
    return change.of_interval * (0.1 + change.of_size) / most


def _is_of_eyes(shares: Singles, eyes: Sequence[int]) -> bool:
    """Whether a train is largest over both eyes alike, as blinks are."""
    if len(eyes) < 2:
        return False
    shares = shares - np.median(shares)
    return bool((shares[list(eyes)] / (max(shares, key=abs) + 1e-9) > 0.6).all())


def _lone_sawtooth(slope: Singles, channels: Singles) -> Literal["jumps", "rises"] | None:
    """How these frames are steep, if one way and at one electrode, as pops and a pulse are.

    Their field is the share of their spread over the head that is left without that electrode. The
    less field they have, the less lopsided they need be. Medians keep a burst from deciding.
    """
    frames, inner = np.arange(len(slope)), slope[:, 1:-1]
    if np.median(inner.max(axis=1) + inner.min(axis=1)) < 0:
        slope, channels, inner = -slope, -channels, -inner
    at = 1 + inner.argmax(axis=1)
    steep, gentle = slope[frames, at], -inner.min(axis=1)
    shares = np.sort(np.r_[np.median(channels[:, frames, at], axis=1), 0])  # The reference has 0.
    field = min(np.ptp(shares[1:]), np.ptp(shares[:-1])) / (np.ptp(shares) + 1e-9)
    if field >= 0.5 or np.median(steep - (1.2 + 1.6 * field) * gentle) <= 0:
        return None
    beside = (slope[frames, at - 1] + slope[frames, at + 1]) / 2
    return "jumps" if np.median(beside - _POP_WIDTH * steep) < 0 else "rises"


def _stretches(is_within: Bools, is_alike: Bools) -> Iterator[tuple[float, float]]:
    """Each run of frames in seconds, cut to its first and last alike frame but not under 10 s."""
    for first, end in runs(is_within):
        if len(alike := first + np.flatnonzero(is_alike[first:end])):
            start_s, end_s = int(alike[0]) / FRAMES_A_SECOND, int(alike[-1]) / FRAMES_A_SECOND + 1
            start_s = max(first / FRAMES_A_SECOND, min(start_s, end_s - SHORTEST_S))
            yield float(start_s), float(max(end_s, start_s + SHORTEST_S))
