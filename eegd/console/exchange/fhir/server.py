"""A FHIR R4 server as a destination: finds the baby's Patient there, and files a report."""

import time
from typing import Any, Literal

import msgspec
from msgspec import Struct

from eegd.console.exchange.fhir.client import MOST_REPLY_BYTES, FhirHttp, Reply
from eegd.console.exchange.fhir.config import FhirConfig
from eegd.console.exchange.fhir.transaction import search_for, transaction_of
from eegd.console.exchange.results.report import LONGEST_SEND_S, Refusal, Report, UnreachableError
from eegd.telemetry.fhir import ID_SYSTEM, Systems

_SEND_S = LONGEST_SEND_S - 5
_LONGEST_WORDS = 500

_HINTS = {
    401: "it wants a token that it knows",
    403: "the token may not search for patients and reports, or write results",
    404: "check the address",
    429: "it asks for fewer requests",
}
_ABOUT_THE_MESSAGE = (400, 409, 412, 413, 422)
"""Without an OperationOutcome, any other 4xx is about the address, and so about every message."""


class _Message(Struct):
    """What the queue stores. The transaction is made when the server has named its Patient."""

    version: Literal[1]
    report: Report
    made_s: float


class _Identifier(Struct):
    system: str = ""
    value: str = ""


class _Link(Struct):
    type: str = ""


class _Reference(Struct):
    reference: str | None = None


class _Resource(Struct, rename="camel"):
    """What is read of a Patient or a DiagnosticReport."""

    resource_type: str = ""
    id: str = ""
    identifier: list[_Identifier] = []
    active: bool = True
    link: list[_Link] = []
    birth_date: str = ""
    status: str = ""
    subject: _Reference = msgspec.field(default_factory=_Reference)


class _Response(Struct):
    status: str = ""
    outcome: Any = None


class _Entry(Struct):
    resource: _Resource = msgspec.field(default_factory=_Resource)
    response: _Response = msgspec.field(default_factory=_Response)


class _Bundle(Struct, rename="camel"):
    resource_type: Literal["Bundle"]
    type: str
    entry: list[_Entry] = []


class _RefusedError(Exception):
    def __init__(self, words: str, is_temporary: bool = False) -> None:
        self.refusal = Refusal(words[:_LONGEST_WORDS], is_temporary)


class FhirServer:
    """A `Destination`. It never changes a Patient, and makes one only where none has the id."""

    name = "fhir"

    def __init__(self, config: FhirConfig, systems: Systems) -> None:
        """Raises `EegdError` if a file that the config names cannot be used."""
        self.address = config.to or ""
        self._config, self._systems = config, systems
        self._http = FhirHttp(self.address, config)
        self._is_answering = False

    def render(self, report: Report, control_id: str, made_s: float) -> str:
        return msgspec.json.encode(_Message(1, report, made_s)).decode()

    def connect(self) -> None:
        if not self._is_answering:
            self._http.reach(time.monotonic() + _SEND_S)

    def send(self, message: str, control_id: str) -> Refusal | None:
        own, refusal = msgspec.json.decode(message, type=_Message), None
        self._is_answering = False
        try:
            self._file(own.report, own.made_s, time.monotonic() + _SEND_S)
        except _RefusedError as error:
            refusal = error.refusal
        self._is_answering = True
        return refusal

    def close(self) -> None:
        self._is_answering = False

    def _file(self, report: Report, made_s: float, deadline_s: float) -> None:
        """No doubt about a Patient holds up a correction, since a wrong pass would then stand."""
        is_withdrawn = report.outcome == "withdrawn"
        patient = self._filed_under(report, deadline_s)
        if not (patient or is_withdrawn):
            patient = self._patient(report, deadline_s)
        creates = not (patient or is_withdrawn)
        transaction = transaction_of(report, made_s, self._systems, patient, creates)
        reply = self._http.ask("", deadline_s, msgspec.json.encode(transaction))
        entries = _entries(reply, "transaction-response")
        statuses = [entry.response.status[:3] for entry in entries]
        if len(entries) != len(transaction["entry"]) or not all(map(str.isdecimal, statuses)):
            raise UnreachableError("the FHIR server did not answer each part of a transaction")
        for entry, status in zip(entries, statuses, strict=True):
            _check(int(status), entry.response.outcome)  # Some servers run one as a batch.

    def _filed_under(self, report: Report, deadline_s: float) -> str | None:
        """The Patient who has this report now. After a merge at the server, that is another.

        A console that is rebuilt from its devices forgets its moves, and must revive no pass.
        """
        found = self._search("DiagnosticReport", ID_SYSTEM, report.id, deadline_s)
        own = [each for each in found if _Identifier(ID_SYSTEM, report.id) in each.identifier]
        if own and own[0].status == "entered-in-error" and not report.is_correction:
            raise _RefusedError("the server holds this test as withdrawn; was it another baby's?")
        return own[0].subject.reference if own else None

    def _patient(self, report: Report, deadline_s: float) -> str | None:
        """A reference to the one Patient with this id, or None if one is to be made.

        While the hospital's system is not set, every system is searched, lest a Patient be doubled.
        """
        hospitals, wanted = self._config.patient_system, report.patient
        found = self._search("Patient", hospitals, wanted, deadline_s)
        own = [e for e in found if _Identifier(self._systems.patient, wanted) in e.identifier]
        if found and not own:
            raise _RefusedError(_near_miss(found, wanted, hospitals))
        if not own:
            if hospitals and not self._config.create_patients:
                raise _RefusedError(f"the server has no Patient with this id in {hospitals}")
            return None
        in_use = [e for e in own if e.active and _Link("replaced-by") not in e.link]
        if not in_use:
            raise _RefusedError("the server's Patient with this id is inactive, or was merged")
        if len(in_use) > 1:
            raise _RefusedError("the server has more than one Patient with this id")
        if report.birth_date and not report.birth_date.isoformat().startswith(in_use[0].birth_date):
            raise _RefusedError("the server's Patient with this id has another date of birth")
        return f"Patient/{in_use[0].id}"

    def _search(
        self, kind: str, system: str | None, value: str, deadline_s: float
    ) -> list[_Resource]:
        reply = self._http.ask(f"{kind}?{search_for(system, value)}", deadline_s)
        found = [entry.resource for entry in _entries(reply, "searchset")]
        return [each for each in found if each.resource_type == kind]


