"""Makes the daemon's `status` and `health` messages."""

from dataclasses import asdict

import msgspec

from eegd import __version__
from eegd.daemon.bedside.impedance import ImpedanceCheck
from eegd.daemon.bedside.monitor import BedsideMonitor
from eegd.daemon.config.remote import values_in
from eegd.daemon.config.schema import Config
from eegd.daemon.control.configuring import Configurer
from eegd.daemon.erasing.eraser import Eraser
from eegd.daemon.exam.examiner import Examiner
from eegd.daemon.part import Context
from eegd.daemon.power import PowerWatch
from eegd.daemon.setup.calibration import CalibrationWatch
from eegd.daemon.setup.daily_check import DailyChecks
from eegd.daemon.updating.orders import UpdateOrders
from eegd.daemon.wall_clock import WallClock
from eegd.devices import host
from eegd.telemetry.messages import Health, MarkerHealth, Status
from eegd.telemetry.topics import action_of

_HEALTH_EVERY_S = 10


def offline_status(config: Config) -> Status:
    """The status of a daemon that is gone, which is also its last will."""
    return Status(
        state="offline",
        software_version=__version__,
        simulated=config.is_simulated,
        remote_commands=config.mqtt.allow_remote_commands,
        headset=config.headset.board,
        settings=values_in(config),
    )


class HealthReporter:
    """Gathers status and health from the devices, the outbox, the recorder and the host."""

    def __init__(self, context: Context, wall: WallClock) -> None:
        self._context = context
        self._offline = offline_status(context.config)
        self._rig = context.rig
        self._wall = wall
        self._bedside, self._checks = context.part(BedsideMonitor), context.part(DailyChecks)
        self._power, self._impedance = context.part(PowerWatch), context.part(ImpedanceCheck)
        self._configurer, self._orders = context.part(Configurer), context.part(UpdateOrders)
        self._eraser = context.part(Eraser)
        actions = {action_of(command) for part in context.parts for command in part.commands}
        self._actions = tuple(sorted(actions))
        self._calibration = CalibrationWatch(context.store, context.rig.clock)
        self._started_s = context.now_s
        self._health_in_s = 0
        self._revision: int | None = None
        self._state: str | None = None

    @property
    def summary(self) -> str:
        """One line for the service manager, with nothing about the patient."""
        problem, alarms = self._rig.headset_problem, self._bedside.alarms.active.values()
        doing = "testing" if self._context.part(Examiner).run else "monitoring"
        names = ", ".join(sorted({alarm.name for alarm in alarms if alarm.kind == "technical"}))
        broker = "connected" if self._context.publisher.link.connected else "away"
        line = f"{f'no headset: {problem}' if problem else doing}; broker {broker}"
        return f"{line}; alarms: {names}" if names else line

    def each_second(self) -> None:
        """Publish `health` when it is due, or the state, an alarm or the results have changed."""
        holds = self._context.publisher.holdings
        revision = holds.revision if holds else None
        has_news = self._bedside.has_news or self._power.has_news or revision != self._revision
        before, self._state = self._state, self.status().state
        if self._health_in_s <= 0 or has_news or before != self._state:
            self._health_in_s, self._revision = _HEALTH_EVERY_S, revision
            self._bedside.has_news = self._power.has_news = False
            self._context.publisher.publish(self._health())
        self._health_in_s -= 1

    def whole_status(self) -> bytes:
        """What `eegd status` is told: status, health and the latest measurements."""
        stream, now_s = self._bedside.analysis, self._context.now_s
        fresh = stream if stream and stream.is_fresh(now_s) else None
        return msgspec.json.encode(
            {"device": self._context.config.device}
            | msgspec.structs.asdict(self._health())
            | msgspec.structs.asdict(self.status())
            | {"bands": fresh and fresh.bands, "aeeg": fresh and fresh.fresh_aeeg(now_s)}
            | {"impedance": self._impedance.last}
        )

    def status(self) -> Status:
        rig, listening, playing = self._rig, self._rig.eeg.device, self._rig.sound.device
        context, checks = self._context, self._checks
        is_busy = any(part.busy for part in context.parts if part is not self._impedance)
        testing = is_busy or context.publisher.pending.held > 0
        false_times = playing and playing.clock.false_times
        card_problem = f"false DAC times: {false_times}" if false_times else rig.sound.problem
        return msgspec.structs.replace(
            self._offline,
            state="no-headset" if rig.headset_problem else "testing" if testing else "monitoring",
            headset_problem=rig.headset_problem,
            rate_hz=listening.headset.info.rate_hz if listening else None,
            channels=listening.headset.info.eeg_names if listening else (),
            sound_card=playing.card.name if playing else None,
            sound_card_problem=card_problem,
            calibration=self._calibration.label(playing.card if playing else None, testing),
            checking=checks.run is not None,
            daily_check=checks.last,
            actions=self._actions,
            measures_impedance=self._impedance.is_possible,
            settings_revision=self._configurer.revision,
            settings_waiting=self._configurer.waiting,
            settings_problem=self._configurer.problem,
            update=self._orders.status,
        )

    def _health(self) -> Health:
        publisher, recorder, bedside = (
            self._context.publisher,
            self._context.recorder,
            self._bedside,
        )
        rig, listening, playing = self._rig, self._rig.eeg.device, self._rig.sound.device
        fits = (listening.clock.fit if listening else None, playing and playing.clock.latest_fit)
        drifts_ppm = [round(fit.drift_ppm, 1) if fit and fit.ready else None for fit in fits]
        space, power = recorder.space, self._power
        percent, minutes, source = power.battery
        resumable = bedside.periods.resumable(self._wall.wall_s())
        return Health(
            uptime_s=round(self._context.now_s - self._started_s, 1),
            state=self._state,
            alarms=list(bedside.alarms.active.values()),
            silenced=dict(bedside.alarms.silenced_s),
            period=bedside.period,
            watching=bedside.is_watching,
            vacant=bedside.periods.is_vacant,
            resumable=resumable.own.period if resumable else None,
            lost_samples=rig.lost_samples,
            underruns=rig.underruns,
            headset_drift_ppm=drifts_ppm[0],
            dac_drift_ppm=drifts_ppm[1],
            markers={o.name: MarkerHealth(**asdict(o.lateness())) for o in rig.marker_outputs},
            broker_connected=publisher.link.connected,
            broker_problem=publisher.link.problem,
            queued_messages=len(publisher.outbox),
            dropped_messages=publisher.outbox.dropped,
            outbox_mb=_mb(publisher.outbox.disk_bytes),
            recording=recorder.file_name,
            recordings_mb=_mb(space.recordings_bytes) if space else None,
            recordings_room_mb=_mb(space.room_bytes) if space else None,
            disk_free_mb=_mb(space.free_bytes) if space else None,
            disk_problem=recorder.problem,
            unstored_results=publisher.pending.held,
            clock_jumps=self._wall.jumps,
            clock_problem=self._wall.problem,
            temperature_c=host.temperature_c(),
            under_voltage=power.under_voltage,
            under_voltages=power.under_voltages,
            battery_percent=percent,
            battery_minutes=minutes,
            battery_source=source,
            charger=power.supply.charger,
            memory_mb=host.memory_mb(),
            holds=publisher.holdings,
            erasures=self._eraser.digest,
            retention=self._eraser.retention,
        )


def _mb(size_bytes: int) -> float:
    return round(size_bytes / 1e6, 1)
