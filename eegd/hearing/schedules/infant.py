"""The infant audiogram as a state machine: all trains at once, as far as the cap allows."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from eegd.hearing.analysis import Analysis
from eegd.hearing.brainstem.imitations import MISPLACED_PICKUP
from eegd.hearing.brainstem.quality import fault_of
from eegd.hearing.deciding.outcome import CROSSED, FAULTS
from eegd.hearing.infant.agenda import Agenda
from eegd.hearing.infant.pips import PipRenderer, draw_choices, highest_sum
from eegd.hearing.infant.scorer import InfantScorer
from eegd.hearing.schedules.newborn import WORST_TIMING_MS
from eegd.hearing.schedules.probes import DOUBTED, Probes
from eegd.hearing.sound.stimuli import EARS, Cue, Ear, Sound, amplitude
from eegd.hearing.train import TRAIN_S
from eegd.hearing.trials import (
    Cause,
    Draw,
    Fault,
    Interruption,
    Pips,
    Placement,
    RunKey,
    Setup,
    Trial,
)
from eegd.signal.blocks import StreamInfo

LONGEST_WAIT_S = 300.0
"""For calm EEG, or for a lead to be put back. It is long, since a baby may fall asleep again."""

LONGEST_PAUSE_S = 1800.0

_GIVE_UP_AFTER = 30
"""Spoiled trains in a row."""

_MOST_DOUBTED = 180
"""Trains in a row."""

_MASKS_DB_PER_OCTAVE = 20.0
"""A train that is louder than another by more would mask it, so the two take turns."""

_HEADROOM = 0.9999
"""Keeps a pip at the cap under the mixer's ceiling, which is rounded down."""

_WORTH_A_WAIT: tuple[Fault, ...] = ("artefact", "railed", "flat", "hum")


@dataclass(frozen=True)
class PipLevels:
    """One ear's pips, by frequency, in dBFS."""

    references_dbfs: Mapping[int, float]
    """0 dB nHL."""
    caps_dbfs: Mapping[int, float]
    """What a pip may reach alone. Pips that may overlap must share it."""


@dataclass(frozen=True)
class Patience:
    """In seconds: how long the test may play, and how long it waits for a tube to be clamped."""

    longest_s: float
    clamp_s: float


@dataclass
class _Ear:
    waited_periods: int = 0
    doubted_trains: int = 0
    playing: list[RunKey] = field(default_factory=list)


