"""The messages of monitoring and hearing tests. JSON Schemas are generated from these types.

A released console drops a message that has a value which it does not know. So a `Literal` in a
released message never grows: a new fact is a new field, with a default.
"""

from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct, field

from eegd.hearing.deciding.outcome import Outcome, ThresholdState, Unverified
from eegd.hearing.protocols import PROTOCOLS, check_name
from eegd.hearing.trials import (
    Fault,
    Guarantee,
    Response,
    Side,
    TimingSource,
)
from eegd.telemetry.erasing import Retention
from eegd.telemetry.holdings import Digest, Holdings
from eegd.telemetry.infant import InfantAudiogram
from eegd.telemetry.topics import Message
from eegd.telemetry.updates import UpdateStatus

SCHEMA_VERSION = 1

ProtocolName: TypeAlias = Annotated[str, Meta(extra_json_schema={"enum": sorted(PROTOCOLS)})]
SettingValue: TypeAlias = bool | int | float | str
Phase: TypeAlias = Literal["electrodes", "testing", "paused"]
AlarmKind: TypeAlias = Literal["technical", "physiological"]
AlarmState: TypeAlias = Literal["raised", "acknowledged", "cleared"]
MarkKind: TypeAlias = Literal["care", "feeding", "drug", "seizure", "note"]
BandMeasure: TypeAlias = Literal[
    "delta", "theta", "alpha", "beta1", "beta2",
    "delta_relative", "theta_relative", "alpha_relative", "beta1_relative", "beta2_relative",
]  # fmt: skip

BUILT_IN_ALARMS = (
    "no-data", "lead-off", "bad-signal", "low-voltage", "burst-suppression",
    "disk", "disk-low", "buzzer",
)  # fmt: skip
"""No rule in a config may take one of these names."""

LATER_ALARMS = (
    "suspected-seizure", "regular-rhythm", "check-patient",
    "battery-low", "battery-critical", "charger", "under-voltage",
)  # fmt: skip
"""These are built in too, but a config that is older than they are may have a rule so named."""


class Header(Struct):
    """The fields that every published message starts with."""

    schema: int
    time: float
    boot_id: str
    seq: int
    clock_synced: bool


class CheckedPart(Struct):
    """What the daily check found of one part of a screener."""

    part: str
    result: Literal["ok", "fail", "unverified"]
    detail: str


class DailyCheck(Struct):
    """The latest daily check. `last_passed` is the time of the latest that passed.

    `clock_synced` says whether `time` is by a synchronised clock.
    """

    time: float
    passed: bool
    last_passed: float | None
    findings: list[CheckedPart]
    clock_synced: bool = True


class Status(Message, kw_only=True):
    """What the daemon is doing and has. Sent on each change; `offline` is the last will.

    `actions` are the commands that it takes. Releases before 0.3.0 do not say.
    `settings` are the values in force of the keys that can be set from afar. `settings_revision`
    is that of the last `configure`, and the two fields after it say why that is not all in force.
    `update` is null on a device that has no updater.
    """

    topic = "status"
    queue = "states"
    retained = True
    may_name_patient = False

    state: Literal["monitoring", "testing", "no-headset", "offline"]
    software_version: str
    simulated: bool
    remote_commands: bool
    headset: str
    headset_problem: str | None = None
    rate_hz: float | None = None
    channels: tuple[str, ...] = ()
    sound_card: str | None = None
    sound_card_problem: str | None = None
    calibration: str | None = None
    checking: bool = False
    daily_check: DailyCheck | None = None
    actions: tuple[str, ...] = ()
    measures_impedance: bool = False
    settings: dict[str, SettingValue | None] = field(default_factory=dict)
    settings_revision: str | None = None
    settings_waiting: str | None = None
    settings_problem: str | None = None
    update: UpdateStatus | None = None


class MarkerHealth(Struct):
    """How late the last thousand markers left on one line."""

    sent: int
    failed: int
    median_ms: float | None
    worst_ms: float | None


@dataclass(frozen=True)
class ActiveAlarm:
    """An alarm whose cause has not gone."""

    alarm_id: str
    name: str
    channel: str | None
    kind: AlarmKind
    detail: str
    since: float
    acknowledged: bool
    acknowledged_by: str | None = None


class Alarm(Message, kw_only=True):
    """A change of one alarm. Its id is the same from `raised` to `cleared`, across restarts.

    With `ended_with_period`, it was cleared because its period ended, and not by a recovery.
    """

    topic = "alarm"
    queue = "alarms"
    is_journalled = True
    may_name_patient = False

    alarm_id: str
    name: str
    channel: str | None
    kind: AlarmKind
    state: AlarmState
    detail: str
    since: float
    acknowledged: bool
    acknowledged_by: str | None = None
    period: str | None = None
    ended_with_period: bool = False
    simulated: bool


