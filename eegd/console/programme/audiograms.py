"""Reads infant audiograms with their reviews, for pages and for babies' records."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import msgspec
from sqlalchemy import Connection, select

from eegd.console.programme.record import InfantTest
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.console.storage.results import IS_ASIDE
from eegd.console.storage.sites import Sites, sees_result
from eegd.hearing.protocols import PROTOCOLS
from eegd.reports.infant_review import UNREVIEWED, InfantReview, is_at, reviewed_points, shows_loss
from eegd.telemetry.infant import InfantAudiogram, InfantPoint
from eegd.telemetry.messages import Header

_AT_ONCE = 50

_results, _reviews = tables.results, tables.audiogram_reviews

IS_INFANT = _results.c.part == InfantAudiogram.topic


@dataclass(frozen=True)
class ReviewedAudiogram:
    """The device's audiogram, and the steps of its review, oldest first."""

    device: str
    header: Header
    result: InfantAudiogram
    row: Any
    """Its row of `results`."""
    steps: list[Any]
    """Rows of `audiogram_reviews`."""
    earlier: tuple["ReviewedAudiogram", ...] = ()
    """The visits that it carries on, as far as they have arrived. Only `find` reads them."""

    @property
    def key(self) -> tuple[str, str]:
        return self.device, self.result.test_id

    @property
    def review(self) -> InfantReview:
        if not self.steps:
            return UNREVIEWED
        return msgspec.json.decode(self.steps[-1].review, type=InfantReview)

    @property
    def points(self) -> list[InfantPoint]:
        return reviewed_points(self.result, self.review)


def babies_tests() -> list[str]:
    """The protocols whose results go into a baby's record."""
    return [name for name, own in PROTOCOLS.items() if own.screens_newborns or own.plays_pips]


def find(connection: Connection, device: str, test_id: str) -> ReviewedAudiogram | None:
    """One audiogram, with the waveforms of the runs that it took over from earlier visits."""
    is_device = _results.c.device == device
    if not (found := _load(connection, is_device & (_results.c.test_id == test_id))):
        return None
    result = found[0].result
    names = {each.from_test for point in result.points for each in point.levels} - {None}
    earlier = tuple(_load(connection, is_device & _results.c.test_id.in_(names))) if names else ()
    points = [_with_waveforms(point, earlier) for point in result.points]
    return replace(found[0], result=msgspec.structs.replace(result, points=points), earlier=earlier)


def batches(
    database: Database, after: int, sites: Sites = None
) -> Iterator[list[ReviewedAudiogram]]:
    """The audiograms whose results have an id over `after`, with no connection held between."""
    while True:
        with database.read() as connection:
            if not (
                found := _load(connection, (_results.c.id > after) & sees_result(sites), _AT_ONCE)
            ):
                return
        yield found
        after = found[-1].row.id


def of_tests(
    connection: Connection, tests: Sequence[tuple[str, str]]
) -> dict[tuple[str, str], ReviewedAudiogram]:
    """The audiograms of these devices and test ids, in that order."""
    found = _load(connection, _results.c.test_id.in_({test_id for _, test_id in tests}))
    first = {each.key: each for each in reversed(found)}
    return {test: first[test] for test in tests if test in first}


def in_records(connection: Connection, baby_ids: Collection[int]) -> dict[int, list[InfantTest]]:
    """What the pathway needs of each of these babies' audiograms, in the order of arrival."""
    found = defaultdict(list)
    for each in _load(connection, _results.c.baby_id.in_(baby_ids)):
        found[each.row.baby_id].append(_for_pathway(each))
    return found


def unsigned(connection: Connection, device: str) -> set[str]:
    """The ids of a device's infant audiograms whose review does not end with a signature."""
    made = select(_results.c.test_id).where(IS_INFANT, _results.c.device == device)
    steps = select(_reviews).filter_by(device=device).order_by(_reviews.c.at_s)
    last = {row.test_id: row.review for row in connection.execute(steps)}
    signed = {k for k, v in last.items() if msgspec.json.decode(v, type=InfantReview).signature}
    return set(connection.scalars(made)) - signed


def _load(connection: Connection, wanted: Any, limit: int | None = None) -> list[ReviewedAudiogram]:
    query = select(_results, IS_ASIDE.label("is_set_aside")).where(IS_INFANT, wanted)
    rows = connection.execute(query.order_by(_results.c.id).limit(limit)).all()
    steps = defaultdict(list)
    if rows:
        theirs = select(_reviews).where(_reviews.c.test_id.in_({row.test_id for row in rows}))
        for step in connection.execute(theirs.order_by(_reviews.c.at_s)):
            steps[step.device, step.test_id].append(step)
    return [
        ReviewedAudiogram(
            row.device,
            msgspec.json.decode(row.payload, type=Header),
            msgspec.json.decode(row.payload, type=InfantAudiogram),
            row,
            steps[row.device, row.test_id],
        )
        for row in rows
    ]


def _with_waveforms(point: InfantPoint, earlier: Collection[ReviewedAudiogram]) -> InfantPoint:
    runs = {
        (visit.result.test_id, each.level_db_nhl, each.response): each
        for visit in earlier
        for own in visit.result.points
        for each in own.levels
        if is_at(own, point)
    }
    levels = [
        msgspec.structs.replace(
            runs.get((each.from_test or "", each.level_db_nhl, each.response), each),
            from_test=each.from_test,
        )
        for each in point.levels
    ]
    return msgspec.structs.replace(point, levels=levels)


def _for_pathway(own: ReviewedAudiogram) -> InfantTest:
    row, last = own.row, own.steps[-1] if own.steps else None
    at_s = min(row.device_s, row.heard_s) if own.header.clock_synced else row.heard_s
    signature = own.review.signature
    return InfantTest(
        device=row.device,
        test_id=row.test_id,
        outcome=row.outcome,
        at_s=at_s,
        day=date.fromtimestamp(max(0, at_s)),
        arrival=row.id,
        after_entry=row.after_entry or 0,
        shows_loss=any(map(shows_loss, own.result.points)),
        review_steps=len(own.steps),
        loss_reviewed_s=last.at_s if last and last.shows_loss else None,
        signed_by=signature.by if signature else None,
        is_set_aside=row.is_set_aside,
    )
