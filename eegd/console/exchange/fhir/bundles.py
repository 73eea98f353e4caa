"""Stored results in FHIR, with what the babies' records add to them."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from eegd.console.exchange.fhir.config import FhirConfig
from eegd.console.programme import audiograms, choices, register
from eegd.console.programme.audiograms import ReviewedAudiogram
from eegd.console.programme.pathway import false_pass_bound
from eegd.console.programme.record import Attempt
from eegd.console.programme.register import Baby
from eegd.console.storage.database import Database
from eegd.console.storage.results import StoredResult
from eegd.patients import exact_id
from eegd.telemetry import fhir
from eegd.telemetry.fhir import Context, Observed, Systems
from eegd.telemetry.infant import InfantAudiogram
from eegd.telemetry.messages import Verdict


def systems_of(database: Database, config: FhirConfig) -> Systems:
    """The systems in the config, and this console's own for the rest.

    Those come from the database's random id. It is saved as a value, since a backup carries the
    values to a new database, and not the id.
    """
    with database.read() as connection:
        origin = choices.load(connection, "origin", str, "")
    if not origin:
        with database.write_in_turn() as connection:
            choices.save(connection, {"origin": (origin := database.id)})
    return Systems.of(
        origin,
        patient=config.patient_system,
        test=config.test_system,
        device=config.device_system,
        screener=config.screener_system,
    )


def observed(
    database: Database, found: Sequence[StoredResult], reached: Collection[int]
) -> list[Observed]:
    """The screens and then the audiograms among these results, less those that could mislead.

    Only the records of the babies in `reached` may be told of.
    """
    owners = register.babies(database, {each.baby_id for each in found if each.baby_id})
    reviews, screens, infant = reviews_of(database, found), [], []
    for stored in found:
        owner = owners.get(stored.baby_id or 0)
        baby = owner if owner and owner.id in reached else None
        if owner and not baby and owner.patient != exact_id(stored.result.patient or ""):
            continue  # It was moved to another site's baby, so the id in it is the wrong one.
        if isinstance(stored.result, Verdict):
            if fhir.is_screen(stored.result) and not _is_in_doubt(stored, owner):
                screens.append(fhir.screen(stored.header, stored.result, _context(stored, baby)))
        elif isinstance(stored.result, InfantAudiogram) and not stored.is_set_aside:
            infant.append(_audiogram(reviews[stored.device, stored.result.test_id], stored, baby))
    return screens + infant


def nameless(own: Observed) -> Observed:
    return replace(own, context=replace(own.context, name="", birth_date=None))


def reviews_of(
    database: Database, found: Sequence[StoredResult]
) -> dict[tuple[str, str], ReviewedAudiogram]:
    """The infant audiograms among these results, with their reviews, by device and test id."""
    infant = [(e.device, e.result.test_id) for e in found if isinstance(e.result, InfantAudiogram)]
    with database.read() as connection:
        return audiograms.of_tests(connection, infant)


def _is_in_doubt(stored: StoredResult, owner: Baby | None) -> bool:
    """Whether the same ear has a worse verdict in the test, or it is a pass that does not count.

    A pass does not if its test is set aside, or was made at another site and is not confirmed.
    """
    attempt, outcome = _attempt(stored, owner), stored.result.outcome
    if attempt and attempt.ears.get(stored.part, outcome) != outcome:
        return True
    return outcome == "pass" and (stored.is_set_aside or bool(attempt and attempt.unconfirmed_site))


def _attempt(stored: StoredResult, baby: Baby | None) -> Attempt | None:
    test, attempts = (stored.device, stored.result.test_id), baby.record.attempts if baby else ()
    return next((each for each in attempts if (each.device, each.test_id) == test), None)


def _context(stored: StoredResult, baby: Baby | None) -> Context:
    """What the record adds to a result. After a move, the id is the record's."""
    if baby is None:
        return Context(device=stored.device)
    attempt = _attempt(stored, baby)
    return Context(
        device=stored.device,
        screener=attempt.screener if attempt else None,
        patient=baby.patient,
        name=baby.record.details.name,
        birth_date=baby.record.details.birth_date,
        false_pass_bound=false_pass_bound(baby.standing.tries, stored.part),
        next_step=baby.standing.step,
    )


def _audiogram(own: ReviewedAudiogram, stored: StoredResult, baby: Baby | None) -> Observed:
    signature = own.review.signature
    diagnosis = baby.record.last_diagnosis_from(own.key) if baby else None
    signed_by, words = signature.by if signature else None, diagnosis.words if diagnosis else None
    reviewed = fhir.Reviewed(own.points, signed_by, words)
    return fhir.audiogram(own.header, own.result, _context(stored, baby), reviewed)
