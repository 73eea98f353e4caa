"""What a test did: its setup, and where each trial's slots fell in the EEG."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, Protocol, TypeAlias

from eegd.hearing.protocols import PROTOCOLS, Declaration, check_name
from eegd.hearing.sound.calibration import Level
from eegd.hearing.sound.stimuli import Cue, Ear
from eegd.signal.sweeps import Side as Side

Response: TypeAlias = Literal["present", "absent", "inconclusive"]
Guarantee: TypeAlias = Literal["randomised", "symmetric-noise", "smooth-spectrum"]
"""Why alpha holds: eegd drew the onsets, or noise is assumed to be as likely as its own negative,
or that and to have no spectral peak of its own at the modulation rate."""

TimingSource: TypeAlias = Literal[
    "loopback", "microphone", "shared-clock", "dac-measured-delay", "dac-unknown-delay", "file"
]
"""Best first."""

Fault: TypeAlias = Literal[
    "lost-samples",
    "underrun",
    "late-sound",
    "timing",
    "no-sync-pulse",
    "overlap",
    "outside-recording",
    "railed",
    "flat",
    "hum",
    "artefact",
    "pickup",
    "too-loud",
]
"""Why a trial was dropped."""

Doubt: TypeAlias = Literal["delay", "delivery", "ambient-noise"]
"""Why a trial may show a response but never its absence: the ear may not have got it as meant."""

Cause: TypeAlias = Literal[
    "stopped",
    "headset-lost",
    "sound-card-lost",
    "underrun",
    "recording-failed",
    "cut-short",
    "electrodes",
    "movement",
    "uncalibrated",
    "crossed",
    "timing",
    "earphone",
    "microphone",
    "ambient-noise",
]
"""Why a test was interrupted."""

PointState: TypeAlias = Literal["normal", "threshold", "no-response", "unsettled"]
"""What an infant audiogram has shown of one ear at one frequency."""

Microphonic: TypeAlias = Literal["not-sought", "absent", "clamp-needed", "pickup", "present"]
"""What flips with the polarity in an ear without a response. Only a run with the earphone's tube
clamped tells a cochlear microphonic, which is `present`, from electrical `pickup`."""

Draw: TypeAlias = Callable[[int], int]
"""Returns a whole number below its argument, each equally likely and none predictable."""

DEFAULT_ALPHA = 0.001
CORTICAL_WINDOW_S = (0.05, 0.6)

PIPS_IN_A_TRAIN = {500: 30, 1000: 40, 2000: 40, 4000: 40}
"""By frequency. On the simulated cochlea, 59 a second doubled the time that 500 Hz needed, and 40
shrank its response by a quarter."""


@dataclass(frozen=True)
class Tries:
    """How often one ear of a patient has been screened on this device, this time included."""

    this_visit: int
    ever: int
    alpha_sum: float
    earlier_tests: tuple[str, ...] = ()


@dataclass(frozen=True)
class Hum:
    """Mains hum that keeps step with another program's stimuli."""

    mains_hz: int
    harmonics: tuple[int, ...]


@dataclass(frozen=True)
class Earlier:
    """A level that an earlier visit decided."""

    test_id: str
    level_db: int
    response: Response
    p_value: float
    epochs: int
    is_open: bool = False
    """Whether more pips could still change it."""


@dataclass(frozen=True)
class PipTrack:
    """The settings of one ear at one frequency of an infant audiogram. Levels are in dB nHL."""

    ear: Ear
    frequency_hz: int
    normal_db: int
    correction_db: int
    """The estimated behavioural threshold is this much lower than the brainstem's."""
    lowest_db: int
    highest_db: int
    is_held_back: bool = False
    """Whether `highest_db` is below the cap only because no audiologist started the test."""
    earlier: tuple[Earlier, ...] = ()


@dataclass(frozen=True)
class InfantSetup:
    """What an infant audiogram's setup has beyond another test's."""

    tracks: tuple[PipTrack, ...]
    crossing_db: int
    """The least that sound loses on its way across the head."""
    audiologist: str | None = None
    resumes: str | None = None
    microphonics: dict[Ear, Microphonic] = field(default_factory=dict)
    """What earlier visits have settled."""


