"""The pathway: one pure function from a baby's record to the baby's state and next step.

Every page, sheet, list and export takes its answer from `standing_of`. If a baby's results are
unclear, the baby stays on the due list.
"""

import calendar
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated, Literal, TypeAlias, get_args

from msgspec import Meta, Struct

from eegd.console.programme.record import (
    EARS,
    REPEATED_RISKS,
    URGENT_RISKS,
    Attempt,
    Details,
    Entry,
    InfantTest,
    MissingTry,
    Record,
    RiskAdded,
)
from eegd.patients import VISIT_S

State: TypeAlias = Literal[
    "screen", "rescreen", "audiologist", "intervention", "review", "waiting",
    "cleared", "normal-hearing", "supported", "declined", "moved", "died", "closed", "no-baby",
]  # fmt: skip

STATES: tuple[State, ...] = get_args(State)

PASSED: tuple[State, ...] = ("cleared", "review")
"""The states in which a screen's pass counts, whether or not a later review is owed."""

STEPS: dict[State, str] = {
    "screen": "Screen both ears",
    "rescreen": "Screen both ears again, in one test",
    "audiologist": "Refer to an audiologist",
    "intervention": "Begin early intervention",
    "review": "Book a hearing review with an audiologist",
    "waiting": "Get the missing result from its device",
}
"""The states in which a step is owed, and that step."""

_ENDINGS: dict[str, tuple[State, str]] = {
    "declined": ("declined", "the parents declined"),
    "moved": ("moved", "the family has moved away"),
    "closed": ("closed", "the record was closed by hand"),
    "no-baby": ("no-baby", "the id was entered by mistake"),
    "duplicate": ("no-baby", "this baby has another record"),
}
_BEYOND_SCREENS: tuple[State, ...] = ("audiologist", "intervention", "supported", "died")
_Months: TypeAlias = Annotated[int, Meta(ge=1, le=36)]


class Rules(Struct, frozen=True, forbid_unknown_fields=True):
    """The choices that a programme makes for itself."""

    refers: Annotated[int, Meta(ge=1, le=3)] = 2
    """After this many tests with a refer, an audiologist is owed."""
    intensive_care_refers: Annotated[int, Meta(ge=1, le=3)] = 1
    """The same for a baby who has been in intensive care."""
    failed_tries: Annotated[int, Meta(ge=1, le=10)] = 4
    """The same after this many tries that did not pass both ears, for whatever reason."""
    tries_per_visit: Annotated[int, Meta(ge=1, le=5)] = 2
    youngest_weeks: Annotated[int, Meta(ge=30, le=40)] = 34
    """A baby who was born earlier is due each step from this gestational age, not from birth."""
    screen_months: _Months = 1
    diagnosis_months: _Months = 3
    intervention_months: _Months = 6
    review_months: _Months = 9
    """When a baby who passed with a risk factor is due a review."""
    urgent_review_months: _Months = 3
    repeat_review_months: _Months = 12
    """How long after one review the next is due, for a risk in `REPEATED_RISKS`."""
    last_review_years: Annotated[int, Meta(ge=1, le=10)] = 5
    """Those reviews end with the first at this age or later."""


@dataclass(frozen=True)
class Standing:
    """Where a baby stands on the pathway."""

    state: State
    why: str
    """A clause for staff."""
    due: date | None
    """The last day for the step that is owed, if one is."""
    start: date
    """The day from which deadlines count. Without a birth date, it is the first day on record."""
    ears: dict[str, str]
    """Each ear's outcome, `untested` or `waiting`, in the one test that decides. None is pooled."""
    tested: date | None
    """The day of that test."""
    tries: tuple[Attempt, ...]
    """The tests in which a sound was played, on any device, oldest first."""
    missing: tuple[MissingTry, ...]
    """The tries whose results are still awaited. Each withholds a clearance."""
    all_tries: tuple[Attempt | MissingTry, ...]
    """Every try, oldest first, also those without a result. The limits count these."""
    false_pass_bound: float
    """The most that the chance can be that a deaf ear has passed in any of those."""
    next_visit_s: float
    """Until this time, the baby has had all the tries of one visit."""
    is_referred: bool
    """Whether the screens call for an audiologist, whatever has happened since."""
    awaits_last_try: bool
    """Whether the missing results may prove to be the last tries that the rules allow."""
    left_unscreened: date | None = None
    """The day of discharge, while the baby is owed a screen and no test has passed or referred."""

    @property
    def cleared(self) -> bool:
        return self.state == "cleared"

    @property
    def has_passed(self) -> bool:
        return self.state in PASSED

    @property
    def step(self) -> str | None:
        return STEPS.get(self.state)

    @property
    def takes_screens(self) -> bool:
        """Whether another screen could change anything. It cannot stand in for an audiologist."""
        return not self.is_referred and self.state not in _BEYOND_SCREENS

    def allows_screen(self, now_s: float) -> bool:
        return self.takes_screens and not self.awaits_last_try and now_s >= self.next_visit_s


