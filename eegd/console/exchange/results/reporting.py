"""Works out what the hospital should hold of each newborn screen, from the baby's record."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, cast

import msgspec
from sqlalchemy import Connection, select

from eegd.console.exchange.feed.told import name_parts
from eegd.console.exchange.results.report import EarOutcome, EarReport, Report
from eegd.console.programme.pathway import Standing, false_pass_bound, is_surely_after, standing_of
from eegd.console.programme.record import EARS, Attempt
from eegd.console.programme.register import Baby
from eegd.console.programme.tries import WORST_FIRST
from eegd.console.storage import tables
from eegd.hearing.protocols import newborn_screens

OTHER_EAR_S = 30.0
"""How long half a test waits for the other ear. A device sends both together, as the test ends."""

MOVED = "it does not belong to this patient's record"

IsFiledAfter: TypeAlias = Callable[[str, Attempt, Attempt], bool]
"""Given a patient, a pass and a later refer: whether the queue has the pass behind the refer."""

_LONGEST_REASON = 500
_NO_RESULT: dict[EarOutcome, str] = {
    "untested": "This ear was not part of this test.",
    "awaited": "No result has come for this ear. If one comes, a correction follows.",
}

_results, _admissions, _moves = tables.results, tables.admissions, tables.moves


@dataclass(frozen=True)
class Wanted:
    """A test's report, and whether it may go out."""

    report: Report
    arrival: int
    """The id of the test's newest result."""
    doubt: str | None
    """Why the hospital should hold nothing of it, if so."""
    ready_s: float
    """Until this time it waits for the other ear."""


class _Evidence(msgspec.Struct):
    """The fields of a verdict that a report quotes."""

    outcome: str
    ear: str
    reason: str
    p_value: float
    software_version: str


def wanted_of(
    connection: Connection, babies: Sequence[Baby], is_filed_after: IsFiledAfter
) -> Iterator[Wanted]:
    """Each newborn screen in these records, in the order of arrival. None is simulated."""
    real = [baby for baby in babies if not baby.simulated]
    ids = [baby.id for baby in real]
    stored = select(*_results.c["baby_id", "device", "test_id", "payload"]).where(
        _results.c.baby_id.in_(ids),
        _results.c.protocol.in_(newborn_screens()),
    )
    verdicts = defaultdict(list)
    for row in connection.execute(stored.order_by(_results.c.id)):
        verdicts[tuple(row[:3])].append(msgspec.json.decode(row.payload, type=_Evidence))
    admitted = select(*_admissions.c["baby_id", "told"]).where(_admissions.c.baby_id.in_(ids))
    facts = {row.baby_id: row.told for row in connection.execute(admitted)}
    moves = select(_moves).where(_moves.c.to_baby.in_(ids)).order_by(_moves.c.id)
    moved_s = {(row.device, row.test_id): row.at_s for row in connection.execute(moves)}
    tests = [(baby, test) for baby in real for test in baby.record.attempts]
    for baby, test in sorted(tests, key=lambda pair: pair[1].first.arrival):
        is_overtaken = _is_overtaken(baby, test, moved_s, is_filed_after)
        report = _report(baby, test, verdicts[baby.id, test.device, test.test_id], is_overtaken)
        report = replace(report, name_parts=name_parts(facts.get(baby.id), report.name))
        is_half = any(ear.outcome == "awaited" for ear in report.ears.values())
        ready_s = test.last.heard_s + OTHER_EAR_S if is_half else 0.0
        yield Wanted(report, test.last.arrival, _doubt(test), ready_s)


def withdrawal_of(report: Report, why: str) -> Report:
    """What takes a report back. It names no other baby."""
    return replace(
        report,
        outcome="withdrawn",
        ears=dict.fromkeys(EARS, EarReport("untested")),
        risks=(),
        notes=(f"This result is withdrawn: {why}. Do not count it as this patient's screen.",),
        is_correction=True,
    )


def _doubt(test: Attempt) -> str | None:
    if test.is_set_aside and test.outcome != "refer":
        return "its device was revoked"
    if test.unconfirmed_site:
        return "it was made at another site, and has yet to be confirmed as this baby's"
    return None


