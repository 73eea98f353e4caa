"""What a baby's record holds: optional details, screening tests, and what people have entered."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, TypeAlias

from msgspec import Struct

from eegd.console.programme.diagnosis import Diagnosis

EARS = ("left", "right")

RISKS = {
    "family-history": "Childhood hearing loss in the family",
    "long-intensive-care": "More than 5 days of intensive care",
    "exchange-transfusion": "Jaundice with exchange transfusion",
    "aminoglycosides": "More than 5 days of aminoglycosides",
    "asphyxia": "Asphyxia or hypoxic-ischaemic encephalopathy",
    "ecmo": "ECMO",
    "cmv": "Congenital CMV",
    "other-infection": "Another infection in the womb",
    "craniofacial": "Malformation of the head, face or ear",
    "syndrome": "A syndrome linked to hearing loss",
    "meningitis": "Meningitis or encephalitis",
    "injury": "Head injury or chemotherapy",
    "concern": "A carer's concern about hearing",
    "other": "Another risk factor",
}
"""The risk factors for a hearing loss that begins after the screen."""

URGENT_RISKS = ("ecmo", "cmv", "meningitis", "injury", "concern")
REPEATED_RISKS = ("ecmo", "cmv")
"""After these a loss may begin years later, so one review is not enough (JCIH 2019)."""

TOLD = "The parents were told that their sheet no longer holds."
SITE_CHANGED = "The site is now "
CONFIRMED = "Confirmed as this baby's: "
MERGED = "The hospital merged two ids."

HOSPITAL = "(hospital)"
"""The author of the entries and moves that come from the hospital's feed."""

EntryKind: TypeAlias = Literal[
    "comment", "referred", "normal-hearing", "hearing-loss", "retest", "intervention",
    "declined", "moved", "died", "closed", "no-baby", "duplicate", "write-off",
]  # fmt: skip


class Details(Struct, frozen=True, omit_defaults=True):
    """A baby's personal details. All are optional, and none goes to a device."""

    name: str = ""
    birth_date: date | None = None
    gestation_days: int | None = None
    intensive_care: bool = False
    risks: tuple[str, ...] = ()
    """Keys of `RISKS`."""
    contact: str = ""
    site: str = ""

    @property
    def had_intensive_care(self) -> bool:
        """By its own tick, or by a risk factor that implies it."""
        return self.intensive_care or not {"long-intensive-care", "ecmo"}.isdisjoint(self.risks)


class RiskAdded(Struct, frozen=True):
    """When a risk factor joined the record. No earlier assessment can have reviewed it."""

    after_entry: int = 0
    day: date = date.min


@dataclass(frozen=True)
class Stamp:
    """Everything that is known of when one verdict was made."""

    device_s: float
    is_synced: bool
    """Whether `device_s` can be believed."""
    boot: tuple[str, str]
    """The device's name and its boot id."""
    seq: int
    arrival: int
    """Its place in the order in which the console stored results."""
    heard_s: float


@dataclass(frozen=True)
class Attempt:
    """One newborn screen of a baby: the verdicts that one device gave under one test id."""

    device: str
    test_id: str
    ears: Mapping[str, str]
    """Each tested ear's outcome, the worst if it has several."""
    first: Stamp
    last: Stamp
    at_s: float
    """The best estimate of when it ended."""
    day: date
    alphas: Mapping[str, float]
    """The chance of a false pass, for each ear that was played a sound."""
    device_bounds: Mapping[str, float] = field(default_factory=dict)
    """The same over all tries that its device knows of, which may be more than have arrived."""
    after_entry: int = 0
    """The entries up to this id were made before it reached the record."""
    started_s: float | None = None
    """When a console started it, by that console's clock."""
    screener: str | None = None
    asked: tuple[str, ...] = ()
    """The ears that were to be tested, if that is known."""
    earlier_tests: frozenset[str] | None = None
    """The tries that its device had made of this baby before, if its release lists them."""
    is_set_aside: bool = False
    """Whether its device was revoked since before it. Then `ears` has no pass."""
    unconfirmed_site: str | None = None
    """Where it passed, if that is not the baby's site and nobody has confirmed whose it is."""
    merges_s: frozenset[float] = frozenset()
    """The time of each merge of ids that has brought it nearer to this record."""

    @property
    def outcome(self) -> str:
        """`pass` only if both ears passed, `refer` if either referred, and else `incomplete`."""
        if "refer" in self.ears.values():
            return "refer"
        is_pass = all(self.ears.get(ear) == "pass" for ear in EARS)
        return "pass" if is_pass and "incomplete" not in self.ears.values() else "incomplete"

    @property
    def is_try(self) -> bool:
        """Whether it was a chance to pass. One that ended before any sound was not."""
        return bool(self.alphas)

    @property
    def has_failed(self) -> bool:
        """Whether it was a try that cannot pass both ears, whatever is still to arrive."""
        return self.is_try and (set(self.ears.values()) != {"pass"} or len(self.asked) == 1)


