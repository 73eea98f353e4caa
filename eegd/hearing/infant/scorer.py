"""Scores one ear of the infant audiogram: hands each train to its run, and watches the rig."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from eegd.errors import EegdError
from eegd.hearing.brainstem.channel import AFTER, BEFORE, PreparedTrain
from eegd.hearing.brainstem.imitations import MISPLACED_PICKUP
from eegd.hearing.brainstem.montage import channels_for, is_at_other_mastoid
from eegd.hearing.brainstem.quality import BridgeCheck, noise_uv_of
from eegd.hearing.brainstem.scorer import BRIDGED
from eegd.hearing.deciding.average import Average
from eegd.hearing.deciding.choices import check_rate, rows_of
from eegd.hearing.deciding.outcome import CROSSED, Confirmed, Finding, Obstacle, Threshold
from eegd.hearing.deciding.scorer import Accepted, Scorer
from eegd.hearing.infant.channel import PipChannel
from eegd.hearing.infant.expectation import CLEAR_UV, WINDOW_S, Expectation
from eegd.hearing.infant.microphonic import TRAINS, Polarities, microphonic_of
from eegd.hearing.infant.pips import drawn
from eegd.hearing.infant.points import Bracket, are_near, reaches
from eegd.hearing.infant.run import ALL_SIZES_UV, Claims, Exclusion, Run, Second
from eegd.hearing.infant.search import Known
from eegd.hearing.train import GRID_HZ
from eegd.hearing.trials import Fault, Microphonic, PipTrack, RunKey, Setup, Side, Trial
from eegd.signal.blocks import Floats, StreamInfo

_FAR_SHARE = 0.25
"""Of a response, at the other mastoid."""

_LARGEST_CORRELATION, _MEMORY_TRAINS = 0.9, 30
_LOOK_EVERY, _LESSON_EVERY = 4, 12
"""In trains."""

_FIRST_RUNS, _FIRST_SHARE, _FURTHER_FADING = 20, 1 / 24, 0.8
"""Until an ear has shown a response, its runs share one alpha. So an ear that hears nothing has
that bound over its whole test. Each of its first runs has this share, and later ones fade from it
so that all add up to one. After that, every run has the whole alpha."""

_EXCLUDED_UV = {500: (0.068, 0.056, 0.043)}
_USUALLY_EXCLUDED_UV = (CLEAR_UV, CLEAR_UV, 0.056)
"""What `absent` rules out: above the normal level, at it, and at it if there is a response just
above. Adaptation and the other trains shrink a response to 500 Hz most."""

_LOWER_BOUND_ODDS, _FINDING_ODDS = 7.0, 20.0
"""A silence just under a response only bounds a threshold. One at the normal level or at the cap is
a finding of its own, and needs longer odds."""

_CHECK_ALPHA, _CHECK_FAILS_LOG_ODDS = 0.05, math.log(100)
_SMALLEST_CLEAR_UV = 0.04
_CROSSED_LOG_ODDS = math.log(100_000)
_SURE_DB = 10
"""An ear with no response at some level is sure to give none this much below it."""

_RECHECKED_ABOVE_DB = 10
"""An earlier visit's response is sought this much louder, since an earphone's fit varies."""

RESPONSE_GONE = Obstacle(
    "earphone", "a response that was there has gone; check the earphone and the leads, and resume"
)


@dataclass(frozen=True, kw_only=True)
class InfantFinding(Finding):
    """What the EEG has shown of one ear's points so far."""

    brackets: tuple[Bracket, ...]
    doubted_brackets: tuple[Bracket, ...]
    """The same without the silences since the ear last responded, for when its earphone failed."""
    microphonic: Microphonic
    tube_open: Average | None
    tube_clamped: Average | None
    noise_uv: float | None
    channels: tuple[str, ...]
    ended_s: float
    """From the start of the recording to the end of the last train."""


