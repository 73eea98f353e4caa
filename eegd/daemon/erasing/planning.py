"""Decides what an order erases of the data folder's contents. It does no I/O."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from eegd.daemon.control.finding import ContinuousFile
from eegd.daemon.erasing.contents import Contents, StoredTest, started_s
from eegd.daemon.erasing.deleting import EVERY_REVISION, Deletion
from eegd.patients import exact_id
from eegd.telemetry.erasing import Erase, Receipt, digest_of

_SLACK_S = 1.0
"""A period's first file begins with samples that are a little older than the period."""

_SLOWEST_PACE = 1.03
"""A headset's rate may be 2.5% off."""


@dataclass(frozen=True)
class Plan:
    """What to delete, and what to report. `patients` must never be stored."""

    deletion: Deletion
    receipt: Receipt
    patients: frozenset[str]


def plan(command: Erase, contents: Contents, is_later: Callable[[str, float | None], bool]) -> Plan:
    """`is_later` says whether a test or period, by its id and start, began after the order."""
    order, patients = command.order, _patients(command, contents)
    own_tests = {name for name, test in contents.tests.items() if test.patients & patients}
    own_periods = {name for name, own in contents.periods.items() if own[-1].patient in patients}
    kept = {name for name in own_tests if is_later(name, started_s(name))}
    kept |= {name for name in own_periods if is_later(name, contents.periods[name][-1].started)}
    kept -= {*order.tests, *order.periods, *order.spared}
    tests = (own_tests | set(order.tests)) - kept - set(order.spared)
    periods = (own_periods | set(order.periods)) - kept - set(order.spared)

    unnamed = dict.fromkeys((own_tests | own_periods) & set(order.spared), EVERY_REVISION)
    for name, revisions in contents.periods.items():
        ids = {each for own in revisions for each in (own.patient, own.corrected_from)}
        if ids & patients and name not in own_periods | periods:  # The id was corrected.
            unnamed[name] = revisions[-1].revision

    files = list(_continuous(contents, tests, periods, order.spared))
    found = {name: contents.tests[name] for name in sorted(tests & contents.tests.keys())}
    recorded = {_period_of(file, contents) for file in files}
    receipt = Receipt(
        order=replace(order, key=""),
        results=tuple(each for test in found.values() for each in test.outcomes.items()),
        tests=tuple(found),
        periods=tuple(sorted(periods & (contents.periods.keys() | recorded))),
        recordings=len(files) + sum(test.recording_s is not None for test in found.values()),
        unnamed=tuple(sorted(unnamed)),
        kept=tuple(sorted(kept)),
    )
    deletion = Deletion(
        why="erased",
        tests=frozenset(tests),
        periods=frozenset(periods),
        continuous=frozenset(file.path.name for file in files),
        unnamed=unnamed,
        tries=frozenset(tests | set(order.spared)),
    )
    return Plan(deletion, receipt, patients)


def _patients(command: Erase, contents: Contents) -> frozenset[str]:
    """The patient's id, in each spelling that the data folder has."""
    ids = {patient for test in contents.tests.values() for patient in test.patients}
    for revisions in contents.periods.values():
        ids |= {each for own in revisions for each in (own.patient, own.corrected_from) if each}
    order = command.order
    found = {each for each in ids if digest_of(order.key, each) in order.digests}
    if command.patient is not None:
        wanted = exact_id(command.patient)
        found |= {wanted, *(each for each in ids if exact_id(each) == wanted)}
    return frozenset(found)


def _continuous(
    contents: Contents, tests: set[str], periods: set[str], spared: Collection[str]
) -> Iterator[ContinuousFile]:
    """The periods' files, and those that ran during the tests unless they are another patient's."""
    spans_s = []
    for name in tests & (contents.tests.keys() | contents.deleted):
        if (start_s := started_s(name)) is not None:
            seconds = contents.tests.get(name, StoredTest()).recording_s or 0
            spans_s.append((start_s, start_s + _SLACK_S + _SLOWEST_PACE * seconds))
    others = {name for name, own in contents.periods.items() if own[-1].patient} | set(spared)
    for file in contents.continuous:
        period, from_s = _period_of(file, contents), file.start.started
        to_s = from_s + _SLACK_S + _SLOWEST_PACE * file.seconds
        holds_test = any(start_s < to_s and from_s < end_s for start_s, end_s in spans_s)
        if period in periods or (holds_test and period not in others):
            yield file


def _period_of(file: ContinuousFile, contents: Contents) -> str | None:
    """A file that names no period belongs to the last that had begun."""
    if file.start.period:
        return file.start.period
    starts = [(own[-1].started, name) for name, own in contents.periods.items()]
    begun = [each for each in starts if each[0] <= file.start.started + _SLACK_S]
    return max(begun)[1] if begun else None