@dataclass(frozen=True)
class InfantTest:
    """One infant audiogram of a baby. It can call for a diagnosis, and can never replace one."""

    device: str
    test_id: str
    outcome: str
    at_s: float
    day: date
    arrival: int
    after_entry: int = 0
    shows_loss: bool = False
    """Whether the device found any point not to be normal."""
    review_steps: int = 0
    loss_reviewed_s: float | None = None
    """The time of its review's last step, if that left any point that is not normal."""
    signed_by: str | None = None
    is_set_aside: bool = False

    @property
    def key(self) -> tuple[str, str]:
        return self.device, self.test_id


@dataclass(frozen=True)
class MissingTry:
    """A try that is known to have begun, and of which a result has not arrived."""

    device: str
    name: str
    """Its test id or, where that is not known, the id of its command or its number."""
    known_by: Literal["start", "unanswered", "count", "other-ear"]
    """A console's start, with or without a reply; a later verdict's count; or half a test."""
    at_s: float
    after_entry: int
    screener: str | None = None

    @property
    def key(self) -> str:
        """What a write-off refers to."""
        return f"{self.device}/{self.name}"


@dataclass(frozen=True)
class Entry:
    """An outcome or a comment that a person has put in the record. Ids grow with time."""

    id: int
    kind: EntryKind
    day: date
    note: str = ""
    actor: str = ""
    at_s: float = 0.0
    withdrawn_by: str | None = None
    missing_try: str | None = None
    """The `MissingTry.key` of a write-off."""
    diagnosis: Diagnosis | None = None
    kept_patient: str | None = None
    """For a duplicate, the id of the record that is kept."""

    @property
    def is_trace(self) -> bool:
        """Whether it only notes a change made elsewhere, which withdrawing it would not undo."""
        traces = ("Ticked: ", "Unticked: ", TOLD, SITE_CHANGED, CONFIRMED)
        return self.kind == "comment" and (self.note.startswith(traces) or self.actor == HOSPITAL)

    @property
    def is_merge(self) -> bool:
        """Whether by it the hospital merged this record into another, and that still holds."""
        return self.kind == "duplicate" and self.actor == HOSPITAL and not self.withdrawn_by


@dataclass(frozen=True)
class Record:
    """All that the pathway knows of one baby."""

    opened: date
    details: Details = field(default_factory=Details)
    attempts: tuple[Attempt, ...] = ()
    entries: tuple[Entry, ...] = ()
    was_referred: bool = False
    """Whether the screens have ever called for an audiologist, under the rules of that time."""
    missing: tuple[MissingTry, ...] = ()
    risks_since: Mapping[str, RiskAdded] = field(default_factory=dict)
    audiograms: tuple[InfantTest, ...] = ()
    discharged: date | None = None

    @property
    def merge(self) -> Entry | None:
        """The entry by which the hospital has merged this record into another, if it has."""
        return next((each for each in self.entries if each.is_merge), None)

    @property
    def last_diagnosis(self) -> Diagnosis | None:
        """The newest that counts. None if that one was entered without its ears."""
        kinds = ("normal-hearing", "hearing-loss", "retest")
        made = (each for each in self.entries if each.kind in kinds and not each.withdrawn_by)
        counted = [each for each in made if not self.is_groundless(each)]
        return max(counted, key=lambda each: (each.day, each.id)).diagnosis if counted else None

    def diagnoses_from(self, test: tuple[str, str]) -> list[Entry]:
        """The diagnoses that rest on an audiogram, oldest first, less any that were withdrawn."""
        in_force = sorted(
            (e for e in self.entries if not e.withdrawn_by), key=lambda e: (e.day, e.id)
        )
        return [each for each in in_force if each.diagnosis and each.diagnosis.test == test]

    def last_diagnosis_from(self, test: tuple[str, str]) -> Diagnosis | None:
        """The newest diagnosis that rests on an audiogram, and still counts."""
        counted = [each for each in self.diagnoses_from(test) if not self.is_groundless(each)]
        return counted[-1].diagnosis if counted else None

    def is_groundless(self, entry: Entry) -> bool:
        """Whether it finds normal hearing by an audiogram that has left, or been set aside."""
        test = entry.diagnosis.test if entry.diagnosis and entry.kind == "normal-hearing" else None
        trusted = [each.key for each in self.audiograms if each.signed_by and not each.is_set_aside]
        return test is not None and test not in trusted
