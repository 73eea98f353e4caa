"""The TOML config: every key, its default and its limits."""

import re
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct, field

from eegd.daemon.config.location import default_data, expanded
from eegd.devices.ads1299_chip import Rate
from eegd.devices.cyton import Gain
from eegd.formats.options import EventsUnit, ReadOptions, Unit
from eegd.hearing.brainstem.montage import channel_for
from eegd.hearing.protocols import CAP_DB_HL, PROTOCOLS
from eegd.hearing.sound.stimuli import Ear
from eegd.hearing.timing.timeline import LoopedSignal
from eegd.hearing.trials import DEFAULT_ALPHA
from eegd.signal.monitor import Method
from eegd.telemetry.messages import BandMeasure

_ChannelName: TypeAlias = Annotated[str, Meta(pattern=r"^[!-~]([ -~]{0,14}[!-~])?\Z")]
_Alpha: TypeAlias = Annotated[float, Meta(ge=1e-9, le=0.05)]
_Seconds: TypeAlias = Annotated[int, Meta(ge=10, le=3600)]
_Tone: TypeAlias = Literal[250, 500, 1000, 2000, 3000, 4000, 6000, 8000]
_Level: TypeAlias = Annotated[float, Meta(ge=-10, le=CAP_DB_HL)]
_Interval: TypeAlias = Annotated[float, Meta(ge=3, le=300)]
_Delay: TypeAlias = Annotated[int, Meta(ge=0, le=3600)]
_Percent: TypeAlias = Annotated[float, Meta(ge=0, le=90)]
_Normal: TypeAlias = Annotated[int, Meta(ge=10, le=40, multiple_of=5)]
_Correction: TypeAlias = Annotated[int, Meta(ge=-10, le=30)]
_GpioLine: TypeAlias = Annotated[int, Meta(ge=0, le=511)]


def _host_name() -> str:
    return re.sub(r"[^\w-]", "-", socket.gethostname().partition(".")[0], flags=re.ASCII) or "eegd"


class _Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class HeadsetConfig(_Section, frozen=True):
    """`[headset]`: which amplifier is read, and how it is set up."""

    board: str = "cyton"
    port: str | None = None
    channels: tuple[_ChannelName, ...] = ()
    gain: Gain = 24
    daisy: bool | None = None
    full_scale_uv: Annotated[float, Meta(ge=10, le=1e6)] | None = None
    rate_hz: Rate = 2000
    drdy_line: _GpioLine = 26
    common_reference: bool = True
    pieeg_led: bool = True
    replay_speed: Annotated[float, Meta(gt=0, le=100)] = 1.0
    brainflow: dict[str, str | int] = field(default_factory=dict)


class SourceConfig(_Section, frozen=True):
    """`[source]`: what a replayed recording or an LSL stream does not state itself."""

    rate_hz: Annotated[float, Meta(ge=1, le=200_000)] | None = None
    unit: Unit | None = None
    board: str | None = None
    stream: str | None = None
    events: str | None = None
    events_unit: EventsUnit | None = None
    start: float | None = None

    @property
    def read_options(self) -> ReadOptions:
        events = Path(self.events) if self.events else None
        return ReadOptions(
            self.rate_hz,
            self.unit,
            self.board,
            (),
            self.stream,
            events,
            self.events_unit,
            self.start,
        )


class SignalConfig(_Section, frozen=True):
    """`[signal]`: the filters and the method behind band power."""

    mains_hz: Literal[50, 60, "auto"] = "auto"
    high_pass_hz: Annotated[float, Meta(ge=0.05, le=10)] = 0.3
    low_pass_hz: Annotated[float, Meta(ge=15, le=1000)] = 45.0
    method: Method = "welch"
    remove_blinks: bool = False
    eye_channels: tuple[_ChannelName, ...] = ()


class AudioConfig(_Section, frozen=True):
    """`[audio]`: which sound card plays the stimuli."""

    enabled: bool = True
    device: str | None = None
    rate_hz: Literal[44_100, 48_000, 96_000] | None = None


class LoopbackConfig(_Section, frozen=True):
    """`[loopback]`: a lead from the sound card to the amplifier, which times each onset."""

    channel: str
    link: Literal["isolated", "bench"]
    """No default: on a person the link must be isolated, and only the user knows that it is."""
    signal: LoopedSignal = "sync"
    output: Literal[1, 2, 3] = 3


class MicrophonesConfig(_Section, frozen=True):
    """A microphone at each ear, on inputs of the sound card that plays. Inputs count from 1."""

    left_input: Annotated[int, Meta(ge=1, le=32)]
    right_input: Annotated[int, Meta(ge=1, le=32)]
    tube_ms: Annotated[float, Meta(ge=0, le=2)] = 0.9
    noise_margin_db: Annotated[float, Meta(ge=10, le=40)] = 20.0


class MarkersConfig(_Section, frozen=True):
    """`[markers]`: the lines on which other equipment is told of each onset."""

    serial_port: str | None = None
    serial_baud: Annotated[int, Meta(ge=300, le=4_000_000)] = 115_200
    gpio_line: _GpioLine | None = None
    lsl_stream: Annotated[str, Meta(pattern=r"^[A-Za-z0-9_. -]{1,64}\Z")] | None = None


