"""Records all EEG in rotating BDF+ files, for as long as the disk has room and answers."""

import contextlib
import json
import secrets
from collections import deque
from concurrent.futures import Future
from datetime import UTC, datetime
from functools import partial

from eegd.daemon.config.schema import Config
from eegd.daemon.storage.space import Space, continuous_files, survey
from eegd.daemon.storage.store import Store
from eegd.daemon.wall_clock import WallClock
from eegd.disk import Disk, Writes
from eegd.errors import EegdError
from eegd.formats.bdf_writer import BdfWriter, Encoding, mend_end
from eegd.signal.blocks import Event, Floats, StreamInfo

FORMAT_VERSION = 1

_SURVEY_EVERY_S = 10
_TIME_EVERY_S = 60
_ANNOTATION_BYTES = 1260
"""An annotation cannot span records. This holds a gap's, and a mark's whose text and author are
all in characters of four bytes."""

_MOST_WAITING_MARKS = 100


class Recorder:
    """Writes the continuous recording, and keeps track of the room that is left for it."""

    def __init__(self, config: Config, store: Store, disk: Disk, wall: WallClock) -> None:
        self.space: Space | None = None
        self.position: tuple[str, float] | None = None
        """The file that took the newest samples, and its length then in seconds."""
        self.run_id = secrets.token_hex(6)
        """The files of one run share a monotonic clock, whatever the wall clock did."""
        self._period: str | None = None
        self._follows = False
        self._marks: deque[str] = deque(maxlen=_MOST_WAITING_MARKS)
        self._rate_hz = 1.0
        self._written_s = 0.0
        self._config = config
        self._store = store
        self._disk = disk
        self._wall = wall
        self._writer: BdfWriter | None = None
        self._failure: str | None = None
        self._may_retry = True
        self._seconds = 0
        self._count = 0
        if earlier := continuous_files(store.continuous):
            self._count, last = earlier[-1]
            mend_end(last)
        self._count = max(self._count, store.retired_count("continuous"))
        self._survey: Future[Space] | None = None
        with contextlib.suppress(OSError):
            self.space = survey(store, config.recording)

    @property
    def file_name(self) -> str | None:
        return self._writer.path.name if self._writer else None

    @property
    def problem(self) -> str | None:
        """Why something that should be stored is not."""
        if self.space and self.space.is_full:
            full = f"the room for recordings is used up ({self.space})"
            is_continuous = self._config.recording.continuous
            return f"{full}; continuous recording has stopped" if is_continuous else full
        return self._disk.problem or self._failure

    @property
    def warning(self) -> str | None:
        """Advice for when room is low and nothing will be deleted to make more."""
        if self.space and self.space.is_low and self._config.recording.when_full == "stop":
            return f"recordings take {self.space}; move some away"
        return None

    def write(self, info: StreamInfo, uv: Floats) -> None:
        """Append samples, starting a new file when one is full with no sample lost between them."""
        self.position, self._rate_hz, self._written_s = None, info.rate_hz, self._wall.host_s()
        try:
            while uv.shape[1] and (writer := self._writer or self._open(info, uv.shape[1])):
                room = writer.whole_records(60 * self._config.recording.file_minutes)
                room -= writer.samples
                writer.write(uv[:, :room])
                self.position = (writer.path.name, round(writer.samples / info.rate_hz, 3))
                if uv.shape[1] >= room:
                    self.close()
                    self._follows = True
                uv = uv[:, room:]
        except (OSError, EegdError) as error:
            why = getattr(error, "strerror", None) or error
            self._writer, self._may_retry = None, False
            self._failure = f"the recording cannot be written: {why}".lower()

    def note(self, kind: str, ago_s: float = 0, lasted_s: float = 0, /, **fields: object) -> None:
        """Annotate what began `ago_s` ago, or else the start of the file, if one is open."""
        if self._writer:
            first = self._writer.samples - ago_s * self._rate_hz
            samples = max(0, lasted_s * self._rate_hz + min(0, first))
            self._writer.annotate(Event(max(0, first), _annotation(kind, fields), samples))

    def note_time(self) -> None:
        """Note the newest sample's time. A headset's rate may be 2.5% off: 90 s in an hour."""
        if (ago_s := self._wall.host_s() - self._written_s) < 1:
            wall_s = self._wall.wall_s() - ago_s
            self.note("time", wall=round(wall_s, 3), host=round(self._written_s, 3))

    def mark(self, ago_s: float, **fields: object) -> None:
        """Annotate a person's mark. While nothing is being recorded, it waits for the next file."""
        if self._writer:
            self.note("mark", ago_s, **fields)
        else:
            self._marks.append(_annotation("mark", fields))

    def begin_period(self, period: str) -> None:
        """End the present file, so that none holds the EEG or the marks of two patients."""
        self.close()
        self._marks.clear()
        self._period = period

    def each_second(self) -> None:
        self._seconds += 1
        if self._survey and self._survey.done():
            done, self._survey = self._survey, None
            if done.exception() is None:
                self.space, self._may_retry = done.result(), True
                self._failure = self._failure if self._disk.problem else None
        if self._survey is None and self._seconds % _SURVEY_EVERY_S == 0:
            self._survey = self._disk.submit(partial(survey, self._store, self._config.recording))
        if self.space and self.space.is_full:
            self.close()
        if self._seconds % _TIME_EVERY_S == 0:
            self.note_time()

    def close(self) -> None:
        """End the present file. The next samples begin another."""
        writer, self._writer, self._follows = self._writer, None, False
        if writer:
            with contextlib.suppress(OSError):  # The disk has noted its problem.
                writer.close()

    def _open(self, info: StreamInfo, waiting_samples: int) -> BdfWriter | None:
        has_room = self.space is None or not self.space.is_full
        if not (self._config.recording.continuous and self._may_retry and has_room):
            return None
        self._count += 1
        waiting_s = waiting_samples / info.rate_hz
        started_s = self._wall.wall_s() - waiting_s
        name = f"{self._count:06}-{datetime.fromtimestamp(started_s, UTC):%Y%m%dT%H%M%SZ}.bdf"
        path, started = self._store.continuous / name, datetime.fromtimestamp(started_s)
        encoding = Encoding.for_amplifier(info, _ANNOTATION_BYTES, most_gaps=8)
        self._writer = BdfWriter(path, info, started, Writes(self._disk), encoding)
        self.note(
            "continuous",
            version=FORMAT_VERSION,
            started=round(started_s, 3),
            clock_synced=self._wall.is_synced(),
            simulated=self._config.is_simulated,
            period=self._period,
            run=self.run_id,
            host=round(self._wall.host_s() - waiting_s, 3),
            follows=self._follows,
        )
        self._follows = False
        while self._marks:
            self._writer.annotate(Event(0, self._marks.popleft()))
        return self._writer


def _annotation(kind: str, fields: dict[str, object]) -> str:
    return f"eegd:{kind} {json.dumps(fields, separators=(',', ':'), ensure_ascii=False)}"
