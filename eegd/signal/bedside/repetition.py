"""Measures how far EEG repeats itself: how alike its successive waves are, and how they change.

A frame is a second of EEG. Two begin in each second.
"""

import functools
import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from eegd.signal.blocks import Bools, Floats, low_middle_high
from eegd.signal.spectra import taper

Singles: TypeAlias = NDArray[np.float32]

RATE_HZ = 64
FRAMES_A_SECOND = 2
REACH = 141
"""In samples, 2.2 s: how far from a frame its like is sought. So the slowest rhythm is 0.45 Hz."""

_NEAREST = 26
"""In samples, 0.4 s. Nearer than that, any slow wave resembles itself."""

_FASTEST_HZ = 5.0
"""Newborns' seizures seldom repeat faster. Ventilators, hum and an adult's alpha rhythm do."""

_SHORTEST_BEAT = 20
"""In samples: a heart rate of 190 a minute."""

_PEAK_SHIFT = 4
"""In samples: how far a peak may slide to fit another."""

_LOWEST_HZ, _HIGHEST_HZ = 0.5, 12.0
_NEARER = 0.3
"""The likeness that a match loses for each period by which it strays from the usual interval."""

_HOP = RATE_HZ // FRAMES_A_SECOND


@dataclass(frozen=True)
class Change:
    """How a train of waves varies."""

    frequency_hz: float
    size_uv: float
    is_smooth: bool
    """Whether it is close to a sine, which half a period later is its own opposite."""
    of_interval: float
    """The standard deviation of its intervals, as a share of the usual one."""
    of_size: float
    """The logarithm of the ratio of its large waves to its small ones."""