class Health(Message, kw_only=True):
    """Counts are since the daemon started. Sent every ten seconds, and when an alarm changes.

    `silenced` has the seconds for which an alarm stays silent, by its id. The others sound.
    `watching` is false for an empty cot, or with no patient and no physiological alarm set.
    `vacant` is true for an empty cot. `resumable` is the period that `resume` would take up.
    `under_voltage` covers the last minute. `erasures` is the XOR of the sealed orders to erase that
    have been carried out. `retention` is null on a device that keeps everything.
    """

    topic = "health"
    queue = "trends"
    retained = True
    may_name_patient = False

    uptime_s: float
    state: str | None = None
    """As in `status`, for a dashboard that must notice when it is no longer repeated."""
    alarms: list[ActiveAlarm]
    silenced: dict[str, int] = field(default_factory=dict)
    period: str | None = None
    watching: bool = True
    vacant: bool = False
    resumable: str | None = None
    lost_samples: int
    underruns: int
    headset_drift_ppm: float | None
    dac_drift_ppm: float | None
    markers: dict[str, MarkerHealth]
    broker_connected: bool
    broker_problem: str | None
    queued_messages: int
    dropped_messages: int
    outbox_mb: float
    recording: str | None
    recordings_mb: float | None
    recordings_room_mb: float | None
    disk_free_mb: float | None
    disk_problem: str | None
    unstored_results: int
    clock_jumps: int
    clock_problem: str | None
    temperature_c: float | None
    under_voltage: bool | None
    under_voltages: int = 0
    battery_percent: float | None = None
    battery_minutes: float | None = None
    battery_source: str | None = None
    """`gauge`, or `countdown` for an estimate from the time since the battery was changed."""
    charger: bool | None = None
    memory_mb: float | None
    holds: Holdings | None = None
    erasures: Digest | None = None
    retention: Retention | None = None


class Progress(Message, kw_only=True):
    """How far one ear's test has come. Sent once a second while that ear is being tested."""

    topic = "progress"
    queue = "states"
    is_sent_locally = True

    test_id: str
    protocol: ProtocolName
    ear: Side
    state: Phase
    seconds: float
    presented: int
    epochs: int
    p_value: float
    toward_present: float
    toward_absent: float
    residual_noise_uv: float | None
    thresholds_done: int
    simulated: bool

    def __post_init__(self) -> None:
        check_name(self.protocol)


class Waveform(Struct, kw_only=True):
    """A newborn screen's averages in µV, vertex-positive, from `start_ms` after the onset."""

    start_ms: float
    step_ms: float
    average_uv: list[float]
    halves_uv: tuple[list[float], list[float]]
    polarities_uv: tuple[list[float], list[float]]
    flips: bool
    wave_v_ms: float | None
    wave_v_uv: float | None


class Verdict(Message, kw_only=True):
    """One ear's result, with its evidence.

    Each of `tested_ears` gets a verdict. `earlier_tests` are this ear's other tries on this device.
    """

    topic = "verdict"
    queue = "results"

    test_id: str
    started: float | None
    patient: str | None
    protocol: ProtocolName
    ear: Side
    response: Response
    outcome: Outcome
    cause: str
    reason: str
    p_value: float
    alpha: float
    guarantee: Guarantee
    tries_this_visit: int | None
    tries_ever: int | None
    false_pass_bound: float
    excluded_uv: float | None
    miss_rate: float | None
    epochs: int
    presented: int
    decided_at_epoch: int | None
    faults: dict[Fault, int]
    seconds: float
    residual_noise_uv: float | None
    channels: tuple[str, ...]
    impedance_kohm: float | None
    stimulus: str | None
    level_db_hl: float | None
    level_dbfs: float | None
    calibration: str | None
    delivery_verified: bool
    timing_source: TimingSource | None
    timing_error_ms: float | None
    software_version: str
    recording: str
    simulated: bool
    unverified: tuple[Unverified, ...] = ("delivery", "delay", "sides")
    ear_level_db_hl: float | None = None
    waveform: Waveform | None = None
    tested_ears: tuple[Side, ...] = ()
    earlier_tests: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_name(self.protocol)


class Point(Struct, kw_only=True):
    """One ear's threshold at one frequency, and its 90% interval. They are null unless found."""

    ear: Side
    frequency_hz: int
    state: ThresholdState
    threshold_db_hl: float | None
    low_db_hl: float | None
    high_db_hl: float | None
    highest_db_hl: float
    cross_hearing: bool
    epochs: int
    p_value: float


class Audiogram(Message, kw_only=True):
    """The thresholds of both ears. Sent once, when the test has ended."""

    topic = "audiogram"
    queue = "results"

    test_id: str
    started: float | None
    patient: str | None
    method: Literal["cortical", "assr"]
    outcome: Literal["complete", "incomplete"]
    cause: str
    reason: str
    cross_hearing: bool
    points: list[Point]
    alpha: float
    seconds: float
    calibration: str | None
    delivery_verified: bool
    timing_source: TimingSource | None
    timing_error_ms: float | None
    software_version: str
    recording: str
    simulated: bool


Result: TypeAlias = Verdict | Audiogram | InfantAudiogram
