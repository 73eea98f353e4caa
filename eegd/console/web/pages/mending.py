"""Putting a baby's record right: a wrong id or entry, a duplicate, a lost result, an old sheet."""

from datetime import date

from starlette.exceptions import HTTPException
from starlette.responses import Response

from eegd.console import screens
from eegd.console.programme import changes, lists, merging, register
from eegd.console.programme.record import TOLD, Attempt, InfantTest
from eegd.console.programme.register import Baby
from eegd.console.storage import results
from eegd.console.web.pages.baby import NOTE_BYTES, may_withdraw
from eegd.console.web.request import MOST_ID, Page, PageRequest
from eegd.console.web.wording import ENTRIES, STATE_BADGES, day, sentence
from eegd.errors import EegdError
from eegd.patients import checked_id


def withdraw_entry(request: PageRequest) -> Response:
    baby, entry_id = request.baby(), request.number("entry", MOST_ID)
    for entry in baby.record.entries:
        if entry.id == entry_id and not entry.withdrawn_by:
            if not may_withdraw(request, entry.kind):
                raise HTTPException(403, "this needs the role audiologist")
            if entry.is_trace:
                raise EegdError(
                    "this note tells of a change, and withdrawing it would undo nothing"
                )
            if entry.is_merge:
                return _undo_merge(request, baby, entry.kept_patient)
            request.ask_first(
                f"Withdraw this entry from the record of {baby.patient}?",
                f"“{ENTRIES[entry.kind]}”, of {day(entry.day)}, stays in the history but no "
                "longer counts. That may change the baby's next step, and cannot be undone.",
                "Withdraw the entry",
            )
    changes.withdraw_entry(request.services.database, baby.id, entry_id, request.actor)
    request.audit("record", f"patient {baby.patient}: withdrew an entry")
    return request.redirect("/baby", baby=baby.id)


def write_off(request: PageRequest) -> Response:
    """Stop waiting for a try whose result will never come."""
    baby, database, fleet = request.baby(), request.services.database, request.services.fleet
    key, reason = request.text("try"), request.text("reason")
    for missing in (each for each in baby.standing.missing if each.key == key):
        device = fleet.device(missing.device)
        if screens.is_under_way(database, device, missing):
            raise EegdError("this test is still running, so it cannot be written off")
        request.ask_first(
            f"Write off try {baby.try_number(missing.device, missing.name)} of {baby.patient}?",
            "It may have been a refer. It will count as a try that did not pass, and will no "
            "longer keep a later pass from clearing the baby. If its result comes, that counts.",
            "Write it off",
            f"{missing.device} is still connected, so it may yet send this result."
            if device and device.is_live
            else None,
        )
    mark = request.number("mark", MOST_ID)
    changes.write_off(database, baby.id, key, reason, request.actor, mark)
    request.audit("record", f"patient {baby.patient}: wrote off {key}"[:300])
    return request.redirect("/baby", baby=baby.id)


def retire_duplicate(request: PageRequest) -> Response:
    baby, database = request.baby(), request.services.database
    patient = checked_id(request.text("kept"))
    if (other := register.baby_called(database, patient, baby.simulated)) and other.id != baby.id:
        own, kept = baby.record.details, other.record.details
        differs = own.birth_date and kept.birth_date and own.birth_date != kept.birth_date
        request.ask_first(
            f"Are {_named(baby)} and {_named(other)} one baby?",
            f"Nobody will be due a screen as {baby.patient}, and that record leaves the rates. "
            f"{other.patient} gains its risk factors, and any detail that it lacks.",
            "Retire the duplicate",
            "The two records have different birth dates." if differs else None,
        )
    target = changes.retire_duplicate(database, baby.id, patient, request.actor)
    request.audit("record", f"patient {baby.patient}: a duplicate of {target.patient}")
    return request.redirect("/baby", baby=target.id)


def note_parents_told(request: PageRequest) -> Response:
    """Record that the parents know the present state, though they have no new sheet."""
    baby, database = request.baby(), request.services.database
    now = baby.standing
    if request.text("state") != now.state:
        raise EegdError("this baby's state has just changed; look at it first")
    label = STATE_BADGES[now.state][2]
    request.ask_first(
        f"Have the parents of {baby.patient} been told?",
        f"{label}: {sentence(now.why)} The due list will no longer say that their sheet is wrong.",
        "They have been told",
    )
    note = f"{TOLD} The state is now: {label}."
    changes.add_entry(
        database, baby.id, changes.NewEntry("comment", date.today(), note, request.actor), 0
    )
    changes.note_parents_told(database, baby.id, now.state)
    request.audit("record", f"patient {baby.patient}: told the parents")
    return request.redirect("/baby", baby=baby.id)