class CorticalConfig(_Section, frozen=True):
    """`[cortical]`: the adult hearing test, with one tone at one level."""

    frequency_hz: Annotated[float, Meta(ge=125, le=8000)] = 1000.0
    level_db_hl: _Level = 40.0
    alpha: _Alpha = DEFAULT_ALPHA
    channels: tuple[str, ...] = ()
    longest_s: _Seconds = 900


class NewbornConfig(_Section, frozen=True):
    """`[newborn]`: the newborn hearing screen."""

    stimulus: Literal["chirp", "click"] = "chirp"
    level_db_nhl: Annotated[float, Meta(ge=0, le=PROTOCOLS["newborn"].cap_db)] = 35.0
    alpha: _Alpha = DEFAULT_ALPHA
    left_channel: str | None = None
    right_channel: str | None = None
    together: bool = True
    longest_s: _Seconds = 600
    tries: Annotated[int, Meta(ge=1, le=5)] = 2
    require_patient: bool = False

    def channel_of(self, ear: Ear, eeg_names: Sequence[str]) -> str:
        """The channel on which this ear is judged: the one named here, or else by its place."""
        named = self.left_channel if ear == "left" else self.right_channel
        return named or channel_for(ear, eeg_names)


class InfantAudiogramConfig(_Section, frozen=True):
    """`[infant_audiogram]`: a baby's thresholds. Lists are for 0.5, 1, 2 and 4 kHz."""

    normal_db_nhl: tuple[_Normal, _Normal, _Normal, _Normal] = (35, 35, 30, 25)
    corrections_db: tuple[_Correction, _Correction, _Correction, _Correction] = (20, 15, 10, 5)
    highest_db_nhl: Annotated[int, Meta(ge=50, le=int(CAP_DB_HL), multiple_of=5)] = int(CAP_DB_HL)
    crossing_db: Annotated[int, Meta(ge=30, le=70)] = 50
    alpha: _Alpha = DEFAULT_ALPHA
    longest_s: Annotated[int, Meta(ge=10, le=7200)] = 3600
    clamp_wait_s: _Delay = 180


class AudiogramConfig(_Section, frozen=True):
    """`[audiogram]`: the search for an adult's thresholds."""

    method: Literal["cortical", "assr"] = "cortical"
    frequencies_hz: Annotated[tuple[_Tone, ...], Meta(min_length=1)] = (1000, 2000, 4000, 500)
    alpha: _Alpha = 0.01
    channels: tuple[str, ...] = ()
    longest_s: _Seconds = 900


class OddballConfig(_Section, frozen=True):
    """`[oddball]`: the study that tells sound from silence."""

    trials: Annotated[int, Meta(ge=5, le=3600)] = 300
    level_db_hl: _Level = 60.0
    model: str | None = None


class ConditioningConfig(_Section, frozen=True):
    """`[conditioning]`: the eyeblink study, and the trigger of its air puff."""

    one_shot_fitted: bool = False
    puff_line: _GpioLine | None = None
    puff_port: str | None = None
    blocks: Annotated[int, Meta(ge=1, le=20)] = 10
    level_db_hl: _Level = 70.0
    tone_ms: Annotated[int, Meta(ge=200, le=2000)] = 500
    shortest_interval_s: _Interval = 20.0
    longest_interval_s: _Interval = 30.0
    trigger: Literal["time", "high-theta", "low-theta"] = "time"
    theta_channels: tuple[_ChannelName, ...] = ()
    blink_uv: Annotated[float, Meta(ge=5, le=5000)] = 50.0


class ListeningConfig(_Section, frozen=True):
    """`[listening]`: the study that maps band power while sound files play."""

    sounds: Annotated[tuple[str, ...], Meta(max_length=200)] = ()
    level_db_hl: _Level = 60.0
    baseline_s: Annotated[int, Meta(ge=2, le=600)] = 30
    answer_s: Annotated[int, Meta(ge=1, le=600)] = 4


class PanelConfig(_Section, frozen=True):
    """`[panel]`: the device's own button, lamps and barcode scanner."""

    button_line: _GpioLine
    check_line: _GpioLine | None = None
    busy_line: _GpioLine | None = None
    left_pass_line: _GpioLine | None = None
    left_refer_line: _GpioLine | None = None
    right_pass_line: _GpioLine | None = None
    right_refer_line: _GpioLine | None = None
    barcode_port: str | None = None

    @property
    def lamp_lines(self) -> dict[str, int]:
        names = ("busy", "left_pass", "left_refer", "right_pass", "right_refer")
        lines = {name: getattr(self, f"{name}_line") for name in names}
        return {name: line for name, line in lines.items() if line is not None}

    @property
    def lines(self) -> list[int | None]:
        return [self.button_line, self.check_line, *self.lamp_lines.values()]


