"""Runs the infant audiogram's schedule and scorers straight on a head, with no daemon around them.

It keeps the daemon's lag between drawing a train and scoring it, and costs two thirds as much.
"""

from collections import deque

import numpy as np

from eegd.daemon.config.schema import InfantAudiogramConfig
from eegd.hearing.analysis import Analysis
from eegd.hearing.infant.expectation import WINDOW_S
from eegd.hearing.schedules.infant import InfantTest, Patience, PipLevels
from eegd.hearing.sound.stimuli import EARS
from eegd.hearing.train import TRAIN_S
from eegd.hearing.trials import EarRecord, InfantSetup, PipTrack, Placement, Setup
from eegd.signal.blocks import Block
from eegd.simulation.cochlea import DBFS_AT_0_DB_HL
from eegd.simulation.inner_ear import AUDIOGRAM_HZ
from eegd.simulation.world import AUDIO_RATE_HZ
from eegd.telemetry.infant_results import infant_audiogram_of

_SILENT_PERIODS, _LAG_PERIODS = 4, 2
"""The electrode check, and from the end of a train to the cue that it can change."""


class RiglessAudiogram:
    def __init__(self, head, seed, frequencies_hz=AUDIOGRAM_HZ, early_ms=0.0, earlier=(), **keys):
        """Points at other frequencies are skipped. `early_ms` is an error in the sound's delay.

        `earlier` is for every point, or a dict by ear and frequency. `keys` are the config's.
        """
        config, self.head = InfantAudiogramConfig(**keys), head
        settings = list(zip(AUDIOGRAM_HZ, config.normal_db_nhl, config.corrections_db, strict=True))
        if not isinstance(earlier, dict):
            earlier = {(ear, hz): earlier for ear in EARS for hz in AUDIOGRAM_HZ}
        tracks = [
            PipTrack(ear, hz, *rest, 0, 80, earlier=earlier.get((ear, hz), ()))
            for ear in EARS
            for hz, *rest in settings
        ]
        infant = InfantSetup(tuple(tracks), config.crossing_db)
        self.setup = Setup(EARS, "randomised", "infant-audiogram", window_s=WINDOW_S, infant=infant)
        self.analysis, rng = Analysis(head.info, self.setup), np.random.default_rng([seed, 29])
        references = dict.fromkeys(AUDIOGRAM_HZ, DBFS_AT_0_DB_HL)
        levels = PipLevels(references, dict.fromkeys(AUDIOGRAM_HZ, DBFS_AT_0_DB_HL + 80))
        self.test = InfantTest(
            self.setup,
            self.analysis,
            head.info,
            dict.fromkeys(EARS, levels),
            AUDIO_RATE_HZ,
            Patience(config.longest_s, clamp_s=5),
            lambda count: int(count * rng.random()),
        )
        for ear in EARS:
            for hz in set(AUDIOGRAM_HZ) - set(frequencies_hz):
                self.test.agenda.skip(ear, hz, None)
        self.peaks_db = np.full(len(EARS), -np.inf)
        self.played = []
        """Each run's key, in the order of its first train."""
        self._early_samples = early_ms / 1000 * head.info.rate_hz
        self._periods, self._unplaced = 0, deque()

    def run(self, seconds=np.inf, until=lambda: False):
        """Play until the test ends, for so many seconds, or until that condition holds."""
        end = self._periods + seconds / TRAIN_S
        while self._periods < end and not (self.test.has_finished("left") or until()):
            self._step()
        return self.result()

    def result(self):
        test, scorers = self.test, self.analysis.ears
        records = [
            EarRecord(e, test.given_up.get(e), None, test.agenda.skipped_hz(e)) for e in EARS
        ]
        return infant_audiogram_of([(scorers[r.ear].finding(), r) for r in records], self.setup, "")

    def _step(self):
        frames, rate_hz, period = self.test.period_frames, self.head.info.rate_hz, self._periods
        audio = np.zeros((len(EARS), frames))
        if period >= _SILENT_PERIODS and (cue := self.test.next_cue(period * frames)):
            self._unplaced.append(period)
            self.played += [key for key in self.test.playing if key not in self.played]
            for sound in cue.sounds:
                audio[sound.output] = sound.samples
        loudest_db = 20 * np.log10(np.abs(audio).max(axis=1) + 1e-12) - DBFS_AT_0_DB_HL
        self.peaks_db = np.maximum(self.peaks_db, loudest_db)
        self.head.hear(audio.T, period * TRAIN_S)
        first, end = self.analysis.end_sample, int(((period + 1) * TRAIN_S - 0.1) * rate_hz)
        self.analysis.feed(Block(first, self.head.eeg(np.arange(first, end) / rate_hz)))
        self._periods += 1
        while self._unplaced and self._unplaced[0] + _LAG_PERIODS <= period:
            sample = self._unplaced.popleft() * TRAIN_S * rate_hz - self._early_samples
            placement = Placement(sample, rate_hz / AUDIO_RATE_HZ, "dac-measured-delay", 0.02, None)
            for trial in self.test.placed(placement):
                self.analysis.add(trial)
