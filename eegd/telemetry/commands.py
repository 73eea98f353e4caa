"""The commands that the daemon takes, and its replies."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from eegd.hearing.protocols import DEFAULT_PROTOCOL, STUDIES, check_name, live_protocols
from eegd.hearing.trials import Side
from eegd.telemetry.bedside import Therapy
from eegd.telemetry.erasing import Receipt
from eegd.telemetry.holdings import Inventory
from eegd.telemetry.messages import MarkKind
from eegd.telemetry.topics import Command, Message, Word

MOST_PIECE_BYTES = 128 << 10
MOST_FILES = 1000

NewMarkKind: TypeAlias = Literal[MarkKind, Therapy]

TOLERATED_FIELDS = (
    "protocol", "patient", "ear", "level_db_hl", "level_dbfs", "alarm", "attended", "by", "period",
    "mark", "text", "ago_s", "recording", "offset", "length", "start_s", "seconds",
)  # fmt: skip
"""Released clients may send these with any action. A command ignores those that it lacks."""

_Startable: TypeAlias = Annotated[
    str, Meta(extra_json_schema={"enum": sorted([*live_protocols(), *STUDIES])})
]


class Piece(Struct, kw_only=True):
    """Part of a recording of `size` bytes: its bytes from `offset` on, or a stretch of it.

    A stretch is a BDF+ file: the header, and the records from `start_s` that last `seconds`.
    """

    recording: str
    size: int
    offset: int
    data: bytes
    start_s: float | None = None
    seconds: float | None = None
    recording_s: float | None = None


class RecordedFile(Struct, kw_only=True):
    """A continuous recording that lasts `seconds` at its nominal rate.

    `start` and `end` are on the device's present clock, whatever that showed at the time. With
    `follows`, no sample was lost since the file before.
    """

    recording: str
    start: float
    end: float
    seconds: float
    follows: bool


class Finding(Struct):
    """One of the doctor's checks. `result` is `ok`, `warn`, `fail` or `skip`."""

    check: str
    result: str
    detail: str
    fix: str | None


class Reply(Message, kw_only=True):
    """The answer to the command with this id. The id is null if the command had no usable one."""

    topic = "reply"
    queue = "states"

    id: str | None
    ok: bool
    error: str | None = None
    test_id: str | None = None
    piece: Piece | None = None
    files: list[RecordedFile] | None = None
    inventory: Inventory | None = None
    checks: list[Finding] | None = None
    log: list[str] | None = None
    receipts: list[Receipt] | None = None


class Start(Command, kw_only=True, tag="start"):
    """Start a test or a study.

    An infant audiogram plays loud pips only if `audiologist` names who answers for them, or if the
    command is local. It carries on the test that `resumes` names, or this patient's `latest`.
    """

    protocol: _Startable = DEFAULT_PROTOCOL
    patient: str | None = None
    ear: Side = "both"
    level_db_hl: float | None = None
    level_dbfs: float | None = None
    attended: bool = False
    audiologist: Word | None = None
    resumes: Word | None = None

    def __post_init__(self) -> None:
        check_name(self.protocol, [*live_protocols(), *STUDIES])


class Stop(Command, tag="stop"):
    """Stop the test or the daily check that is running."""


class Check(Command, tag="check"):
    """Run the daily check."""


class Watch(Command, tag="watch"):
    """Publish live traces for a while."""


class Silence(Command, kw_only=True, tag="silence"):
    """Silence one alarm, or all, for a short while."""

    alarm: str | None = None
    by: Word | None = None


class Acknowledge(Silence, tag="acknowledge"):
    """Record that someone has seen one alarm, or all, and silence it until its reminder."""


class Discharge(Command, kw_only=True, tag="discharge"):
    """End the monitoring period. If `period` is given, it must be the present one."""

    period: Word | None = None
    by: Word | None = None


class Admit(Command, kw_only=True, tag="admit"):
    """Begin a patient's monitoring period or, with `period`, say whose the present one is.

    If the present period is this patient's already, it goes on, unless `afresh` is set.
    """

    patient: str | None = None
    period: Word | None = None
    afresh: bool = False
    by: Word | None = None


class Correct(Command, kw_only=True, tag="correct"):
    """Correct the patient's id of the present period, or of the one that could be resumed.

    If `was` is given, it must be the id that the period has now.
    """

    patient: str | None = None
    period: Word | None = None
    was: str | None = None
    by: Word | None = None


class Resume(Command, kw_only=True, tag="resume"):
    """Take up the last patient's period again. If `period` is given, it must be that one."""

    period: Word | None = None
    by: Word | None = None


class MeasureImpedance(Command, kw_only=True, tag="impedance"):
    """Measure each electrode's impedance, which leaves a gap of four seconds in the EEG."""

    by: Word | None = None


class BatteryChanged(Command, kw_only=True, tag="battery-changed"):
    """Say that the power bank is a full one, so that its countdown starts again."""

    by: Word | None = None


class AddMark(Command, kw_only=True, tag="mark"):
    """Note something that happened at the bedside `ago_s` ago.

    A mark that is sent again with the same `mark_id`, as after a lost reply, is stored once.
    """

    mark: NewMarkKind | None = None
    mark_id: Word | None = None
    text: Annotated[str, Meta(max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")] = ""
    ago_s: Annotated[float, Meta(ge=0, le=604_800)] = 0.0
    period: Word | None = None
    by: Word | None = None


class Fetch(Command, kw_only=True, tag="fetch"):
    """Send a `Piece` of a recording: `length` bytes from `offset`, or `seconds` from `start_s`."""

    is_answered_later = True

    recording: Word | None = None
    offset: Annotated[int, Meta(ge=0)] = 0
    length: Annotated[int, Meta(ge=1, le=MOST_PIECE_BYTES)] | None = None
    start_s: Annotated[float, Meta(ge=0)] | None = None
    seconds: Annotated[float, Meta(gt=0, le=3600)] | None = None


class Find(Command, kw_only=True, tag="find"):
    """List a period's recordings, by default the present one's, that touch `start` to `end`."""

    is_answered_later = True

    period: Word | None = None
    start: float | None = None
    end: float | None = None
