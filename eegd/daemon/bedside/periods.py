"""Monitoring periods. Each belongs to one patient, and all that the bedside publishes names one."""

import secrets
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from eegd.devices import host
from eegd.errors import EegdError
from eegd.patients import checked_id, exact_id
from eegd.telemetry.bedside import Period, PeriodCause
from eegd.telemetry.messages import ActiveAlarm

_SAVED_STEP_S = 300
_OCCUPIED_AFTER_S = 120
"""A cot counts as empty from a discharge until there has been this much EEG again."""

_RESUMABLE_S = 12 * 3600
"""Long enough for a scan or an operation."""

_MISTAKEN_S = 600
"""Another patient's admission can be undone for this long."""

_TIME_AWAITED_S = 120
"""How long the network has to set the clock after the computer was switched on."""


@dataclass(frozen=True)
class SavedPeriod:
    """A period, as it survives a restart."""

    period: str
    patient: str | None
    started: float
    cause: PeriodCause
    by: str | None
    last_eeg: float | None = None
    """When the electrodes were last on a head. After a crash, it is up to five minutes early."""
    revision: int = 0
    corrected_from: str | None = None
    previous: str | None = None
    resumed: float | None = None
    earlier: "EndedPeriod | None" = None
    """The last patient's period, which could be resumed."""
    boot_id: str | None = None
    """The last boot in which a clock or a person vouched that the period goes on."""

    def belongs_to(self, patient: str | None) -> bool:
        if patient is None or self.patient is None:
            return False
        return exact_id(patient) == exact_id(self.patient)

    def message(self, simulated: bool) -> Period:
        return Period(
            period=self.period,
            patient=self.patient,
            started=round(self.started, 3),
            cause=self.cause,
            by=self.by,
            revision=self.revision,
            corrected_from=self.corrected_from,
            previous=self.previous,
            resumed=self.resumed,
            simulated=simulated,
        )


@dataclass(frozen=True)
class EndedPeriod:
    """A period that has ended, and the physiological alarms that were active then."""

    own: SavedPeriod
    ended: float
    alarms: tuple[ActiveAlarm, ...]