def standing_of(record: Record, rules: Rules) -> Standing:
    """A baby's state and next step. The order of the record's tests and entries does not matter."""
    attempts = sorted(record.attempts, key=lambda each: (each.at_s, each.last.arrival))
    in_force = sorted((e for e in record.entries if not e.withdrawn_by), key=_by_day)
    entries = [each for each in in_force if each.kind not in ("comment", "write-off")]
    entries = [each for each in entries if not record.is_groundless(each)]
    tries = tuple(each for each in attempts if each.is_try)
    written_off = {each.missing_try for each in in_force}
    missing = tuple(each for each in record.missing if each.key not in written_off)
    failed = {f"{each.device}/{each.test_id}" for each in attempts if each.has_failed}
    failed |= {each.key for each in record.missing if each not in missing}
    referral = _why_referred(record, len(failed), rules)
    start = _start(record, attempts, rules)

    state, why, deciding = _after_screens(attempts, referral)
    review_due = _review_due(record, entries, state, start, rules)
    state, why = _after_assessments(record, entries, state, why)
    if review_due and state in ("cleared", "normal-hearing"):
        state, why = "review", "the baby has a risk factor for a later hearing loss"
    if missing and state not in _BEYOND_SCREENS:
        devices = " and ".join(sorted({each.device for each in missing}))
        state, why = "waiting", f"a result from {devices} has not arrived"
    state, why = _after_endings(record, entries, state, why)
    is_screened = any(e.outcome != "incomplete" and not e.unconfirmed_site for e in attempts)
    is_unscreened = state in ("screen", "rescreen", "waiting") and not is_screened

    months = {"audiologist": rules.diagnosis_months, "intervention": rules.intervention_months}
    due = months_after(start, months.get(state, rules.screen_months))
    all_tries = _all_tries(tries, record.missing)
    visit = all_tries[-rules.tries_per_visit :]
    may_have_failed = len(failed | {each.key for each in missing})
    return Standing(
        state=state,
        why=why,
        due=review_due if state == "review" else due if state in STEPS else None,
        start=start,
        ears=_ears(deciding, missing),
        tested=deciding.day if deciding else None,
        tries=tries,
        missing=missing,
        all_tries=all_tries,
        false_pass_bound=max(false_pass_bound(tries, ear) for ear in EARS),
        next_visit_s=visit[0].at_s + VISIT_S if len(visit) == rules.tries_per_visit else 0.0,
        is_referred=referral is not None,
        awaits_last_try=bool(missing) and may_have_failed >= rules.failed_tries,
        left_unscreened=record.discharged if is_unscreened else None,
    )


def false_pass_bound(tries: Sequence[Attempt], ear: str) -> float:
    """The sum of an ear's chances of a false pass, with those that only a device has counted."""
    by_device = defaultdict(list)
    for each in tries:
        by_device[each.device].append(each)
    bounds = (
        max(sum(e.alphas.get(ear, 0) for e in own), *(e.device_bounds.get(ear, 0) for e in own))
        for own in by_device.values()
    )
    return min(1.0, round(sum(bounds), 12))


def is_surely_after(later: Attempt, earlier: Attempt) -> bool:
    """Whether one test is known to have been made after another.

    Results come late and out of order, and a clock that is not synchronised may be anywhere. So
    only a device's own count of its tests is believed, and times by clocks that are right.
    """
    new, old = later.first, earlier.last
    later_s = later.started_s or (new.device_s if new.is_synced else None)
    earlier_s = min(old.device_s, old.heard_s) if old.is_synced else earlier.started_s
    if later_s is not None and earlier_s is not None and later_s != earlier_s:
        return later_s > earlier_s
    if new.boot == old.boot and new.seq > old.seq:
        return True
    if later.device == earlier.device and _is_counted_after(later, earlier):
        return True
    return later_s is not None and later_s > old.heard_s