class InfantScorer(Scorer):
    """Scores one ear's runs on its own mastoid, and on the other if there is one."""

    def __init__(self, side: Side, info: StreamInfo, setup: Setup) -> None:
        check_rate(info, setup.declaration.lowest_rate_hz, "the infant audiogram")
        if setup.infant is None:
            raise EegdError("the test's annotations have been edited: its setup has no points")
        if setup.window_s != WINDOW_S:
            raise EegdError("the infant audiogram's windows are fixed")
        allowed = [info.names[row] for row in rows_of(info, setup.channels)]
        names = channels_for(side, allowed, {} if setup.channels else setup.ear_channels)
        if is_at_other_mastoid(side, names[0]):
            raise EegdError(f"newborn.{side}_channel is {names[0]}, at the other ear's mastoid")
        super().__init__(side, info, setup, [rows_of(info, [name])[0] for name in names])
        self.tracks = {each.frequency_hz: each for each in setup.infant.tracks if each.ear == side}
        self.runs: dict[RunKey, Run] = {}
        self.trains = 0
        """How many seconds have been accepted."""
        self.looks = 0
        self.crossing_db = setup.infant.crossing_db
        self.heard_at: int | None = None
        """`trains` when this ear last showed a response, in this visit."""
        self.earlier_check = _earlier_check(self.tracks.values())
        """Pips to which an earlier visit has shown that this ear responds, if there are any."""
        self.polarities = {"open": Polarities(), "clamped": Polarities()}
        self._alpha, self._infant = setup.alpha, setup.infant
        self._own_channels = {name: PipChannel(name, info) for name in self.names}
        self._expectation = Expectation()
        self._bridge = BridgeCheck(GRID_HZ)
        self._played_at: dict[RunKey, int] = {}
        self._correlation, self._trains_on_both = 0.0, 0
        self._noise_uv: float | None = None
        self._confirmed = Confirmed()
        self._ended_s = 0.0
        self._lately_log_e = 0.0
        """Evidence that responses which are on their way to being found are still there."""

    @property
    def microphonic(self) -> Microphonic:
        earlier = {str(ear): found for ear, found in self._infant.microphonics.items()}
        return earlier.get(self._side) or microphonic_of(*self.polarities.values())

    @property
    def has_responded(self) -> bool:
        """Whether a response is known, by which the earphone can be checked."""
        return self.heard_at is not None or self.earlier_check is not None

    def span(self, trial: Trial) -> tuple[int, int]:
        return self._own_channels[self.names[0]].span(trial)

    def average(self) -> None:
        """None, since each run has its own."""

    def known(self, frequency_hz: int) -> Known:
        runs = self._runs_at(frequency_hz)
        return Known(Bracket.of(self.tracks[frequency_hz], (run.decision for run in runs)), runs)

    def is_unconfirmed(self, run: Run) -> bool:
        """Whether this ear has responded before, and not since this run was last played."""
        return self.has_responded and (self.heard_at or 0) < self._played_at[run.key]

    def add(self, trial: Trial, raw_uv: Floats) -> None:
        self._ended_s = trial.slots[-1] / self._info.rate_hz
        super().add(trial, raw_uv)

    def finding(self) -> InfantFinding:
        brackets = tuple(self._bracket(track, doubts=False) for track in self.tracks.values())
        thresholds = tuple(
            Threshold(each.track.frequency_hz, each.track.highest_db, 0, 1.0, "found")
            for each in brackets
            if each.state != "unsettled"
        )
        usual = replace(super().finding(), thresholds=thresholds, confirmed=self._confirmed)
        return InfantFinding(
            **vars(usual),
            brackets=brackets,
            doubted_brackets=tuple(
                self._bracket(each, doubts=True) for each in self.tracks.values()
            ),
            microphonic=self.microphonic,
            tube_open=self.polarities["open"].average(),
            tube_clamped=self.polarities["clamped"].average(),
            noise_uv=self._noise_uv,
            channels=tuple(self.names),
            ended_s=self._ended_s,
        )

    def _bracket(self, track: PipTrack, doubts: bool) -> Bracket:
        """Silence at the cap counts only once the earphone has been heard to work after it."""
        runs = []
        for run in self._runs_at(track.frequency_hz):
            is_void = self.is_unconfirmed(run) and run.key.level_db >= track.highest_db
            is_void |= doubts and (self.heard_at or 0) < self._played_at[run.key]
            is_void &= run.response == "absent"
            runs.append(replace(run.tried(), response="inconclusive") if is_void else run.tried())
        return Bracket.of(track, runs)

    def _runs_at(self, frequency_hz: int) -> list[Run]:
        searches = (run for run in self.runs.values() if run.key.purpose == "search")
        return [run for run in searches if run.key.frequency_hz == frequency_hz]

    def _use(self, trial: Trial, raw_uv: Floats) -> Fault | None:
        channels = [self._channel(name) for name in self.names]
        found = [each.prepare(trial, uv) for each, uv in zip(channels, raw_uv, strict=True)]
        if not isinstance(own := found[0], PreparedTrain):
            return own
        is_bridged = self._bridge.is_bridged(own.spectrum_uv2)
        if self._bridge.is_certain:
            self._blame_rig(BRIDGED)
        if channels[0].has_misplaced_pickup:
            self._blame_rig(MISPLACED_PICKUP)
        prepared = [each for each in found if isinstance(each, PreparedTrain)]
        second = self._second(channels, prepared, is_doubted=bool(trial.doubt) or is_bridged)
        self._count(trial, own)
        for each in (each for each in trial.pips if each.run.ear == self._side):
            key, pips = each.run, drawn(each.run.frequency_hz, each.choices)
            if polarities := self.polarities.get(key.purpose):
                if polarities.trains < TRAINS:
                    polarities.add(own, pips)
            elif (run := self._run(key)).is_open:
                inflation = max(channel.inflation(key) for channel in channels[: len(prepared)])
                run.add(second, pips, 1 / inflation)
                self._played_at[key] = self.trains
        if self.trains % _LOOK_EVERY == 0:
            self._look()
        return None

    def _channel(self, name: str) -> PipChannel:
        """The ears share a channel, so that it is resampled and whitened once."""
        if self._side == "right" and isinstance(self.other_ear, InfantScorer):
            return self.other_ear._own_channels.get(name, self._own_channels[name])
        return self._own_channels[name]

    def _count(self, trial: Trial, own: PreparedTrain) -> None:
        """Of the trials themselves, only the worst timed of each source is kept: a test is long."""
        self.trains += 1
        self._epochs += trial.stimuli
        timed = [use.trial for use in self.accepted] + [trial]
        timed.sort(key=lambda each: each.timing_error_ms or 0)
        worst = {each.timing_source: each for each in timed}
        self.accepted = [Accepted(each, np.ones(1, bool), 0) for each in worst.values()]
        so_far, sure = self._confirmed, trial.stimuli * (trial.doubt is None)
        self._confirmed = Confirmed(
            so_far.delivered + sure * (trial.heard is not None),
            so_far.timed + sure * (trial.timing_source in ("loopback", "microphone")),
        )
        noise_uv = noise_uv_of(own.spectrum_uv2, GRID_HZ)
        self._noise_uv = 0.8 * (self._noise_uv or noise_uv) + 0.2 * noise_uv

    def _second(
        self, channels: list[PipChannel], prepared: list[PreparedTrain], is_doubted: bool
    ) -> Second:
        """Both mastoids share the forehead's noise, which is taken off as in the screen."""
        own, whitener = prepared[0], channels[0].whitener
        scales = np.sqrt([each.weights for each in prepared])
        units = scales * [each.white_uv for each in prepared]
        weights = [float(each.weights[BEFORE:-AFTER].mean()) for each in prepared]
        shared = self._shared_noise(units) if len(prepared) > 1 else 0.0
        weighted = scales * (units - shared * units[::-1]) / (1 - shared**2)
        pairs = zip(channels, weighted, strict=False)
        matched = np.fft.irfft([each.whitener.matched_spectrum(uv) for each, uv in pairs])
        lags = np.correlate(whitener.filter, whitener.filter, "full")
        shown = own.steps_uv.cumsum(), own.weights, is_doubted
        if len(prepared) == 1:
            return Second(matched[0].astype(np.float32), None, weights[0] * lags, 0.0, *shown)

        def gain(near: float, far: float) -> float:
            both = 2 * shared * _FAR_SHARE * math.sqrt(near * far)
            return (near + _FAR_SHARE**2 * far - both) / (1 - shared**2)

        near, far = (matched + _FAR_SHARE * matched[::-1]).astype(np.float32)
        # The other mastoid may get none of a response, so its being quieter excludes nothing.
        sure_gain = min(gain(*weights), gain(weights[0], weights[0]))
        return Second(near, far, sure_gain * lags, gain(*weights[::-1]) / gain(*weights), *shown)

    def _shared_noise(self, units: Floats) -> float:
        products = units @ units.T
        seen = products[0, 1] / (math.sqrt(products[0, 0] * products[1, 1]) + 1e-300)
        self._trains_on_both += 1
        self._correlation += (seen - self._correlation) / min(self._trains_on_both, _MEMORY_TRAINS)
        return min(max(self._correlation, -_LARGEST_CORRELATION), _LARGEST_CORRELATION)

    def _run(self, key: RunKey) -> Run:
        if key.frequency_hz not in self.tracks:
            raise EegdError("the test's annotations have been edited: a train has no point")
        if key not in self.runs:
            self.runs[key] = Run(key, self._expectation.of(key))
        return self.runs[key]

    def _look(self) -> None:
        self.looks += 1
        for run in [each for each in self.runs.values() if each.unseen_trains]:
            was_sighted = run.sighting is not None
            run.look(self._claims(run))
            self._lately_log_e = max(0.0, self._lately_log_e + was_sighted * run.gained)
            if self.heard_at is not None and self._lately_log_e > -math.log(_CHECK_ALPHA):
                self.heard_at, self._lately_log_e = self.trains, 0.0
            if run.response == "present":
                self.heard_at = self.trains
                self.sides_verified |= run.is_own and run.other_side_log_odds > -math.inf
            elif run.key.purpose == "check" and _has_gone(run):
                self._blame_rig(RESPONSE_GONE)
            if run.other_side_log_odds > _CROSSED_LOG_ODDS and self._cannot_cross(run.key):
                self._blame_rig(CROSSED)
        if self.trains % _LESSON_EVERY == 0:
            ears = [ear for ear in (self, self.other_ear) if isinstance(ear, InfantScorer)]
            sightings = [run.sighting for ear in ears for run in ear.runs.values() if run.sighting]
            self._expectation = Expectation(sightings)
            for run in self.runs.values():
                if self.trains - self._played_at[run.key] < 10 * _LESSON_EVERY:
                    run.expect(self._expectation.of(run.key))

    def _claims(self, run: Run) -> Claims:
        key, may_cross = run.key, self._may_cross(run.key)
        if key.purpose == "check":
            nothing = Exclusion(float(ALL_SIZES_UV[1]), _FINDING_ODDS)
            return Claims(-math.log(_CHECK_ALPHA), nothing, nothing, may_cross)
        further = max(0, list(self.runs).index(key) + 1 - _FIRST_RUNS)
        share = _FIRST_SHARE * _FURTHER_FADING**further if self.heard_at is None else 1.0
        track = self.tracks[key.frequency_hz]
        above_uv, at_normal_uv, firm_uv = _EXCLUDED_UV.get(key.frequency_hz, _USUALLY_EXCLUDED_UV)
        is_finding = key.level_db < track.normal_db or key.level_db >= track.highest_db
        absent = firmly = Exclusion(above_uv, _FINDING_ODDS if is_finding else _LOWER_BOUND_ODDS)
        if key.level_db == track.normal_db:
            absent = Exclusion(at_normal_uv, _FINDING_ODDS)
            firmly = Exclusion(firm_uv, _LOWER_BOUND_ODDS)
        return Claims(-math.log(self._alpha * share), absent, firmly, may_cross)

    def _other_points(self, key: RunKey) -> list[Bracket]:
        other = self.other_ear
        if not isinstance(other, InfantScorer):
            return []
        return [other.known(hz).bracket for hz in other.tracks if are_near(hz, key.frequency_hz)]

    def _may_cross(self, key: RunKey) -> bool:
        """Whether the other ear hears so well that a response to these pips will be flagged.

        A response that would make a point normal must always be shown to be this ear's.
        """
        if key.level_db <= max(self.crossing_db, self.tracks[key.frequency_hz].normal_db):
            return False
        other = self._other_points(key)
        hearing = [each for each in other if each.present_db is not None]
        return bool(hearing or not other) and reaches(key.level_db, hearing, self.crossing_db)

    def _cannot_cross(self, key: RunKey) -> bool:
        """Whether a response on the other side must be a fault of the wiring."""
        if (crossed_db := key.level_db - self.crossing_db) <= 0:
            return True
        other = self._other_points(key)
        return bool(other) and all((each.absent_db or 0) > crossed_db + _SURE_DB for each in other)


def _earlier_check(tracks: Iterable[PipTrack]) -> RunKey | None:
    """A little above the softest of the earlier responses that this test may play."""
    keys = [
        RunKey(
            track.ear,
            track.frequency_hz,
            min(each.level_db + _RECHECKED_ABOVE_DB, track.highest_db),
            "check",
        )
        for track in tracks
        for each in track.earlier
        if each.response == "present" and each.level_db <= track.highest_db
    ]
    return min(keys, key=lambda key: key.level_db, default=None)


def _has_gone(check: Run) -> bool:
    """Whether a response that was found has not come again, at even the smallest clear size.

    Its earlier size is no guide, since a response is found soonest when noise has enlarged it.
    """
    as_before = check.by_size[_SMALLEST_CLEAR_UV <= ALL_SIZES_UV].max()
    return check.response == "absent" or bool(-as_before > _CHECK_FAILS_LOG_ODDS)