@dataclass(frozen=True)
class Setup:
    """All that is needed, beside EEG and trials, to reach a test's verdicts."""

    sides: tuple[Side, ...]
    guarantee: Guarantee
    protocol: str = "cortical"
    alpha: float = DEFAULT_ALPHA
    window_s: tuple[float, float] = CORTICAL_WINDOW_S
    channels: tuple[str, ...] = ()
    """Empty for every EEG channel."""
    test_id: str = ""
    stimulus: str | None = None
    levels: dict[Side, Level] = field(default_factory=dict)
    calibration: str | None = None
    simulated: bool = False
    replayed: bool = False
    altered: bool = False
    """Whether it is being analysed with other settings than it was run with."""
    started: float | None = None
    """In Unix seconds."""
    patient: str | None = None
    tries: dict[Side, Tries] = field(default_factory=dict)
    ear_channels: dict[Side, str] = field(default_factory=dict)
    """The newborn screen judges each ear on one channel."""
    highest_db_hl: dict[Side, dict[int, float]] = field(default_factory=dict)
    """An audiogram's frequencies, and the loudest level that each may be played at."""
    modulation_hz: float | None = None
    other_modulations_hz: tuple[float, ...] = ()
    """The rates of other tones that were played at the same time."""
    periodic: bool = False
    """Whether each window is one whole period of a sound that repeats without a pause."""
    locked_hum: tuple[Hum, ...] = ()
    sweeps: bool = False
    """Whether the EEG is separate sweeps laid end to end."""
    outputs_apart: bool = False
    """Whether today's daily check showed that neither ear's sound reaches the other earphone."""
    detector_version: int = 3
    """A recording is judged by the rules that ended its test. Release 0.1.0 had version 1, and
    0.2.0 had version 2."""
    infant: InfantSetup | None = None

    def __post_init__(self) -> None:
        check_name(self.protocol)

    @property
    def declaration(self) -> Declaration:
        return PROTOCOLS[self.protocol]


@dataclass(frozen=True)
class Heard:
    """What the microphone in an ear measured of one train."""

    played_dbfs: float
    level_db: float
    noise_db: float
    """Both are in the ear, on the scale of dB nHL."""
    round_trip_ms: float
    """From the sound card's output to its input."""


Purpose: TypeAlias = Literal["search", "check", "open", "clamped"]
"""Why pips are played: for a threshold, to hear that the earphone still works, or for a microphonic
with the earphone's tube open or clamped."""


@dataclass(frozen=True)
class RunKey:
    """Names a run: all of one ear's pips of one frequency and level that are judged together."""

    ear: Ear
    frequency_hz: int
    level_db: int
    purpose: Purpose = "search"
    repeat: int = 0


@dataclass(frozen=True)
class Pips:
    """One train of pips. `choices` holds each one's slot and polarity, as hex digits."""

    run: RunKey
    choices: str


@dataclass(frozen=True)
class Trial:
    """One tone or one train for one ear: where it lies in the EEG, and whether it can be used."""

    side: Side
    slots: tuple[float, ...]
    """The onsets that could have been chosen, in samples."""
    chosen: int = 0
    polarity: int = 1
    timing_source: TimingSource = "file"
    timing_error_ms: float | None = None
    fault: Fault | None = None
    choices: str = ""
    """Makes the trial a train: one hex digit for the slot of each stimulus. `slots` then holds the
    train's start and end."""
    other_choices: str = ""
    """The other ear's, in the same train. They serve only to cancel its earphone's pickup."""
    frequency_hz: int | None = None
    level_db_hl: float | None = None
    """Both are set where they change from trial to trial."""
    doubt: Doubt | None = None
    heard: Heard | None = None
    pips: tuple[Pips, ...] = ()
    """Makes the trial a second of an infant audiogram, with `slots` as for a train. It has both
    ears' trains, since the other earphone's pickup must be cancelled too."""

    @property
    def stimuli(self) -> int:
        own_hz = [each.run.frequency_hz for each in self.pips if each.run.ear == self.side]
        return len(self.choices) or sum(PIPS_IN_A_TRAIN[hz] for hz in own_hz) or 1


@dataclass(frozen=True)
class Interruption:
    """Why an ear's test was ended before its evidence had decided it."""

    cause: Cause
    reason: str


@dataclass(frozen=True)
class EarRecord:
    """What a test learned of one ear beside its EEG, on its way to that ear's verdict.

    It is stored as it is in the recording's `eegd:end` note, so a new field needs a default.
    """

    ear: Side
    interruption: Interruption | None = None
    impedance_kohm: float | None = None
    skipped_hz: tuple[int, ...] = ()
    """The points of an infant audiogram of which a person skipped a level, or the rest."""


@dataclass(frozen=True)
class Placement:
    """Where a cue's frames fell in the EEG."""

    first_sample: float
    samples_per_frame: float
    source: TimingSource
    error_ms: float | None
    fault: Fault | None
    doubt: Doubt | None = None
    offset_ms: float = 0.0
    """How far the sound card may have moved since its delay was measured. Unlike `error_ms` it is
    the same for every cue, so it shifts a response and does not blur it."""


class Schedule(Protocol):
    """A protocol as a state machine: it draws cues, and learns where they fell."""

    period_frames: int
    paused: bool
    given_up: dict[Ear, Interruption]
    """Ears that were ended for a reason which their trials do not show."""

    def next_cue(self, first_frame: int) -> Cue | None:
        """Draw what starts at this frame, or None to stay silent."""

    def placed(self, placement: Placement) -> list[Trial]:
        """Turn the oldest cue into trials, now that its place in the EEG is known."""

    def has_finished(self, ear: Ear) -> bool:
        """Whether this ear will get no more trials, and all that it got have been placed."""