class Periods:
    """The present monitoring period, which a command or a long time without EEG ends.

    A step of the wall clock never ends one: a pause is counted in seconds that pass. Only the time
    for which the device was off has to come from the wall clock, as that is at the start.
    """

    def __init__(
        self,
        saved: SavedPeriod | None,
        longest_pause_s: int,
        wall_s: float,
        is_synced: bool,
        was_in_doubt: bool = False,
    ) -> None:
        self.present = own = saved or SavedPeriod(secrets.token_hex(8), None, wall_s, "start", None)
        self._longest_pause_s = longest_pause_s
        self._eeg_s = 0 if own.last_eeg is None else _OCCUPIED_AFTER_S
        self._away_s = wall_s - (own.last_eeg or own.resumed or own.started)
        """How long there had been no EEG when the daemon started, as far as the clock can tell."""
        self._pause_s = max(0, self._away_s)
        self._awaits_time = saved is not None and not is_synced
        self._began_in_this_run = saved is None
        self._saved_step_s = min(_SAVED_STEP_S, longest_pause_s / 6 or _SAVED_STEP_S)
        self._was_in_doubt = was_in_doubt
        self._boot_id = host.boot_id()
        self._untimed_s = 0
        """How long it has run without knowing for how long the computer was switched off."""
        if is_synced or own.boot_id is None:
            self._vouch_for_boot()

    @property
    def is_vacant(self) -> bool:
        return self.present.cause == "discharge" and self._eeg_s < _OCCUPIED_AFTER_S

    @property
    def has_lapsed(self) -> bool:
        """Whether EEG has been away for so long that the next may be another baby's."""
        return self._is_used and 0 < self._longest_pause_s < self._pause_s

    @property
    def doubt(self) -> str | None:
        """Why this may be another baby, if a wrong clock hid how long the device was off."""
        is_unknown = self._was_in_doubt or self._untimed_s >= _TIME_AWAITED_S
        may_be_long = is_unknown or self._longest_pause_s < abs(self._away_s)
        if not (self.present.patient and self._longest_pause_s and may_be_long):
            return None
        return (
            "the clock was wrong or not set at the start, so the device may have been off for "
            "long; check that this is still the same patient, and acknowledge"
        )

    def confirm(self) -> None:
        """A person has said whose the period is."""
        self._away_s, self._awaits_time, self._was_in_doubt = 0, False, False
        self._vouch_for_boot()

    def resumable(self, wall_s: float) -> EndedPeriod | None:
        """The last patient's period, if it is recent and no other patient has settled in."""
        own, earlier = self.present, self.present.earlier
        if earlier is None or wall_s - earlier.ended > _RESUMABLE_S:
            return None
        is_taken = own.patient is not None and not own.belongs_to(earlier.own.patient)
        return None if is_taken and wall_s - own.started > _MISTAKEN_S else earlier

    def each_second(self, has_eeg: bool, wall_s: float, is_synced: bool) -> None:
        if self.present.boot_id != self._boot_id:
            self._untimed_s += 1
            if is_synced:
                self._vouch_for_boot()
        self._pause_s = 0 if has_eeg else self._pause_s + 1
        self._eeg_s += has_eeg
        last_s = self.present.last_eeg
        is_due = last_s is None or abs(wall_s - last_s) >= self._saved_step_s
        if has_eeg and is_due and not self.is_vacant:
            self.present = replace(self.present, last_eeg=round(wall_s, 3))

    def exactly(self, wall_s: float) -> SavedPeriod:
        """The present period for the last save, so that a restart adds nothing to a pause."""
        if self.present.last_eeg is None:
            return self.present
        return replace(self.present, last_eeg=round(wall_s - self._pause_s, 3))

    def allow_for_jump(self, jump_s: float, wall_s: float) -> None:
        """Move the times that this run took from the wall clock before it was set."""
        own = self.present
        if self._awaits_time:
            self._away_s, self._awaits_time = self._away_s + jump_s, False
        if self._began_in_this_run:
            earlier = own.earlier and replace(own.earlier, ended=own.earlier.ended + jump_s)
            own = replace(own, started=own.started + jump_s, earlier=earlier)
        if self._is_used:  # Or else a restart would take the jump for a pause.
            own = replace(own, last_eeg=round(wall_s - self._pause_s, 3))
        self.present = own

    def begin(
        self,
        cause: PeriodCause,
        patient: str | None,
        by: str | None,
        wall_s: float,
        alarms: Iterable[ActiveAlarm],
    ) -> None:
        """End the present period, which had these physiological alarms, and begin another."""
        own, earlier = self.present, self.present.earlier
        # A second tap on Discharge, or the nameless EEG after the first, leaves the undo as it is.
        if own.patient or (self._is_used and not (earlier and earlier.own.patient)):
            earlier = EndedPeriod(replace(own, earlier=None), wall_s, tuple(alarms))
        new = SavedPeriod(secrets.token_hex(8), patient, round(wall_s, 3), cause, by)
        self.present = replace(new, previous=own.period, earlier=earlier)
        self._pause_s, self._eeg_s, self._began_in_this_run = 0, 0, True
        self.confirm()

    def check_resumable(self, period: str | None, wall_s: float) -> EndedPeriod:
        """The period to resume. Raises `EegdError` if there is none, or it is not this one."""
        earlier = self.resumable(wall_s)
        if earlier is None or period not in (None, earlier.own.period):
            raise EegdError(
                "only the last patient's period can be resumed, within 12 hours, and within 10 "
                "minutes of another patient's admission"
            )
        return earlier

    def resume(self, earlier: EndedPeriod, by: str | None, wall_s: float) -> None:
        now_s, revision = round(wall_s, 3), earlier.own.revision + 1
        changes = replace(earlier.own, resumed=now_s, last_eeg=now_s, corrected_from=None)
        self.present = replace(changes, revision=revision, by=by)
        self._pause_s, self._eeg_s, self._began_in_this_run = 0, _OCCUPIED_AFTER_S, False
        self.confirm()

    def name(self, period: str, patient: str, by: str | None, wall_s: float) -> None:
        """Say whose the present period is, if nobody has."""
        own, patient = self.present, checked_id(patient)
        if period != own.period:
            raise EegdError("that monitoring period has ended")
        if own.patient is None:
            own = replace(own, patient=patient, by=by, revision=own.revision + 1)
        elif not own.belongs_to(patient):
            raise EegdError("this monitoring period already belongs to a patient")
        self.present = replace(own, last_eeg=round(wall_s, 3))
        self._pause_s, self._eeg_s = 0, _OCCUPIED_AFTER_S
        self.confirm()

    def correct(
        self, period: str | None, patient: str, was: str | None, by: str | None
    ) -> SavedPeriod:
        """Correct the id of the present period or of the last patient's, and return that period."""
        own, earlier, patient = self.present, self.present.earlier, checked_id(patient)
        if earlier and period == earlier.own.period:
            corrected = _corrected(earlier.own, patient, was, by)
            self.present = replace(own, earlier=replace(earlier, own=corrected))
            return corrected
        if period not in (None, own.period):
            raise EegdError("the device no longer knows that monitoring period")
        self.present = _corrected(own, patient, was, by)
        return self.present

    def forget(self, erased: Collection[str], unnamed: Mapping[str, int]) -> None:
        """Forget the last patient's period if it was erased, and the ids that were.

        `unnamed` has, by period, the first revision whose patient is still right.
        """

        def left_of(own: SavedPeriod) -> SavedPeriod:
            if own.period not in unnamed:
                return own
            patient = own.patient if own.revision >= unnamed[own.period] else None
            return replace(own, patient=patient, corrected_from=None)

        earlier = self.present.earlier
        if earlier:
            own = earlier.own
            earlier = None if own.period in erased else replace(earlier, own=left_of(own))
        self.present = replace(left_of(self.present), earlier=earlier)

    def _vouch_for_boot(self) -> None:
        self.present, self._untimed_s = replace(self.present, boot_id=self._boot_id), 0

    @property
    def _is_used(self) -> bool:
        return self.present.patient is not None or self.present.last_eeg is not None


def _corrected(own: SavedPeriod, patient: str, was: str | None, by: str | None) -> SavedPeriod:
    if own.belongs_to(patient):  # It was sent again, after a lost reply.
        return own
    if own.patient is None:
        raise EegdError("that monitoring period has no patient to correct; admit one")
    if was is not None and not own.belongs_to(was):
        raise EegdError("the patient's id has been changed meanwhile; look at it again")
    return replace(
        own, patient=patient, corrected_from=own.patient, by=by, revision=own.revision + 1
    )
