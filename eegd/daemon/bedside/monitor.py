"""Publishes band power, the trend, alarms, periods and marks, and obeys the bedside's commands."""

import logging
import math
import secrets
from collections.abc import Iterable, Iterator
from dataclasses import asdict

from eegd.daemon.bedside import conditions
from eegd.daemon.bedside.alarms import Alarms, Change, Condition, SavedAlarms, technical
from eegd.daemon.bedside.analysis import SignalAnalysis
from eegd.daemon.bedside.buzzer import Buzzer
from eegd.daemon.bedside.coverage import Coverage, Watched
from eegd.daemon.bedside.marks import Marks
from eegd.daemon.bedside.periods import Periods, SavedPeriod
from eegd.daemon.bedside.seizures import SeizurePublisher
from eegd.daemon.control.local_socket import Client
from eegd.daemon.part import Context, Part
from eegd.daemon.power import PowerWatch
from eegd.daemon.storage.saved_state import SavedState
from eegd.errors import EegdError
from eegd.patients import checked_id
from eegd.signal.bedside.trend import Trend
from eegd.signal.blocks import Block, StreamInfo
from eegd.telemetry.bedside import Aeeg, Period, PeriodCause, Silenced
from eegd.telemetry.commands import (
    Acknowledge,
    AddMark,
    Admit,
    Correct,
    Discharge,
    Resume,
    Silence,
    Watch,
)
from eegd.telemetry.messages import ActiveAlarm, Alarm
from eegd.telemetry.topics import Command

WATCHED_S = 15.0
"""How long live traces are published after a `watch` command."""

_CHECK_PATIENT = "check-patient"
_GAP_LINGERS_S = 3
"""A channel's quality is that of the last two seconds, and is judged once a second."""

_log = logging.getLogger(__name__)