def slopes(uv: Floats, usable: Bools) -> Singles:
    """The slope of each row at `RATE_HZ`, and zero in the seconds that are not `usable`.

    The EEG's slow waves would drown all else, and its slope weighs slow and sharp ones alike. The
    scale leaves a wave of 2 Hz at its own size in µV.
    """
    seconds = usable.shape[1]
    hop = uv.shape[1] // seconds
    slope = np.diff(uv, prepend=uv[:, :1]).astype(np.float32) * np.float32(hop / (4 * np.pi))
    slope *= taper(uv.shape[1], 0.5 / seconds).astype(np.float32)
    slope.reshape(len(uv), seconds, hop)[~usable] = 0
    spectrum = fft.rfft(slope, norm="forward")[:, : seconds * RATE_HZ // 2]
    return np.asarray(fft.irfft(spectrum, seconds * RATE_HZ, norm="forward"))


def in_band(slope: Singles) -> Singles:
    """The slopes from 0.5 to 12 Hz.

    Above 5 Hz, whatever stands over the level of the slower EEG is turned down to that level. So
    muscle, hum or an oscillating ventilator neither passes for a seizure nor hides one.
    """
    seconds = slope.shape[1] // RATE_HZ
    spectrum = fft.rfft(slope) * _gains(seconds)
    power, fast = spectrum.real**2 + spectrum.imag**2, round(_FASTEST_HZ * seconds)
    level = power[:, seconds:fast].mean(axis=1, keepdims=True)
    around = ndimage.uniform_filter1d(power[:, fast:], seconds // 2 | 1)
    spectrum[:, fast:] *= np.sqrt(level / (np.maximum(around, level) + 1e-9))
    return np.asarray(fft.irfft(spectrum))


def matches(waves: Singles, floor_uv: float) -> tuple[Singles, Singles]:
    """How alike each frame is to the EEG at each lag, and the two's mean product.

    Both are rows by frames by lags, which run from `-REACH` to `REACH`. Likeness is 1 for waves of
    the same shape and size, and is halved for those whose RMS is only `floor_uv`.
    """
    padded = np.pad(waves, ((0, 0), (REACH, REACH)))
    around = sliding_window_view(padded, RATE_HZ + 2 * REACH, axis=1)[:, ::_HOP]
    length = fft.next_fast_len(around.shape[2], real=True)
    own = fft.rfft(around[..., REACH:-REACH], length).conj()
    product = fft.irfft(fft.rfft(around, length) * own, length)[..., : 2 * REACH + 1] / RATE_HZ
    half_power = (ndimage.uniform_filter1d(padded**2, RATE_HZ) + floor_uv**2) / 2
    others = sliding_window_view(half_power[:, RATE_HZ // 2 :], 2 * REACH + 1, axis=1)
    others = others[:, ::_HOP][:, : product.shape[1]]
    return product / (others + others[..., REACH, None]), product


def likeness(match: Singles) -> Singles:
    """For each frame, the mean of its best match before it and its best match after it."""
    before, after = match[..., : REACH - _NEAREST + 1], match[..., REACH + _NEAREST :]
    return np.asarray((before.max(axis=-1) + after.max(axis=-1)) / 2)


def peak_likeness(waves: Singles, floor_uv: float, peak_s: float, span: int) -> Floats:
    """For each `span` of frames, how alike its peaks of energy are to the five on either side.

    This is after the spike correlation of Tapani et al. 2019. Unlike `likeness`, it passes over
    what lies between the sharp waves, and asks that they keep one shape for longer.
    """
    energy = ndimage.gaussian_filter1d(waves**2, 0.04 * RATE_HZ, truncate=3)
    is_peak = (energy == ndimage.maximum_filter1d(energy, 2 * _NEAREST + 1)) & (energy > 0)
    half = round(peak_s * RATE_HZ / 2)
    reach = half + _PEAK_SHIFT
    rows, firsts = np.nonzero(is_peak[:, reach:-reach])
    around = sliding_window_view(waves, 2 * reach + 1, axis=1)[rows, firsts]
    shifted = sliding_window_view(around, 2 * half + 1, axis=1)
    half_energy = (shifted[:, _PEAK_SHIFT] ** 2 + floor_uv**2).sum(axis=1) / 2
    totals, counts = np.zeros((2, len(rows)))
    for step in range(1, 6):
        is_near = (rows[step:] == rows[:-step]) & (firsts[step:] - firsts[:-step] < 8 * RATE_HZ)
        alike = np.einsum("psn,pn->ps", shifted[step:], shifted[:-step, _PEAK_SHIFT]).max(axis=1)
        alike /= half_energy[step:] + half_energy[:-step]
        for own in (slice(step, None), slice(-step)):
            totals[own] += alike * is_near
            counts[own] += is_near
    width = waves.shape[1] // _HOP - 1
    cells = rows * width + np.minimum((firsts + reach) // _HOP, width - 1)
    weights = (totals / np.maximum(counts, 1), None)
    by_cell = np.array([np.bincount(cells, each, len(waves) * width) for each in weights])
    by_frame = by_cell.reshape(2, len(waves), width)
    sums, peaks = sliding_window_view(by_frame, span, axis=2).sum(axis=3)
    # A few peaks are no train, however alike.
    return np.asarray(sums / np.maximum(peaks, span / FRAMES_A_SECOND * 0.6))


def change_of(match: Singles, product: Singles) -> Change | None:
    """How the waves in these frames of one row vary. None if they have no rate of 5 Hz or less."""
    after = match[:, REACH:]
    usual = after.mean(axis=0)
    lags = 1 + np.flatnonzero((usual[1:-1] > usual[:-2]) & (usual[1:-1] >= usual[2:]))
    is_fast = lags < RATE_HZ / _FASTEST_HZ
    if is_fast.all() or (best := usual[lags[~is_fast]].max()) <= 0:
        return None
    if usual[lags[is_fast]].max(initial=0) > max(0.2, 0.7 * best):
        return None
    period = lags[~is_fast & (usual[lags] >= 0.7 * best)][0]
    # The background's own slow waves may make every second or third heartbeat fit best.
    parts = period / lags
    is_part = (lags >= _SHORTEST_BEAT) & (np.abs(parts - np.round(parts)) < 0.04 * parts)
    period = lags[is_part & (usual[lags] >= 0.35 * best)].min(initial=period)
    first, frames = int(0.7 * period), np.arange(len(match))
    near = np.arange(first, min(REACH, int(1.35 * period) + 1))
    # The period may span several waves. Their neighbours then fit as well, and are no change.
    own = near[(after[:, near] - _NEARER * np.abs(near / period - 1)).argmax(axis=1)]
    # A parabola through the peak gives the interval to a fraction of a sample.
    left, peak, right = (after[frames, own + step] for step in (-1, 0, 1))
    intervals = own + np.clip(
        (right - left) / np.maximum(4 * peak - 2 * (left + right), 1e-6), -1, 1
    )
    short, middle, long = low_middle_high(intervals, 0.25)
    # The product of a wave and the next leaves out the background, which does not repeat.
    power = np.maximum(product[:, REACH + _NEAREST :].max(axis=1), 1e-6)
    # A burst, or a filter's ringing before a sudden start, must not pass for growth.
    ratios = power / np.sort(power)[len(power) // 2]
    power = power[(ratios > 1 / 8) & (ratios < 8)]
    small, typical, large = low_middle_high(
        ndimage.median_filter(power, 3 * FRAMES_A_SECOND + 1), 0.1
    )
    spread = (long - short) / 1.35 / middle
    is_smooth = bool(-usual[period // 2] > 0.6 * usual[period])
    of_size = math.log(large / small) / 2
    return Change(RATE_HZ / middle, math.sqrt(typical), is_smooth, spread, of_size)


def shared_power(wave: Singles, others: Singles) -> float:
    """The largest share of a wave's power that one of the other signals explains (coherence)."""
    length = 4 * RATE_HZ
    segments = sliding_window_view(np.vstack([wave, others]), length, axis=1)[:, :: length // 4]
    # Each segment counts alike, since one movement would make any two signals coherent.
    segments = segments / (segments.std(axis=2, keepdims=True) + 1e-9)
    spectra = fft.rfft(segments * taper(length))
    power = (np.abs(spectra) ** 2).sum(axis=1) + 1e-9
    explained = np.abs((spectra[1:] * spectra[0].conj()).sum(axis=1)) ** 2 / power[1:]
    return float(explained.sum(axis=1).max(initial=0) / power[0].sum())


@functools.lru_cache(8)
def _gains(seconds: int) -> Singles:
    hz = fft.rfftfreq(seconds * RATE_HZ, 1 / RATE_HZ)
    gains = hz**2 / np.sqrt((hz**4 + _LOWEST_HZ**4) * (1 + (hz / _HIGHEST_HZ) ** 6))
    return np.asarray(gains, np.float32)
