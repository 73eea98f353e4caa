"""What a viewer may know of a baby: the id, the tests' results, and whether a step is owed.

Every page's values pass through `for_viewer`, so no template has to hide anything. A deadline
gives the birth date away, and most states tell of a diagnosis, a risk factor or a death. An infant
audiogram's thresholds are as good as a diagnosis.
"""

from dataclasses import replace
from datetime import date
from types import SimpleNamespace
from typing import Any, cast

import msgspec
from sqlalchemy import Row
from starlette.exceptions import HTTPException

from eegd.console.programme.lists import MILESTONES, Selection
from eegd.console.programme.pathway import STATES, STEPS, State
from eegd.console.programme.record import Record
from eegd.console.programme.register import Baby
from eegd.console.screens import Screen
from eegd.console.storage.results import StoredResult
from eegd.telemetry.infant import InfantAudiogram

_OF_SCREENS = ("screen", "rescreen", "waiting", "cleared", "no-baby")
_SHOWN_AS = {s: s if s in _OF_SCREENS else "follow-up" if s in STEPS else "ended" for s in STATES}

VIEWERS_STATES = {
    shown: tuple(state for state in STATES if _SHOWN_AS[state] == shown)
    for shown in _SHOWN_AS.values()
}
"""Each state that a viewer sees, and those for which it stands."""

VIEWERS_MILESTONES = {"screen": MILESTONES["screen"], "follow-up": VIEWERS_STATES["follow-up"]}

VIEWERS_GROUPS = ("screener", "device")

_OPEN_COLUMNS = ("id", "patient", "simulated", "left_ear", "right_ear", "tries")


def for_viewer(value: Any) -> Any:
    """A page's value, with every baby in it cut down to what a viewer may know."""
    if isinstance(value, Baby):
        return _baby(value)
    if isinstance(value, Screen):
        own = {name: for_viewer(getattr(value, name)) for name in ("baby", "audiogram", "stored")}
        return replace(value, **own)
    if isinstance(value, StoredResult):
        return replace(value, result=for_viewer(value.result))
    if isinstance(value, InfantAudiogram):
        reason = "a viewer does not see a baby's thresholds"
        return msgspec.structs.replace(value, points=[], ears=[], cause="", reason=reason)
    if isinstance(value, Row):
        return _row(value)
    if type(value) in (list, tuple):
        return type(value)(map(for_viewer, value))
    if type(value) is dict:
        return {key: for_viewer(own) for key, own in value.items()}
    return value


def viewers_selection(wanted: Selection) -> Selection:
    """Refuse a filter by which a viewer could work out what is hidden, and search by id alone."""
    if wanted.overdue or wanted.days:
        raise HTTPException(403, "a list by deadline or birth date needs the role screener")
    return replace(wanted, name="", by_deadline=False)


def _baby(baby: Baby) -> Baby:
    own, state = baby.record, cast(State, _SHOWN_AS[baby.standing.state])
    return replace(
        baby,
        record=Record(own.opened, attempts=own.attempts, missing=own.missing),
        standing=replace(
            baby.standing, state=state, why="", due=None, start=date.min, left_unscreened=None
        ),
        sheet_state=None,
        site="",
    )


def _row(row: Row[Any]) -> object:
    if "to_baby" in row._fields:
        return SimpleNamespace(**row._asdict() | {"reason": ""})
    if "details" in row._fields:
        blank = {"details": "{}", "due": None, "site": "", "sheet_state": None}
        blank |= {"left_unscreened": None, "merged_into": row.merged_into}
        shown = {name: getattr(row, name) for name in _OPEN_COLUMNS}
        return SimpleNamespace(state=_SHOWN_AS[row.state], **shown, **blank)
    return row
