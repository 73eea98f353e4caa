"""One test as it should stand at the hospital, and what a destination for such reports must do."""

import hashlib
from dataclasses import dataclass
from datetime import date
from typing import Literal, Protocol, TypeAlias

import msgspec

EarOutcome: TypeAlias = Literal["pass", "refer", "incomplete", "untested", "awaited"]
"""An `untested` ear was no part of the test. An `awaited` one may have been, and has no result."""

UNCOUNTED = "A response was found, but it clears no baby"

LONGEST_SEND_S = 35.0
"""A destination's `send` ends within this time. Later, another console may send the same."""


@dataclass(frozen=True)
class EarReport:
    """One ear's part of a report."""

    outcome: EarOutcome
    evidence: str = ""
    """Sentences for a person: the reason, and the figures behind it."""


@dataclass(frozen=True, kw_only=True)
class Report:
    """One newborn screen under one baby's id. Each later report with its `id` replaces it whole."""

    device: str
    test_id: str
    patient: str
    name: str = ""
    name_parts: tuple[str, ...] = ()
    """The given, further and family names, if the name is the hospital's own."""
    birth_date: date | None = None
    risks: tuple[str, ...] = ()
    """Keys of `RISKS`."""
    at_s: float
    """When the test ended."""
    screener: str | None = None
    software_version: str = ""
    ears: dict[str, EarReport]
    """Always `left` and `right`. In a withdrawal, both are `untested`."""
    outcome: Literal["pass", "refer", "incomplete", "withdrawn"]
    """`pass` only if both ears passed and the console counts that pass for this baby."""
    notes: tuple[str, ...] = ()
    """Sentences about the whole test, such as the next step, or why it is withdrawn."""
    is_correction: bool = False
    """Whether something of this test may have reached the destination before, under any id."""

    @property
    def id(self) -> str:
        """The same on any console. A test that is moved gets another, under its new baby."""
        return short_hash(self.device, self.test_id, self.patient)

    @property
    def is_uncounted(self) -> bool:
        """Whether both ears passed and the test does not. A receiver may read only the ears."""
        return self.outcome != "pass" and all(ear.outcome == "pass" for ear in self.ears.values())

    @property
    def finding(self) -> str:
        """The part that is worth a correction when it changes."""
        return " ".join([self.outcome, self.ears["left"].outcome, self.ears["right"].outcome])


@dataclass(frozen=True)
class Refusal:
    """A destination's answer that it has not filed a message."""

    words: str
    is_temporary: bool = False
    """Whether it blames itself, and not the message."""


class UnreachableError(Exception):
    """A destination gave no answer that can be believed. The text says why, and names no baby."""


class Destination(Protocol):
    """A system that takes reports. One thread calls it, with one message at a time."""

    name: str
    """`hl7` or `fhir`: its key in the database, and its label in the metrics."""
    address: str
    """For people to read. It holds no secret."""

    def render(self, report: Report, control_id: str, made_s: float) -> str:
        """The message, from these arguments and the settings alone. It is stored, for resending."""

    def connect(self) -> None:
        """Get ready to send, or raise `UnreachableError`. Until then, a report may be replaced."""

    def send(self, message: str, control_id: str) -> Refusal | None:
        """Returns None only if the message was accepted. May raise `UnreachableError`."""

    def close(self) -> None:
        """Let go of any connection. `connect` may follow."""


def short_hash(*parts: str) -> str:
    """20 characters, which is the most that MSH-10 holds before HL7 2.6."""
    return hashlib.sha256(msgspec.json.encode(parts)).hexdigest()[:20]