def _near_miss(found: list[_Resource], wanted: str, hospitals: str | None) -> str:
    """Why Patients that a search gave will not do. A new one's condition would match them too."""
    systems = {own.system for each in found for own in each.identifier if own.value == wanted}
    if hospitals or not systems:
        return "the server gave a Patient whose id is not exactly this one"
    named = " and ".join(sorted(each or "no system" for each in systems))
    return f"set console.fhir.patient_system: the server has this id in {named}"


def _entries(reply: Reply, kind: str) -> list[_Entry]:
    """The entries of a reply, which must be a Bundle of this type."""
    _check(reply.status, reply.body)
    if reply.is_too_long:
        raise _RefusedError(f"the answer has over {MOST_REPLY_BYTES >> 20} MiB", is_temporary=True)
    try:
        if (bundle := msgspec.convert(reply.body, _Bundle)).type == kind:
            return bundle.entry
    except msgspec.ValidationError:
        pass
    raise UnreachableError(f"the answer is no FHIR {kind}; a proxy may want a login")


def _check(status: int, outcome: Any) -> None:
    """Raise unless a status is a success. Trouble that is not with this message names no baby."""
    if 200 <= status < 300:
        return
    words = _words_of(outcome)
    is_refusal = 400 <= status < 500 and status not in (401, 403, 407, 408, 429)
    # A server's own 500 may be about this message alone, and must not hold up the others.
    if (words and (is_refusal or status == 500)) or status in _ABOUT_THE_MESSAGE:
        raise _RefusedError(f"status {status}: {words or 'no reason given'}", status in (409, 500))
    hint = "a redirect, which is not followed" if 300 <= status < 400 else _HINTS.get(status)
    raise UnreachableError(f"the FHIR server answered {status}" + (f": {hint}" if hint else ""))


def _words_of(outcome: Any) -> str:
    """What an OperationOutcome says, errors first, or nothing if it is not one."""
    try:
        issues = sorted(outcome["issue"], key=lambda e: e.get("severity") not in ("fatal", "error"))
        said = [
            (each.get("details", {}).get("text"), each.get("diagnostics"), each.get("code"))
            for each in issues
        ]
        words = "; ".join(" ".join(filter(None, each[:2])) or each[2] for each in said)
    except (TypeError, LookupError, AttributeError):
        return ""
    return " ".join("".join(c if c.isprintable() else " " for c in words[:5000]).split())