class BedsideMonitor(Part):
    """The daemon's unattended monitoring: it analyses the EEG, and raises and sounds alarms."""

    commands = (Acknowledge, Silence, Watch, AddMark, Admit, Correct, Discharge, Resume)

    def __init__(self, context: Context) -> None:
        """The last run's period and active alarms are published again, under the same ids."""
        self.analysis: SignalAnalysis | None = None
        self.has_news = False
        """Whether `health` is out of date. Whoever publishes that resets this."""
        hardware, store, disk = context.hardware, context.store, context.disk
        self._config = config = context.config
        self._clock = clock = hardware.clock
        self._rig, self._recorder = context.rig, context.recorder
        self._publish = context.publisher.publish
        self._watched_until_s = self._gap_until_s = -math.inf
        self._power = context.part(PowerWatch)
        self._marks = Marks(context)
        self._seizures = SeizurePublisher(context)
        self._buzzer = Buzzer(hardware.open_buzzer, clock) if hardware.open_buzzer else None
        self._saved_alarms = SavedState(store, disk, "alarms", SavedAlarms)
        self._saved_period = SavedState(store, disk, "period", SavedPeriod)
        saved = self._saved_alarms.stored
        self.alarms = Alarms(saved, config.alarms.clear_s)
        self._coverage = Coverage(config.alarms.bad_signal_s, saved.unjudged_s if saved else {})
        pause_s = config.bedside.new_period_after_s
        asked = self.alarms.active.get(_CHECK_PATIENT)
        was_in_doubt = asked is not None and not asked.acknowledged
        self.periods = Periods(
            self._saved_period.stored, pause_s, clock.wall_s(), clock.is_synced(), was_in_doubt
        )
        self._recorder.begin_period(self.period)
        self._publish_period()
        active = self.alarms.active.values()
        self._announce((a, "acknowledged" if a.acknowledged else "raised") for a in active)
        self._end_lapsed_period()

    @property
    def period(self) -> str:
        """The present period's id."""
        return self.periods.present.period

    @property
    def is_watching(self) -> bool:
        """Whether someone relies on it as a monitor, so that its going offline is an alarm."""
        config = self._config.alarms
        is_set_up = config.low_voltage_uv or config.bands or config.on_seizures
        return bool(is_set_up or self.periods.present.patient) and not self.periods.is_vacant

    @property
    def spare_s(self) -> float:
        # A batch may hold the last sample back, hence the 10 ms.
        return self.analysis.due_in_s + 0.01 if self.analysis and self._rig.eeg.device else math.inf

    def known_periods(self) -> list[Period]:
        """The present period, and then the last patient's if there is one."""
        own = self.periods.present
        known = [own, own.earlier.own] if own.earlier else [own]
        return [each.message(self._config.is_simulated) for each in known]

    def clock_jumped(self, jump_s: float) -> None:
        self.periods.allow_for_jump(jump_s, self._clock.wall_s())
        self.alarms.allow_for_jump(jump_s)
        self._recorder.note_time()

    def expect_gap(self, seconds: float) -> None:
        """The EEG is about to have a gap on purpose, which is no fault of the headset."""
        self._gap_until_s = self._now_s + seconds + _GAP_LINGERS_S

    def begin(self, info: StreamInfo) -> None:
        """Take a headset that has just been opened. If it is the same again, the trend goes on."""
        if self.analysis and self.analysis.info == info:
            self.analysis.reopen()
        else:
            self._seizures.end_all()
            self.analysis = SignalAnalysis(self._config, info)

    def feed(self, block: Block) -> None:
        assert self.analysis is not None
        now_s = self._now_s
        for message in self.analysis.feed(block, now_s, now_s < self._watched_until_s):
            if isinstance(message, Aeeg):
                self._take_seizures(self.analysis.trend)
                message.period = self.period
                message.recording, message.recording_s = self._recorder.position or (None, None)
            self._publish(message)

    def step(self) -> None:
        sounding = {alarm.kind for alarm in self.alarms.sounding()}
        if self._buzzer and self._buzzer.step(sounding) and sounding:
            self._silence(None, "button")

    def each_second(self) -> None:
        self._end_lapsed_period()
        wall_s, analysis = self._clock.wall_s(), self.analysis
        qualities = analysis.qualities(self._now_s).values() if analysis else ()
        self.periods.each_second("good" in qualities, wall_s, self._clock.is_synced())
        found = list(self._conditions(self._rig.headset_problem))
        seen = self._coverage.each_second(found, self.alarms.active)
        was_sounding = len(self.alarms.sounding())
        self._announce(self.alarms.each_second(seen, analysis is not None, wall_s))
        if self.periods.is_vacant:
            self.alarms.silence_technical()
        self.has_news |= len(self.alarms.sounding()) != was_sounding
        self._saved_period.keep(self.periods.present)
        self._marks.save()

    def obey(self, command: Command, client: Client | None) -> None:
        match command:
            case Watch():
                self._watched_until_s = self._now_s + WATCHED_S
            case Acknowledge():
                self._acknowledge(command.alarm, command.by)
            case Silence():
                self._silence(command.alarm, command.by)
            case AddMark():
                self._marks.add(command, self.periods.present)
            case Admit():
                self._admit(command)
            case Correct():
                self._correct(command)
            case Discharge() if command.period not in (None, self.period):
                raise EegdError("that monitoring period has ended")
            case Discharge():
                self._begin_period("discharge", None, command.by)
            case Resume():
                self._resume(command)

    def close(self) -> None:
        self._seizures.end_all()
        self._saved_alarms.close(self.alarms.saved(self._coverage.unjudged_s, is_last=True))
        self._saved_period.close(self.periods.exactly(self._clock.wall_s()))
        self._marks.close()
        if self._buzzer:
            self._buzzer.close()

    @property
    def _now_s(self) -> float:
        return self._clock.host_ns() / 1e9

    def _conditions(self, headset_problem: str | None) -> Iterator[Condition | Watched]:
        config, analysis, active = self._config.alarms, self.analysis, self.alarms.active
        yield technical("disk", self._recorder.problem)
        yield technical("disk-low", self._recorder.warning)
        yield technical("buzzer", self._buzzer.problem if self._buzzer else None)
        yield from self._power.conditions(self.periods.present.patient is not None, active)
        yield technical(_CHECK_PATIENT, self.periods.doubt)
        qualities = analysis.qualities(self._now_s) if analysis else {}
        is_missing = set(qualities.values()) <= {"gap"} and self._now_s > self._gap_until_s
        missing = "most samples are being lost" if is_missing else None
        yield technical("no-data", headset_problem or missing, config.no_data_s)
        if analysis is None:
            yield Watched(None, (), "there is no EEG")
            return
        yield from conditions.leads(config, qualities)
        yield from conditions.band_rules(config, analysis.bands, qualities, active)
        trend = analysis.fresh_trend(self._now_s)
        yield from conditions.traces(config, analysis.electrodes, trend, qualities, active)
        if config.on_seizures:
            yield conditions.seizure(trend, active.get(conditions.SEIZURE), qualities)

    def _take_seizures(self, trend: Trend | None) -> None:
        if trend and self._seizures.take(trend, self.period) and self._config.alarms.on_seizures:
            condition = conditions.seizure(trend, None, {})
            self._announce(self.alarms.renew(condition, self._clock.wall_s()))

    def _acknowledge(self, wanted: str | None, by: str | None) -> None:
        self._announce(self.alarms.acknowledge(wanted, by))
        alarms = self._quieten(wanted, self._config.alarms.reminder_s, by)
        if any(alarm.name == _CHECK_PATIENT for alarm in alarms):
            self.periods.confirm()

    def _silence(self, wanted: str | None, by: str | None) -> None:
        seconds = self._config.alarms.silence_s
        for alarm in self._quieten(wanted, seconds, by):
            silenced = Silenced(
                silence_id=secrets.token_hex(6),
                period=self.period,
                alarm_id=alarm.alarm_id,
                name=alarm.name,
                channel=alarm.channel,
                at=round(self._clock.wall_s(), 3),
                seconds=seconds,
                by=by,
                simulated=self._config.is_simulated,
            )
            self._publish(silenced)

    def _quieten(self, wanted: str | None, seconds: int, by: str | None) -> list[ActiveAlarm]:
        alarms = self.alarms.silence(wanted, seconds)
        self._recorder.note("silence", seconds=seconds, by=by)
        self.has_news = True
        return alarms

    def _admit(self, command: Admit) -> None:
        patient = checked_id(command.patient or "")
        goes_on = self.periods.present.belongs_to(patient) and not command.afresh
        if command.period or goes_on:
            period = command.period or self.period
            self.periods.name(period, patient, command.by, self._clock.wall_s())
            self._publish_period()
        else:
            self._begin_period("admit", patient, command.by)

    def _correct(self, command: Correct) -> None:
        own = self.periods.correct(command.period, command.patient or "", command.was, command.by)
        if own.period != self.period:
            self._publish(own.message(self._config.is_simulated))
        self._publish_period()  # A console takes the period that it heard last for the present one.

    def _resume(self, command: Resume) -> None:
        """The patient has not left, so every alarm of both periods is owed again."""
        if command.period == self.period and self.periods.present.resumed:
            return  # It was sent again, after a lost reply.
        earlier = self.periods.check_resumable(command.period, self._clock.wall_s())
        cleared = self._end_period()
        self.periods.resume(earlier, command.by, self._clock.wall_s())
        self._enter_period([*earlier.alarms, *cleared])

    def _end_lapsed_period(self) -> None:
        if self.periods.has_lapsed:
            self._begin_period("pause", None, None)

    def _begin_period(self, cause: PeriodCause, patient: str | None, by: str | None) -> None:
        """Nothing of the last patient goes on: no trend, no alarm, and not the recording's file."""
        cleared = self._end_period()
        own = [alarm for alarm in cleared if alarm.kind == "physiological"]
        self.periods.begin(cause, patient, by, self._clock.wall_s(), own)
        self._enter_period(alarm for alarm in cleared if alarm.kind == "technical")

    def _end_period(self) -> list[ActiveAlarm]:
        """End the trend, the seizures and the alarms. Returns the alarms that were active."""
        self._seizures.end_all()
        cleared = self.alarms.clear_all()
        self._announce(cleared, ended_with_period=True)
        if self.analysis:
            self.analysis.restart_trend()
        return [alarm for alarm, _ in cleared if alarm.name != _CHECK_PATIENT]

    def _enter_period(self, alarms: Iterable[ActiveAlarm]) -> None:
        self._recorder.begin_period(self.period)
        self._publish_period()
        self._announce(self.alarms.raise_again(alarms, self._clock.wall_s()))

    def _publish_period(self) -> None:
        self._saved_period.keep(self.periods.present)
        self._publish(self.periods.present.message(self._config.is_simulated))
        self.has_news = True

    def _announce(self, changes: Iterable[Change], ended_with_period: bool = False) -> None:
        for alarm, state in changes:
            message = Alarm(
                **asdict(alarm),
                state=state,
                period=self.period,
                ended_with_period=ended_with_period,
                simulated=self._config.is_simulated,
            )
            self._publish(message)
            self._recorder.note("alarm", name=alarm.name, channel=alarm.channel, state=state)
            self.has_news = True
            if alarm.kind == "technical":  # The others describe the patient.
                level = logging.WARNING if state == "raised" else logging.INFO
                extra = {"event": "alarm", "EEGD_ALARM": alarm.name}
                _log.log(level, "alarm %s %s: %s", alarm.name, state, alarm.detail, extra=extra)
        self._saved_alarms.keep(self.alarms.saved(self._coverage.unjudged_s))
