"""Saves a stretch of raw EEG as EDF+ or BDF+. Four days take many minutes, so a thread does it."""

import math
import re
import secrets
import shutil
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from eegd.console.bedside.events import BedsideEvent
from eegd.console.bedside.periods import StoredPeriod
from eegd.console.bedside.seizures import StoredSeizure
from eegd.errors import EegdError, os_errors
from eegd.formats.bdf_writer import Identity
from eegd.formats.convert import write_edf
from eegd.formats.recording import Recording
from eegd.signal.blocks import Event

KEPT_S = 3600
"""How long a finished file waits to be downloaded."""

_MOST_KEPT = 4
_MOST_NAME_CHARACTERS = 32


@dataclass
class Export:
    """One stretch that is being saved, or has been."""

    period: StoredPeriod
    span_s: tuple[float, float]
    kind: str
    """`edf` or `bdf`."""
    actor: str
    simulated: bool
    history: Sequence[BedsideEvent]
    seizures: Sequence[StoredSeizure]
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    fetched: float = 0.0
    """The share of the stretch that has come from the device."""
    path: Path | None = None
    warnings: list[str] = field(default_factory=list)
    problem: str | None = None
    cancelled: threading.Event = field(default_factory=threading.Event)
    done: threading.Event = field(default_factory=threading.Event)

    @property
    def file_name(self) -> str:
        names = (self.period.patient or "no-id", self.period.device)
        safe = (re.sub(r"[^\w-]+", "_", name)[:_MOST_NAME_CHARACTERS] for name in names)
        started = datetime.fromtimestamp(self.span_s[0])
        return f"eeg-{'-'.join(safe)}-{started:%Y%m%d-%H%M%S}.{self.kind}"

    def note_progress(self, share: float) -> None:
        self.fetched = share
        if self.cancelled.is_set():
            raise EegdError("it was stopped")


FetchInto = Callable[[Path, Callable[[float], None]], Recording]
"""Fetches the stretch into a folder, and tells how far it has come."""


class Exports:
    """Saves one stretch at a time, and keeps the last few files for an hour."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: dict[str, tuple[Export, Path]] = {}

    def start(self, export: Export, fetch_into: FetchInto, parent: Path) -> None:
        """Begin to save, in a new folder under `parent`. Raises `EegdError` if another is."""
        with self._lock:
            for other, _ in self._kept.values():
                if not other.done.is_set():
                    raise EegdError(f"{other.actor} is saving a stretch; try again when it is done")
            self._kept = dict(list(self._kept.items())[1 - _MOST_KEPT :])
            self._remove_strays(parent)
            self._kept[export.id] = (export, folder := parent / f"export-{export.id}")
        work = (export, fetch_into, folder)
        threading.Thread(target=self._run, args=work, name="export", daemon=True).start()

    def find(self, export_id: str) -> Export | None:
        with self._lock:
            return self._kept[export_id][0] if export_id in self._kept else None

    def forget(self, export_id: str) -> None:
        """Stop an export if it is running, and delete its file."""
        with self._lock:
            kept = self._kept.pop(export_id, None)
        if kept:
            kept[0].cancelled.set()
            shutil.rmtree(kept[1], ignore_errors=True)

    def forget_periods(self, periods: Collection[tuple[str, str]], parent: Path) -> None:
        """Delete the files of these devices' periods, and any under `parent` that is nobody's."""
        for export, _ in list(self._kept.values()):
            if (export.period.device, export.period.period) in periods:
                self.forget(export.id)
        with self._lock:
            self._remove_strays(parent)

    def close(self) -> None:
        for export_id in list(self._kept):
            self.forget(export_id)

    def _remove_strays(self, parent: Path) -> None:
        """That includes what a console left behind when it was killed."""
        for left in set(parent.glob("export-*")) - {own for _, own in self._kept.values()}:
            shutil.rmtree(left, ignore_errors=True)

    def _run(self, export: Export, fetch_into: FetchInto, folder: Path) -> None:
        pieces = folder / "pieces"
        try:
            with os_errors("the console cannot write the file"):
                pieces.mkdir(parents=True)
                _write(export, fetch_into(pieces, export.note_progress), folder / export.file_name)
        except EegdError as error:
            export.problem = str(error)
        finally:
            shutil.rmtree(pieces, ignore_errors=True)
            export.done.set()
        export.cancelled.wait(KEPT_S)
        self.forget(export.id)


def _write(export: Export, recording: Recording, path: Path) -> None:
    period, whose = export.period, "simulated patient" if export.simulated else "patient"
    # The header takes only ASCII, so the first annotation names both exactly.
    title = Event(0, f"EEG of {whose} {period.patient or '(no id)'} on device {period.device}")
    labelled = replace(recording, events=[title, *_annotations(export, recording)])
    identity = Identity(period.patient or "X", period.period, f"eegd {period.device}")
    sample_bytes = 2 if export.kind == "edf" else 3
    export.warnings = write_edf(labelled, path, sample_bytes, identity, for_reading=True)
    export.path = path


def _annotations(export: Export, recording: Recording) -> Iterator[Event]:
    """The marks, alarms and suspected seizures in order, cut to the stretch."""
    from_s, to_s = export.span_s
    spans = [(each.at_s, each.end_s(to_s), _event_label(each)) for each in export.history]
    spans += [(each.at_s, each.end_s, _seizure_label(each)) for each in export.seizures]
    assert recording.samples_at is not None
    for start_s, end_s, label in sorted(spans):
        edges = recording.samples_at(np.clip([start_s, end_s], from_s, to_s))
        start, end = np.clip(edges, 0, math.nextafter(recording.samples, 0)).tolist()
        yield Event(start, label, max(0, end - start))


def _event_label(event: BedsideEvent) -> str:
    name = f"Alarm {event.name}" if event.is_alarm else event.name
    if event.is_alarm and event.cleared_s is None:
        name += " (still active)" if event.is_active else " (end not known)"
    return f"{name}: {event.detail}" if event.detail else name


def _seizure_label(seizure: StoredSeizure) -> str:
    is_reviewed = seizure.state != "unreviewed"
    review = f"{seizure.state} by {seizure.reviews[-1].actor}" if is_reviewed else "not reviewed"
    return f"Suspected seizure at {seizure.trace}, flagged by eegd: {review}"