def move(request: PageRequest) -> Response:
    """Move a test to another id: ask where and why, show what that would do, and then do it."""
    database, test = request.services.database, (request.text("device"), request.text("test"))
    if not (stored := results.of_test(database, *test)):
        raise HTTPException(404, "no such test is known")
    source, problem, effects = register.baby(database, stored[0].baby_id), None, None
    tests = [test]
    if source and request.text("all"):
        tests = [(each.device, each.test_id) for each in _tests_of(source)]
    is_diagnosed = source and any(map(source.record.diagnoses_from, tests))
    if is_diagnosed and not request.may("audiologist"):
        raise HTTPException(403, "only an audiologist can move a test on which a diagnosis rests")
    if request.http.method == "POST" and not request.text("change"):
        wanted = changes.Move(
            tests, request.text("patient"), request.text("reason"), request.actor,
            source_is_no_baby=bool(request.text("all")),
        )  # fmt: skip
        try:
            effects = changes.move(database, wanted, is_trial=True)
            if request.text("confirmed") == _summary(effects):
                target = changes.move(database, wanted)[-1][1]
                whose = source.patient if source else "no id"
                request.audit("move", f"{len(tests)} from {whose} to {target.patient}", test[0])
                return request.redirect("/baby", baby=target.id)
        except EegdError as error:
            problem = str(error)
    return request.page(
        "programme/move",
        400 if problem else 200,
        problem=problem,
        stored=stored,
        source=source,
        effects=effects,
        is_diagnosed=is_diagnosed,
        summary=effects and _summary(effects),
        alike=lists.lookalikes_of(database, source.patient, request.sites) if source else [],
        doubts=_doubts(request, effects, tests) if effects else [],
        form=request.fields,
    )


def _undo_merge(request: PageRequest, baby: Baby, kept: str | None) -> Response:
    request.ask_first(
        f"Are {baby.patient} and {kept} different babies?",
        f"{baby.patient} gets back its tests and entries. {kept} keeps the details, the risk "
        "factors and any referral that it gained.",
        "Withdraw the merge",
        "The hospital's own system is not told. Have the merge undone there too.",
    )
    merging.undo(request.services.database, baby.id, request.actor)
    request.audit("record", f"patient {baby.patient}: withdrew the merge")
    return request.redirect("/baby", baby=baby.id)


def _doubts(
    request: PageRequest, effects: list[tuple[Baby, Baby]], tests: list[tuple[str, str]]
) -> list[str]:
    """The signs that the new id is wrong too."""
    database, target, doubts = request.services.database, effects[-1][1], []
    known = register.baby_called(database, target.patient, target.simulated)
    if known is None:
        doubts.append(f"The id {target.patient} is unknown. This would open a new record.")
    elif known.standing.state == "no-baby":
        doubts.append(f"The record of {target.patient} was retired, as {known.standing.why}.")
    involved = {after.patient for _, after in effects}
    similar = lists.lookalikes_of(database, target.patient, request.sites)
    if alike := {row.patient for row in similar} - involved:
        doubts.append(f"The id {target.patient} resembles {', '.join(sorted(alike))}.")
    born = target.record.details.birth_date
    made = min(e.day for e in _tests_of(target) if (e.device, e.test_id) in tests)
    if born and made < born:
        doubts.append(f"The test is from {day(made)}, before the birth on {day(born)}.")
    return doubts


def _tests_of(baby: Baby) -> list[Attempt | InfantTest]:
    return [*baby.record.attempts, *baby.record.audiograms]


def _summary(effects: list[tuple[Baby, Baby]]) -> str:
    """What a person confirms. If a result changes it meanwhile, they are asked again."""
    return " ".join(each.standing.state for pair in effects for each in pair)


def _named(baby: Baby) -> str:
    name = baby.record.details.name
    return f"{baby.patient} ({name})" if name else baby.patient


PAGES = [
    Page("POST", "/baby/withdraw", "screener", withdraw_entry),
    Page("POST", "/baby/write-off", "audiologist", write_off, NOTE_BYTES),
    Page("POST", "/baby/duplicate", "screener", retire_duplicate),
    Page("POST", "/baby/told", "screener", note_parents_told),
    Page("GET", "/move", "screener", move),
    Page("POST", "/move", "screener", move),
]