class InfantTest:
    """Draws each second's trains, and turns them into trials once they have been played.

    The trains share a grid of periods and nothing else: each draws its own slots. Which of them
    play, and how loud, is settled before any is drawn.
    """

    def __init__(
        self,
        setup: Setup,
        analysis: Analysis,
        info: StreamInfo,
        levels: Mapping[Ear, PipLevels],
        dac_rate_hz: float,
        patience: Patience,
        draw: Draw,
        probes: Probes | None = None,
    ) -> None:
        """`probes` is for a rig with a microphone at each ear."""
        self._render = PipRenderer(dac_rate_hz)
        self.period_frames = self._render.frames
        self.paused = False
        """Whether sound is waiting for calm EEG."""
        self.is_held = False
        """Whether a person has paused the test."""
        self.given_up: dict[Ear, Interruption] = {}
        self._ears = {ear: _Ear() for ear in EARS if ear in setup.sides}
        scorers = {ear: analysis.ears[ear] for ear in self._ears}
        self._scorers = {ear: own for ear, own in scorers.items() if isinstance(own, InfantScorer)}
        self.agenda = Agenda(self._scorers, info.rate_hz)
        self._analysis = analysis
        self._info = info
        self._levels = levels
        self._patience = patience
        self._draw = draw
        self._probes = probes
        self._periods = self._held_periods = self._clamp_periods = 0
        self._is_over = False
        self._unplaced: deque[tuple[int, tuple[Pips, ...]]] = deque()

    @property
    def ears(self) -> list[Ear]:
        return list(self._ears)

    @property
    def playing(self) -> list[RunKey]:
        return [key for state in self._ears.values() for key in state.playing]

    @property
    def clamp_ears(self) -> list[Ear]:
        """The ears whose tube a person is asked to clamp."""
        is_time = self._clamp_periods * TRAIN_S < self._patience.clamp_s
        return [ear for ear in self._open_ears() if is_time and self.agenda.wants_clamp(ear)]

    def proceed(self) -> None:
        """End a person's pause, or else the wait for a clamp."""
        if not self.is_held and self.clamp_ears:
            self._clamp_periods = math.ceil(self._patience.clamp_s / TRAIN_S)
        self.is_held = False

    def next_cue(self, first_frame: int) -> Cue | None:
        self._give_up_where_needed()
        for state in self._ears.values():
            state.playing = []
        self._held_periods = self._held_periods + 1 if self.is_held else 0
        if self.is_held and self._open_ears():
            return None
        wishes = self.agenda.wishes(self._open_ears())
        ready = [ear for ear, keys in wishes.items() if keys and not self._must_wait(ear)]
        self.paused = any(wishes.values()) and not ready
        if not any(wishes.values()):
            self._end_or_wait_for_clamp()
        if not ready:
            return None
        self._periods += 1
        # To a microphone, a clamped tube would be an earphone that has failed.
        probed = [ear for ear in ready if not self.agenda.is_clamped(ear)]
        would_rise = any(self.agenda.is_rise(key) for ear in probed for key in wishes[ear])
        if self._probes and probed and self._probes.is_due(probed, would_rise):
            if cue := self._probes.cue(first_frame, probed):
                self._unplaced.append((first_frame, ()))
            return cue
        for ear in ready:
            self._ears[ear].playing = self._together(ear, wishes[ear])
        self.agenda.note_played(self.playing)
        trains = tuple(Pips(key, draw_choices(self._draw)) for key in self.playing)
        self._unplaced.append((first_frame, trains))
        sounds = tuple(self._sound(first_frame, ear, trains) for ear in ready)
        return Cue(first_frame, first_frame + self.period_frames, sounds)

    def placed(self, placement: Placement) -> list[Trial]:
        first_frame, trains = self._unplaced.popleft()
        if self._probes:
            placement = self._probes.placed(first_frame, placement)
            self.given_up = self._probes.failures | self.given_up
        ears = [ear for ear in self._ears if any(each.run.ear == ear for each in trains)]
        return [self._trial(ear, trains, placement) for ear in ears]

    def has_finished(self, ear: Ear) -> bool:
        """Both ears end together, so that a person can add a level to either until then."""
        return self._is_over and not self._unplaced

    def _open_ears(self) -> list[Ear]:
        return [ear for ear in self._ears if ear not in self.given_up]

    def _give_up_where_needed(self) -> None:
        for ear, scorer in self._scorers.items():
            if fault := scorer.rig_fault:
                cause: Cause = "timing" if fault == MISPLACED_PICKUP else "crossed"
                # If one ear's sound goes astray or comes at the wrong time, so does the other's.
                if fault in (MISPLACED_PICKUP, CROSSED):
                    self.given_up |= dict.fromkeys(self._ears, Interruption(cause, fault.reason))
                cause = "earphone" if fault.cause == "earphone" else "electrodes"
                self.given_up.setdefault(ear, Interruption(cause, fault.reason))
            if scorer.spoiled_in_a_row >= _GIVE_UP_AFTER and scorer.last_fault:
                self.given_up.setdefault(ear, _interruption_for(scorer.last_fault))
        if self._periods * TRAIN_S >= self._patience.longest_s:
            self._stop(f"the test has played for its {self._patience.longest_s:g} s")
        if self._held_periods * TRAIN_S >= LONGEST_PAUSE_S:
            self._stop(f"the test was paused for {LONGEST_PAUSE_S / 60:.0f} minutes")

    def _stop(self, reason: str) -> None:
        self.given_up = dict.fromkeys(self._ears, Interruption("stopped", reason)) | self.given_up

    def _end_or_wait_for_clamp(self) -> None:
        """Trains that are still to be scored may reopen a point, so those are waited for."""
        if self._unplaced or any(self._analysis.awaits(ear) for ear in self._ears):
            return
        self._is_over = not self.clamp_ears
        self._clamp_periods += 1

    def _together(self, ear: Ear, wishes: list[RunKey]) -> list[RunKey]:
        """The first wishes that fit under the cap whatever is drawn, and do not mask each other."""
        levels, keys = self._levels[ear], list[RunKey]()
        for key in wishes:
            shares = {
                each.frequency_hz: amplitude(self._dbfs(each) - levels.caps_dbfs[each.frequency_hz])
                for each in (*keys, key)
            }
            if not any(_masks(key, each) for each in keys) and highest_sum(shares) <= 1 + 1e-9:
                keys.append(key)
        return keys

    def _dbfs(self, key: RunKey) -> float:
        return self._levels[key.ear].references_dbfs[key.frequency_hz] + key.level_db

    def _sound(self, first_frame: int, ear: Ear, trains: tuple[Pips, ...]) -> Sound:
        samples = np.zeros(self.period_frames)
        for each in (each for each in trains if each.run.ear == ear):
            peak = _HEADROOM * amplitude(self._dbfs(each.run))
            self._render.add(samples, each.run.frequency_hz, each.choices, peak)
        return Sound(first_frame, EARS.index(ear), samples)

    def _trial(self, ear: Ear, trains: tuple[Pips, ...], placement: Placement) -> Trial:
        fault, error_ms, state = placement.fault, placement.error_ms, self._ears[ear]
        is_unknown = placement.source == "dac-unknown-delay"
        if fault is None and (is_unknown or (error_ms or 0) > WORST_TIMING_MS):
            fault = "timing"
        end = placement.first_sample + self.period_frames * placement.samples_per_frame
        trial = Trial(
            side=ear,
            slots=(placement.first_sample, end),
            timing_source=placement.source,
            timing_error_ms=None if error_ms is None else error_ms + placement.offset_ms,
            fault=fault,
            doubt=placement.doubt,
            pips=trains,
        )
        if self._probes:
            heard, doubt = self._probes.latest[ear]
            trial = replace(trial, heard=heard, doubt=doubt or trial.doubt)
        state.doubted_trains = state.doubted_trains + 1 if trial.doubt else 0
        if trial.doubt and state.doubted_trains >= _MOST_DOUBTED:
            self.given_up.setdefault(ear, DOUBTED[trial.doubt])
        return trial

    def _must_wait(self, ear: Ear) -> bool:
        """After a spoiled train, sound waits for half a second of calm, but not for ever."""
        state, info, fault = self._ears[ear], self._info, None
        if self._scorers[ear].last_fault in _WORTH_A_WAIT:
            latest_uv = self._analysis.latest(ear, round(info.rate_hz / 2))[0]
            fault = fault_of(latest_uv, info.rate_hz, info.full_scale_uv)
        state.waited_periods = state.waited_periods + 1 if fault else 0
        if fault and state.waited_periods * TRAIN_S >= LONGEST_WAIT_S:
            self.given_up[ear] = _interruption_for(fault)
        return fault is not None


def _interruption_for(fault: Fault) -> Interruption:
    causes: dict[Fault, Cause] = {"artefact": "movement", "lost-samples": "headset-lost"}
    usual: Cause = "electrodes" if fault in _WORTH_A_WAIT else "timing"
    return Interruption(causes.get(fault, usual), FAULTS[fault])


def _masks(one: RunKey, other: RunKey) -> bool:
    octaves = abs(math.log2(one.frequency_hz / other.frequency_hz))
    return not octaves or abs(one.level_db - other.level_db) > _MASKS_DB_PER_OCTAVE * octaves
