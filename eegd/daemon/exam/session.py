"""One test's recording and analysis, kept in step so that the file gives the same verdicts."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from eegd.disk import Disk, Writes
from eegd.formats.bdf_writer import BdfWriter
from eegd.hearing.analysis import Analysis
from eegd.hearing.recorded.notes import end_event, note_event, setup_event, trial_events
from eegd.hearing.sound.stimuli import Ear
from eegd.hearing.trials import EarRecord, Interruption, Setup, Side, Trial
from eegd.signal.blocks import Block, StreamInfo
from eegd.telemetry.compose import progress_of
from eegd.telemetry.messages import Phase, Progress, Result
from eegd.telemetry.results import results_for

CUT_SHORT = Interruption(
    "cut-short", "eegd was killed or lost power during the test; its recording shows how far it got"
)


class Session:
    """Records one hearing test, analyses it as it comes, and gives each ear's result."""

    def __init__(self, setup: Setup, info: StreamInfo, folder: Path, disk: Disk) -> None:
        self.setup = setup
        self.test_id = setup.test_id
        self.open_sides = list(setup.sides)
        """The ears that have no verdict yet."""
        self.first_sample: int | None = None
        """The headset's number for the recording's sample 0."""
        self.analysis = Analysis(info, setup)
        self.ears = {side: EarRecord(side) for side in setup.sides}
        """Replace an ear's record with what is learned, until that ear is concluded."""
        self._rate_hz = info.rate_hz
        started = datetime.fromtimestamp(setup.started or 0)
        self._writer = BdfWriter(folder / f"{self.test_id}.bdf", info, started, Writes(disk))
        self._writer.annotate(setup_event(setup))

    @property
    def is_open(self) -> bool:
        return bool(self.open_sides)

    @property
    def seconds(self) -> float:
        """How long the recording is so far."""
        return self._writer.samples / self._rate_hz

    def note(self, kind: str, content: object) -> None:
        """Annotate the present moment of the recording."""
        self._writer.annotate(note_event(max(0, self._writer.samples - 1), kind, content))

    def feed(self, block: Block) -> None:
        """Raises `OSError` if the recording cannot be written."""
        if self.first_sample is None:
            self.first_sample = block.first_sample
        self.analysis.feed(self._writer.write(block.uv))

    def add(self, trial: Trial) -> None:
        """Take a trial whose slots are numbered as the headset's samples."""
        first = self.first_sample or 0
        trial = replace(trial, slots=tuple(slot - first for slot in trial.slots))
        for event in trial_events(trial):
            self._writer.annotate(event)
        self.analysis.add(trial)

    def progress(self, state: Phase) -> list[Progress]:
        """One message for each undecided ear that has had stimuli, or else for the first."""
        findings = [self.analysis.ears[side].finding() for side in self.open_sides]
        begun = [finding for finding in findings if finding.presented] or findings[:1]
        return [progress_of(finding, self.setup, state) for finding in begun]

    def conclude(self, side: Side, interruption: Interruption | None = None) -> list[Result]:
        """End one ear's test. The recording is complete when the last result is returned."""
        self.open_sides.remove(side)
        self.ears[side] = record = replace(self.ears[side], interruption=interruption)
        self._writer.annotate(end_event(max(0, self._writer.samples - 1), record))
        if not self.open_sides:
            with contextlib.suppress(OSError):  # The verdict matters more than the last second.
                self._writer.close()
        if self.setup.declaration.finds_thresholds:
            return [] if self.open_sides else self._results(self.ears.values())
        return self._results([record])

    def if_cut_short(self) -> list[Result]:
        """The results to give if the daemon dies. Ask before any EEG is fed."""
        return self._results(EarRecord(side, CUT_SHORT) for side in self.setup.sides)

    def abandon(
        self, interruption: Interruption, given_up: Mapping[Ear, Interruption] | None = None
    ) -> list[Result]:
        """End every open ear. One in `given_up` had already failed, and keeps that cause."""
        self.analysis.finish()
        causes = dict.fromkeys(self.open_sides, interruption)
        causes.update((ear, own) for ear, own in (given_up or {}).items() if ear in causes)
        return [each for side, cause in causes.items() for each in self.conclude(side, cause)]

    def _results(self, records: Iterable[EarRecord]) -> list[Result]:
        ears = [(self.analysis.ears[record.ear].finding(), record) for record in records]
        return results_for(ears, self.setup, self._writer.path.name)
