"""A test under way: played live, or read from the markers of a replayed recording."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

from eegd.daemon.exam.cue_player import CuePlayer
from eegd.daemon.exam.guard import Guard
from eegd.daemon.exam.session import Session
from eegd.daemon.exam.study import StudySession
from eegd.devices.replay import Replay
from eegd.errors import EegdError
from eegd.hearing.recorded.notes import Logbook
from eegd.hearing.schedules.electrodes import ElectrodeCheck
from eegd.hearing.sound.stimuli import EARS
from eegd.hearing.trials import Interruption, Schedule, Side
from eegd.telemetry.messages import Phase, Result
from eegd.telemetry.topics import Message


class Run(Protocol):
    """What the daemon's loop needs of a test, a study or a replay that is under way."""

    @property
    def session(self) -> Session | StudySession: ...

    @property
    def state(self) -> Phase: ...

    def step(self) -> Sequence[Message]: ...

    def stop(self, interruption: Interruption) -> Sequence[Message]: ...


class LiveRun:
    """Plays a hearing test a step at a time, until each ear has its result."""

    def __init__(
        self,
        session: Session,
        schedule: Schedule,
        player: CuePlayer,
        guard: Guard,
        check: ElectrodeCheck | None,
        count_try: Callable[[Sequence[Side]], None],
    ) -> None:
        """The electrodes are checked, and then the try is counted, before the first sound."""
        self.session = session
        self.schedule = schedule
        self._player = player
        self._guard = guard
        self._check = check
        self._count_try = count_try
        self._is_prepared = not (check or session.setup.tries)

    @property
    def state(self) -> Phase:
        return "electrodes" if self._check else "paused" if self.schedule.paused else "testing"

    def step(self) -> list[Result]:
        if interruption := self._guard.lost_device():
            return self.stop(interruption)
        session = self.session
        if session.first_sample is None:
            return []
        if not self._is_prepared:
            return self._prepare()
        for _, placement in self._player.placed():
            for trial in self.schedule.placed(placement):
                session.add(trial)
        self._player.play(self.schedule.next_cue, self.schedule.period_frames)
        done = [
            ear for ear in EARS if ear in session.open_sides and self.schedule.has_finished(ear)
        ]
        if interruption := self._guard.volume_change(at_once=bool(done)):
            return self.stop(interruption)
        results = [
            result
            for ear in done
            if not session.analysis.awaits(ear)
            for result in session.conclude(ear, self.schedule.given_up.get(ear))
        ]
        if not session.open_sides:
            self._player.silence()
        return results

    def stop(self, interruption: Interruption) -> list[Result]:
        self._player.silence()
        if self._check:
            self._check.cancel()
        # An ear's own fault decides which of its findings stand, unless every level is in doubt.
        voids_all = interruption.cause == "uncalibrated"
        return self.session.abandon(interruption, {} if voids_all else self.schedule.given_up)

    def _prepare(self) -> list[Result]:
        if (found := self._check.step() if self._check else {}) is None:
            return []
        self._check, self._is_prepared = None, True
        records, given_up = self.session.ears, self.schedule.given_up
        for ear in EARS:
            if contact := found.get(ear):
                records[ear] = replace(records[ear], impedance_kohm=contact.impedance_kohm)
                if contact.problem:
                    given_up[ear] = Interruption("electrodes", contact.problem)
        try:
            self._count_try([ear for ear in records if ear not in given_up])
        except (OSError, EegdError) as error:
            return self.stop(Interruption("recording-failed", f"the try was not recorded: {error}"))
        return []


class ReplayRun:
    """Scores a replayed recording's trials. An ear ends at its response, or with its markers."""

    state: Phase = "testing"

    def __init__(self, session: Session, logbook: Logbook, replay: Replay) -> None:
        self.session = session
        self._trials = deque(logbook.trials)
        self._logbook = logbook
        self._replay = replay

    def step(self) -> list[Result]:
        session, analysis, ended = self.session, self.session.analysis, self._replay.ended
        verdicts = []
        while (
            self._trials and session.open_sides and (ended or analysis.can_score(self._trials[0]))
        ):
            trial = self._trials.popleft()
            if trial.side in session.open_sides:
                session.add(trial)
                if analysis.ears[trial.side].response == "present":
                    verdicts += session.conclude(trial.side)
        if not self._trials:
            analysis.finish()
            for side in list(session.open_sides):
                verdicts += session.conclude(side, self._logbook.record_of(side).interruption)
        return verdicts

    def stop(self, interruption: Interruption) -> list[Result]:
        return self.session.abandon(interruption)
