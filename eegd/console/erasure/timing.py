"""Judges whether a test or a period under an erased id began after the erasure.

An earlier one must not bring the baby back. A later one is a baby who is really being screened or
monitored, and must not vanish. A device's clock alone is often no evidence of which it is.
"""

from collections.abc import Collection
from typing import Any, Literal, TypeAlias

import msgspec
from sqlalchemy import Connection, select

from eegd.console.erasure.places import is_among
from eegd.console.erasure.subject import Subject
from eegd.console.storage import tables

When: TypeAlias = Literal["earlier", "later", "doubtful"]

_PROMPT_S = 10
"""Any clock is right to within this if its message arrives within this of the time it gives."""


class Dates(msgspec.Struct):
    """What a result or a period says of when it began and when it was sent."""

    time: float
    clock_synced: bool
    started: float | None = None


def by_the_clock(dates: Dates, heard_s: float, erased_s: float) -> When:
    late_s = heard_s - dates.time
    if late_s < -_PROMPT_S or not (dates.clock_synced or late_s < _PROMPT_S):
        return "doubtful"
    error_s = max(0, -late_s) if dates.clock_synced else _PROMPT_S
    if dates.started is not None and dates.started - error_s > erased_s:
        return "later"
    return "earlier" if (dates.started or dates.time) + error_s < erased_s else "doubtful"


def began_later(
    connection: Connection, subject: Subject, erased_s: float, gone: Collection[str]
) -> bool:
    """Whether anything but the tests that are `gone` shows this id in use since an erasure."""
    results, tests, entries = tables.results, tables.tests, tables.entries
    own = {each for each in subject.tests if each[1] not in gone}
    deeds: list[Any] = [
        select(tests.c.at_s).where(is_among(tests, "test_id", own), tests.c.at_s > erased_s),
        select(entries.c.at_s).where(
            entries.c.baby_id.in_(subject.baby_ids), entries.c.at_s > erased_s
        ),
    ]
    stored = connection.execute(select(results).where(is_among(results, "test_id", own))).all()
    return any(connection.execute(each.limit(1)).first() for each in deeds) or any(
        by_the_clock(msgspec.json.decode(row.payload, type=Dates), row.heard_s, erased_s) == "later"
        for row in stored
    )