def _report(baby: Baby, test: Attempt, verdicts: Sequence[_Evidence], is_overtaken: bool) -> Report:
    outcome: Any = test.outcome
    details, notes = baby.record.details, []
    later = _tests_after(baby, test)
    then = _standing_after(baby, test, later)
    if outcome == "pass" and not then.has_passed:
        outcome = "refer" if then.is_referred else "incomplete"
        notes.append(f"This test does not clear the baby, since {then.why}.")
    elif is_overtaken:
        outcome, then = "incomplete", baby.standing
        notes.append("This test does not clear the baby, since an ear referred in a later one.")
    if test.is_set_aside:
        notes.append("Its device was revoked, so only a refer counts.")
    # A later pass may yet be withdrawn, so an earlier refer does not speak of it.
    standing = then if later else baby.standing
    notes.append(f"Next step after this test: {standing.step or 'None'} ({standing.why}).")
    return Report(
        device=test.device,
        test_id=test.test_id,
        patient=baby.patient,
        name=details.name,
        birth_date=details.birth_date,
        risks=details.risks,
        at_s=test.at_s,
        screener=test.screener,
        software_version=verdicts[0].software_version,
        ears={ear: _ear(baby, test, ear, verdicts) for ear in EARS},
        outcome=outcome,
        notes=tuple(notes),
    )


def _tests_after(baby: Baby, test: Attempt) -> list[Attempt]:
    return [e for e in baby.record.attempts if e is not test and is_surely_after(e, test)]


def _is_overtaken(
    baby: Baby,
    test: Attempt,
    moved_s: Mapping[tuple[str, str], float],
    is_filed_after: IsFiledAfter,
) -> bool:
    """Whether a pass joined the record or the queue after a later refer, which still stands.

    It is then filed after that refer, and a receiver may show only what it filed last.
    """

    def joined(own: Attempt) -> tuple[float, int]:
        return moved_s.get((own.device, own.test_id), own.last.heard_s), own.last.arrival

    if test.outcome != "pass" or baby.standing.has_passed:
        return False
    refers = (each for each in _tests_after(baby, test) if each.outcome == "refer")
    return any(joined(e) < joined(test) or is_filed_after(baby.patient, test, e) for e in refers)


def _standing_after(baby: Baby, test: Attempt, later: Sequence[Attempt]) -> Standing:
    """Where the screens left the baby after this test, by all that may have come before it.

    A later test has a report of its own, and does not rewrite this one.
    """
    record = baby.record
    so_far = replace(
        record,
        attempts=tuple(each for each in record.attempts if each not in later),
        missing=tuple(each for each in record.missing if each.at_s <= test.at_s),
        entries=tuple(each for each in record.entries if each.kind == "write-off"),
        was_referred=record.was_referred and not any(each.has_failed for each in later),
        audiograms=(),
    )
    return standing_of(so_far, baby.rules)


def _ear(baby: Baby, test: Attempt, ear: str, verdicts: Sequence[_Evidence]) -> EarReport:
    """The worst that is known of an ear. A verdict on both ears at once can pass neither."""
    known = [test.ears[part] for part in (ear, "both") if part in test.ears]
    if not known:
        absent: EarOutcome = "untested" if test.asked and ear not in test.asked else "awaited"
        return EarReport(absent, _NO_RESULT[absent])
    outcome = min(known, key=WORST_FIRST.index)
    if outcome == "pass" and ear not in test.ears:
        return EarReport("incomplete", "The ears were tested together, so neither has a result.")
    own = (each for each in verdicts if each.ear in (ear, "both"))
    verdict = min(own, key=lambda each: WORST_FIRST.index(each.outcome))
    if verdict.outcome != outcome:
        return EarReport("incomplete", "This ear's result is set aside.")
    evidence = f"{verdict.reason[:1].upper()}{verdict.reason[1:_LONGEST_REASON]}."
    if outcome == "pass":
        bound = false_pass_bound(baby.standing.tries, ear)
        evidence += f" p = {verdict.p_value:.2g}."
        evidence += f" The chance of a false pass over all tries is at most {bound:g}."
    return EarReport(cast(EarOutcome, outcome), evidence)
