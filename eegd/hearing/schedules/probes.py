"""Lets the microphones watch an infant audiogram, through a second of the screen's own sound.

Pips at 500 Hz or near a threshold are too narrow or too soft to be timed and measured in the ear.
So the screen's `DeliveryCheck` gets a train of its own now and then, and before each rise in level.
That train has a second of silence on each side. It is sought over all possible round trips, and
loud pips within that stretch would be taken for it, or for the room's noise.
"""

from collections.abc import Sequence
from typing import Literal

from eegd.hearing.sound.stimuli import EARS, Cue, Ear, Sound, amplitude
from eegd.hearing.timing.delivery import DeliveryCheck
from eegd.hearing.timing.microphones import PlayedTrain
from eegd.hearing.train import TrainRenderer, draw_choices
from eegd.hearing.trials import Doubt, Draw, Heard, Interruption, Placement

_EVERY, _EVERY_IN_DOUBT = 30, 3
"""In seconds of pips."""

_MOST_DOUBTED = 30
"""Probes in a row, which take about three minutes."""

DOUBTED: dict[Doubt, Interruption] = {
    "delay": Interruption("timing", "the sound card's delay may have changed; run eegd doctor"),
    "delivery": Interruption("earphone", "the sound is too soft in the ear; refit the earphone"),
    "ambient-noise": Interruption("ambient-noise", "the room's noise may mask the pips"),
}
"""How an ear's test ends when its sound has been in doubt for too long."""


class Probes:
    """Decides when a second goes to the microphones, and keeps what they last found."""

    def __init__(self, check: DeliveryCheck, stimulus: str, dac_rate_hz: float, draw: Draw) -> None:
        self.latest: dict[Ear, tuple[Heard | None, Doubt | None]] = dict.fromkeys(
            EARS, (None, "delivery")
        )
        self._check = check
        self._render = TrainRenderer(stimulus, dac_rate_hz)
        self._draw = draw
        self._played: dict[int, dict[Ear, PlayedTrain]] = {}
        self._doubted = dict.fromkeys(EARS, 0)
        self._seconds_since = 0
        self._last_second: Literal["pips", "probe", "silence"] = "silence"
        self._has_lost_timing = False

    @property
    def failures(self) -> dict[Ear, Interruption]:
        lasting = {ear: self.latest[ear][1] for ear in EARS if self._doubted[ear] >= _MOST_DOUBTED}
        doubted = {ear: DOUBTED[doubt] for ear, doubt in lasting.items() if doubt}
        return doubted | self._check.failures

    def is_due(self, ears: Sequence[Ear], would_rise: bool) -> bool:
        """Whether this second must not be one of pips. If it may be, it is counted as one."""
        if self._last_second == "probe":
            return True
        is_doubted = any(self.latest[ear][1] for ear in ears)
        is_fitted = all(map(self._check.is_fitted, ears)) and not self._has_lost_timing
        if not is_fitted or (would_rise and (self._seconds_since or self._played or is_doubted)):
            return True
        if self._seconds_since >= (_EVERY_IN_DOUBT if is_doubted else _EVERY):
            return True
        self._seconds_since += 1
        self._last_second = "pips"
        return False

    def cue(self, first_frame: int, ears: Sequence[Ear]) -> Cue | None:
        """A train for these ears, or silence: after sound, and while a train is being measured."""
        last_second, self._last_second = self._last_second, "silence"
        if last_second != "silence" or self._played:
            return None
        levels_dbfs = {ear: self._check.next_level_dbfs(ear) for ear in ears}
        trains = {
            ear: PlayedTrain(draw_choices(self._draw), dbfs)
            for ear, dbfs in levels_dbfs.items()
            if dbfs is not None
        }
        if not trains:
            return None
        self._played[first_frame], self._seconds_since = trains, 0
        self._last_second = "probe"
        sounds = tuple(
            Sound(first_frame, EARS.index(ear), self._render(own.choices, amplitude(own.dbfs)))
            for ear, own in trains.items()
        )
        return Cue(first_frame, first_frame + self._render.frames, sounds)

    def placed(self, first_frame: int, placement: Placement) -> Placement:
        """Take any cue's place by the clocks, and return it as the microphones would have it."""
        placement, trains = (
            self._check.before(first_frame, placement),
            self._played.pop(first_frame, {}),
        )
        is_broken = placement.fault in ("underrun", "late-sound")
        if trains or is_broken:
            self.latest |= self._check.listen(first_frame, trains, placement)
            self._has_lost_timing = is_broken
        for ear in trains:
            self._doubted[ear] = self._doubted[ear] + 1 if self.latest[ear][1] else 0
        return placement
