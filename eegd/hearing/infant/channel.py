"""Prepares each mastoid's EEG once for all eight trains: resampled, cleared of pickup, whitened.

Pickup is cancelled as in the screen. Its waveform is learned from the difference between the
polarities, its size is fitted to each polarity in every train, and nothing is cancelled until it is
beyond doubt. Each run has its own, since pickup grows with the level.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eegd.hearing.brainstem.channel import BEFORE, GridChannel, PreparedTrain
from eegd.hearing.brainstem.hum import without_hum
from eegd.hearing.brainstem.pickup import Consistency
from eegd.hearing.brainstem.quality import noise_fault, power_of
from eegd.hearing.infant.pips import Drawn, drawn, pip_steps
from eegd.hearing.train import GRID_HZ
from eegd.hearing.trials import Fault, RunKey, Trial
from eegd.signal.blocks import Floats, StreamInfo

_LAGS = np.arange(-8, 73)
"""In grid steps: from before a pip to the end of an amplifier's tail."""

_RINGING_STEPS = 18
"""A microphonic, or a brainstem that follows the tone, flips too and ends some 5 ms later."""

_PASSES_AT_FIRST = 4
"""Trains overlap, so a new waveform is learned again with the others' taken off."""


class _Pickup:
    """What flips with the polarity of one run's pips, on one channel."""

    def __init__(self) -> None:
        self.test = Consistency(_LAGS)
        self.is_shown = False
        self.shape_uv = np.zeros(len(_LAGS))
        self.weight = 0.0
        self.imbalance = 0.0
        """The part that does not flip, against the part that does."""


@dataclass(frozen=True)
class _Leaking:
    pickup: _Pickup
    pips: Drawn

    @property
    def where(self) -> NDArray[np.int64]:
        return np.add.outer(BEFORE + self.pips.onsets, _LAGS)

    def laid_out(self, length: int) -> list[Floats]:
        """The waveform at each pip: with its polarity, and without."""
        where, shape_uv, signs = self.where.ravel(), self.pickup.shape_uv, self.pips.signs
        parts_uv = (np.outer(signs, shape_uv).ravel(), np.tile(shape_uv, len(signs)))
        return [np.asarray(np.bincount(where, uv, length), float) for uv in parts_uv]


class PipChannel(GridChannel):
    """One channel, which both ears' scorers ask for the same second."""

    def __init__(self, name: str, info: StreamInfo) -> None:
        super().__init__(name, info)
        self.has_misplaced_pickup = False
        """Whether pickup has shown mostly outside its pip, so that the delay must be wrong."""
        self._pickups: dict[RunKey, _Pickup] = {}
        self._latest: tuple[tuple[float, ...], PreparedTrain | Fault] = ((), "flat")

    def prepare(self, trial: Trial, raw_uv: Floats) -> PreparedTrain | Fault:
        """This second's EEG. Its `uncancelled_steps_uv` has every earphone's pickup left in."""
        slots, prepared = self._latest
        if slots != trial.slots:
            if isinstance(prepared, PreparedTrain):  # Both ears have now used the old filter.
                self.whitener.learn(prepared.spectrum_uv2)
                self.trains += 1
            self._latest = (trial.slots, self._fault_in(raw_uv) or self._prepare(trial, raw_uv))
        return self._latest[1]

    def inflation(self, run: RunKey) -> float:
        """Of the variance of this run's sums, as `Canceller.inflation` explains."""
        return 1 + 2 * min(1.0, self._pickups[run].imbalance ** 2)

    def _prepare(self, trial: Trial, raw_uv: Floats) -> PreparedTrain | Fault:
        raw_steps_uv, is_whole = self._on_grid(trial, raw_uv)
        trains = {
            each.run: _Leaking(
                self._pickup_of(each.run), drawn(each.run.frequency_hz, each.choices)
            )
            for each in trial.pips
        }
        for passes in (1, _PASSES_AT_FIRST):
            leaking = [each for each in trains.values() if each.pickup.is_shown]
            # Hum is fitted without the pickup, and pickup is learned without the hum.
            left_uv = _fitted(raw_steps_uv, leaking)[0] if leaking else raw_steps_uv
            hum_uv = left_uv - without_hum(left_uv, humming_uv2 := power_of(left_uv))
            steps_uv = _cancelled(raw_steps_uv - hum_uv, left_uv - hum_uv, leaking, passes)
            spectrum, white_uv, weights = self._whiten(steps_uv)
            if passes > 1 or not self._finds_more_pickup(white_uv * np.sqrt(weights), trains):
                break
        if noise_fault(humming_uv2, GRID_HZ) == "hum":
            return "hum"
        if fault := noise_fault(spectrum, GRID_HZ):
            return fault
        return PreparedTrain(steps_uv, spectrum, white_uv, weights * is_whole, raw_steps_uv)

    def _pickup_of(self, run: RunKey) -> _Pickup:
        if run not in self._pickups:
            self._pickups[run] = _Pickup()
        return self._pickups[run]

    def _finds_more_pickup(self, white: Floats, trains: dict[RunKey, _Leaking]) -> bool:
        unshown = {run: each for run, each in trains.items() if not each.pickup.is_shown}
        for run, each in unshown.items():
            test = each.pickup.test
            each.pickup.is_shown = test.is_shown(white[each.where], each.pips.signs)
            if each.pickup.is_shown:
                is_late = pip_steps(run.frequency_hz) + _RINGING_STEPS < _LAGS
                if test.excess[is_late].sum() > test.excess.sum() / 2:
                    self.has_misplaced_pickup = True
        return any(each.pickup.is_shown for each in unshown.values())


def _cancelled(steps_uv: Floats, left_uv: Floats, leaking: list[_Leaking], passes: int) -> Floats:
    """The EEG without this pickup, whose waveforms learn from what they have so far left in it."""
    if not leaking:
        return steps_uv
    weight = 1 / (float(left_uv.var()) + 1e-12)
    for _ in range(passes):
        for each in leaking:
            share = weight / (each.pickup.weight + weight)
            change_uv = share * (each.pips.signs @ left_uv[each.where]) / len(each.pips.signs)
            each.pickup.shape_uv = each.pickup.shape_uv + change_uv
        left_uv, sizes = _fitted(steps_uv, leaking)
    for each, (flipping, steady) in zip(leaking, sizes.reshape(-1, 2), strict=True):
        each.pickup.weight += weight
        seen = float(np.clip(steady / (abs(flipping) + 1e-12), -3, 3))
        each.pickup.imbalance += weight / each.pickup.weight * (seen - each.pickup.imbalance)
    return left_uv


def _fitted(steps_uv: Floats, leaking: list[_Leaking]) -> tuple[Floats, Floats]:
    """What the best fit of these waveforms leaves, and the sizes of their two parts."""
    design = np.array([part for each in leaking for part in each.laid_out(len(steps_uv))])
    sizes = np.linalg.lstsq(design @ design.T, design @ steps_uv)[0]
    return steps_uv - sizes @ design, sizes