class MqttConfig(_Section, frozen=True):
    """`[mqtt]`: the broker, how to log in to it, and whether it may bring commands."""

    broker: str = "mqtt://127.0.0.1:1883"
    version: Literal["5", "3.1.1"] = "5"
    allow_remote_commands: bool = False
    username: Annotated[str, Meta(min_length=1, max_length=256)] | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    check_dates: bool = True
    outbox_mb: Annotated[int, Meta(ge=1, le=100_000)] = 500
    home_assistant: bool = False


class RecordingConfig(_Section, frozen=True):
    """`[recording]`: the continuous recording, and the room that it may take."""

    continuous: bool = True
    file_minutes: Annotated[int, Meta(ge=1, le=1440)] = 60
    budget_gb: Annotated[float, Meta(ge=0.001, le=1e6)] = 16.0
    when_full: Literal["stop", "delete-oldest"] = "stop"


class RetentionConfig(_Section, frozen=True):
    """`[retention]`: how long the device keeps what the console holds. 0 days is for ever."""

    days: Annotated[int, Meta(ge=0, le=36_500)] = 0
    continuous: bool = False


class BedsideConfig(_Section, frozen=True):
    """`[bedside]`: the traces of the aEEG trend."""

    traces: Annotated[tuple[Annotated[str, Meta(max_length=33)], ...], Meta(max_length=64)] = ()
    new_period_after_s: Annotated[int, Meta(ge=0, le=604_800)] = 1800


class BandRule(_Section, frozen=True):
    """One `[[alarms.bands]]`: an alarm on a band's power or share."""

    name: Annotated[str, Meta(pattern=r"^[A-Za-z0-9_.-]{1,64}\Z")]
    band: BandMeasure
    channel: _ChannelName | None = None
    above: Annotated[float, Meta(ge=0)] | None = None
    below: Annotated[float, Meta(ge=0)] | None = None
    delay_s: _Delay = 30


class AlarmsConfig(_Section, frozen=True):
    """`[alarms]`: how long each condition must last to raise an alarm, and to clear it."""

    no_data_s: _Delay = 5
    lead_off_s: _Delay = 10
    bad_signal_s: _Delay = 30
    low_voltage_s: _Delay = 60
    low_voltage_uv: Annotated[float, Meta(ge=0, le=100)] = 10.0
    burst_suppression: bool = True
    seizures: bool | None = None
    recovery_s: _Delay = 60
    silence_s: Annotated[int, Meta(ge=10, le=600)] = 120
    reminder_s: Annotated[int, Meta(ge=10, le=14_400)] = 900
    buzzer_line: _GpioLine | None = None
    silence_line: _GpioLine | None = None
    clear_s: _Delay = 10
    hysteresis: Annotated[float, Meta(ge=0, le=0.5)] = 0.1
    bands: Annotated[tuple[BandRule, ...], Meta(max_length=100)] = ()

    @property
    def on_seizures(self) -> bool:
        """Unless the config says, a device without the low-voltage alarm is no brain monitor."""
        return bool(self.low_voltage_uv) if self.seizures is None else self.seizures


class PowerConfig(_Section, frozen=True):
    """`[power]`: the battery's alarms, and a power bank's run time."""

    low_percent: _Percent = 25.0
    critical_percent: _Percent = 10.0
    stop_percent: _Percent = 3.0
    run_minutes: Annotated[int, Meta(ge=1, le=20_160)] | None = None
    charger_alarm: bool = True


class Config(_Section, frozen=True):
    """The whole config file: a few keys of its own, and one field for each section."""

    device: Annotated[str, Meta(pattern=r"^[A-Za-z0-9_.-]{1,64}\Z")] = field(
        default_factory=_host_name
    )
    data: str = field(default_factory=default_data)
    simulated: bool = False
    gpio_chip: str | None = None
    headset: HeadsetConfig = field(default_factory=HeadsetConfig)
    source: SourceConfig = SourceConfig()
    signal: SignalConfig = SignalConfig()
    audio: AudioConfig = AudioConfig()
    loopback: LoopbackConfig | None = None
    microphones: MicrophonesConfig | None = None
    markers: MarkersConfig = MarkersConfig()
    cortical: CorticalConfig = CorticalConfig()
    newborn: NewbornConfig = NewbornConfig()
    infant_audiogram: InfantAudiogramConfig = InfantAudiogramConfig()
    audiogram: AudiogramConfig = AudiogramConfig()
    oddball: OddballConfig = OddballConfig()
    conditioning: ConditioningConfig = ConditioningConfig()
    listening: ListeningConfig = ListeningConfig()
    panel: PanelConfig | None = None
    mqtt: MqttConfig = MqttConfig()
    recording: RecordingConfig = RecordingConfig()
    retention: RetentionConfig = RetentionConfig()
    bedside: BedsideConfig = BedsideConfig()
    alarms: AlarmsConfig = AlarmsConfig()
    power: PowerConfig = PowerConfig()

    @property
    def data_dir(self) -> Path:
        return expanded(self.data)

    @property
    def is_simulated(self) -> bool:
        """Whether results are marked as simulated. A bench counts, since no person is on it."""
        return self.simulated or (self.loopback is not None and self.loopback.link == "bench")