def months_after(day: date, months: int) -> date:
    """The same day of a later month, or that month's last day."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def _answers(passed: Attempt, refer: Attempt) -> bool:
    """Whether a pass settles a refer. If they were in two records, it must follow their merge.

    Whoever made that pass knew of no refer, and the merge itself may be the mistake.
    """
    if merges_s := passed.merges_s ^ refer.merges_s:
        made_s = passed.started_s or (passed.first.device_s if passed.first.is_synced else 0)
        if made_s <= max(merges_s):
            return False
    return is_surely_after(passed, refer)


def _is_counted_after(later: Attempt, earlier: Attempt) -> bool:
    """Whether their device counted one test after the other.

    An old release does not list earlier tests. Its test ids begin with a count, which a new card
    starts again, so the order of arrival must agree.
    """
    if later.earlier_tests is not None:
        return earlier.test_id in later.earlier_tests
    new, old = (re.match(r"(\d{6})-", each.test_id) for each in (later, earlier))
    return bool(new and old and new[1] > old[1]) and later.first.arrival > earlier.last.arrival


def _by_day(entry: Entry) -> tuple[date, int]:
    """Entries count in the order of their dates, whenever they were typed."""
    return entry.day, entry.id


def _all_tries(
    tries: Sequence[Attempt], missing: Sequence[MissingTry]
) -> tuple[Attempt | MissingTry, ...]:
    arrived = {(each.device, each.test_id) for each in tries}
    others = [each for each in missing if (each.device, each.name) not in arrived]
    both: list[Attempt | MissingTry] = [*others, *tries]
    return tuple(sorted(both, key=lambda each: each.at_s))


def _ears(deciding: Attempt | None, missing: Sequence[MissingTry]) -> dict[str, str]:
    known = deciding.ears if deciding else {}
    return {ear: known.get(ear, "waiting" if missing else "untested") for ear in EARS}


def _why_referred(record: Record, failed: int, rules: Rules) -> str | None:
    """Why the screens call for an audiologist, if they do. No further test can undo any of it."""
    refers = sum(each.outcome == "refer" for each in record.attempts)
    if refers >= rules.refers:
        return f"{refers} tests ended in a refer" if refers > 1 else "a test ended in a refer"
    if record.details.had_intensive_care and refers >= rules.intensive_care_refers:
        return "a test ended in a refer, and the baby has been in intensive care"
    if failed >= rules.failed_tries:
        return f"{failed} {'tries' if failed > 1 else 'try'} did not pass both ears"
    if record.was_referred:
        return "the screens called for an audiologist before the details or the rules were changed"
    return None


def _after_screens(
    attempts: Sequence[Attempt], referral: str | None
) -> tuple[State, str, Attempt | None]:
    """The state by the screens alone, its reason, and the test that decides it."""
    passes, refers, others = (
        [each for each in attempts if each.outcome == outcome]
        for outcome in ("pass", "refer", "incomplete")
    )
    worst = next((own[-1] for own in (refers, others) if own), None)
    if referral:
        return "audiologist", referral, worst
    elsewhere = [each.unconfirmed_site for each in passes if each.unconfirmed_site]
    passes = [each for each in passes if not each.unconfirmed_site]
    for each in reversed(passes):
        if all(_answers(each, refer) for refer in refers):
            return "cleared", "both ears passed in one test", each
    if elsewhere:
        why = f"a pass at another site, {elsewhere[-1]}, has yet to be confirmed as this baby's"
        return "rescreen" if worst and worst.is_try else "screen", why, worst
    if any(each.merges_s != refer.merges_s for each in passes for refer in refers):
        return "rescreen", "an ear referred under one of the baby's merged ids", worst
    if passes:
        return "rescreen", "an ear referred, and no pass is known to have come after that", worst
    if refers:
        return "rescreen", "an ear referred", worst
    if any(each.is_try for each in attempts):
        return "rescreen", "both ears have yet to pass in one test", worst
    return "screen", "the baby has not been screened", worst


def _after_assessments(
    record: Record, entries: Sequence[Entry], state: State, why: str
) -> tuple[State, str]:
    """The state once referrals, audiograms, diagnoses and intervention are taken in."""
    findings = [each for each in entries if each.kind in ("normal-hearing", "hearing-loss")]
    finding = findings[-1] if findings else None
    since = {each.kind for each in entries if not finding or _by_day(each) > _by_day(finding)}
    if finding and finding.kind == "hearing-loss":
        if "intervention" in since:
            return "supported", "a hearing loss was found, and intervention has begun"
        return "intervention", "an audiologist found a hearing loss"
    if "retest" in since:
        return "audiologist", "an audiologist has asked for another test"
    if any(_awaits_diagnosis(each, finding) for each in record.audiograms):
        return "audiologist", "an audiogram is not normal, and awaits a diagnosis"
    if "referred" in since:
        return "audiologist", "the baby was referred by hand"
    if finding and any(e.outcome == "refer" and _is_news_to(finding, e) for e in record.attempts):
        return "audiologist", "a refer has come since the audiologist's assessment"
    if finding and state != "cleared":
        return "normal-hearing", "an audiologist found normal hearing"
    return state, why


def _awaits_diagnosis(test: InfantTest, finding: Entry | None) -> bool:
    """Whether the device or the review shows a loss that no later diagnosis has answered."""
    if finding is None or test.after_entry >= finding.id or test.day > finding.day:
        return test.shows_loss or test.loss_reviewed_s is not None
    is_its_ground = finding.diagnosis is not None and finding.diagnosis.test == test.key
    return not is_its_ground and (test.loss_reviewed_s or 0) > finding.at_s


def _is_news_to(entry: Entry, test: Attempt) -> bool:
    """Whether a test reached the record after an entry was typed, or was made after its date."""
    is_dated = test.last.is_synced or test.started_s is not None
    return test.after_entry >= entry.id or (is_dated and test.day > entry.day)


def _review_due(
    record: Record, entries: Sequence[Entry], by_screens: State, start: date, rules: Rules
) -> date | None:
    """When the next review of a risk factor is due, if one is owed."""
    reviews = [each for each in entries if each.kind == "normal-hearing"]
    if by_screens != "cleared" or any(each.kind in ("referred", "retest") for each in entries):
        reviews = reviews[1:]  # The assessment that settles a failed screen is not also a review.
    days = []
    for risk in record.details.risks:
        added = record.risks_since.get(risk, RiskAdded())
        done = [e.day for e in reviews if e.id > added.after_entry and e.day >= added.day]
        if not done:
            months = rules.urgent_review_months if risk in URGENT_RISKS else rules.review_months
            days.append(months_after(start, months))
        elif risk in REPEATED_RISKS and done[-1] < months_after(
            start, 12 * rules.last_review_years
        ):
            days.append(months_after(done[-1], rules.repeat_review_months))
    return min(days, default=None)


def _after_endings(
    record: Record, entries: Sequence[Entry], state: State, why: str
) -> tuple[State, str]:
    """The state once the ways of leaving are taken in. Any later test or entry reopens a record."""
    if record.merge:
        return "no-baby", f"the hospital has merged this id into {record.merge.kept_patient}"
    if any(each.kind == "died" for each in entries):
        return "died", "the baby has died"
    ending = entries[-1] if entries and state in STEPS else None
    if ending is None or ending.kind not in _ENDINGS:
        return state, why
    is_reopened = (
        any(_is_news_to(ending, each) for each in record.attempts)
        or any(each.after_entry >= ending.id for each in record.missing)
        or any(each.after_entry >= ending.id for each in record.audiograms)
        or any(each.id > ending.id and each.kind not in _ENDINGS for each in entries)
        or (ending.kind == "no-baby" and record.details != Details())
    )
    return (state, why) if is_reopened else _ENDINGS[ending.kind]


def _start(record: Record, attempts: Sequence[Attempt], rules: Rules) -> date:
    details = record.details
    if details.birth_date is None:
        return min([record.opened, *(each.day for each in attempts)])
    early_days = 7 * rules.youngest_weeks - (details.gestation_days or 7 * rules.youngest_weeks)
    return details.birth_date + timedelta(max(0, early_days))
