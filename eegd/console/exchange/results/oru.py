"""Reports as HL7 2.6 ORU^R01 messages, and the receiver that takes them over MLLP."""

import time
from collections.abc import Iterable, Iterator

from eegd.console.exchange.hl7v2 import mllp
from eegd.console.exchange.hl7v2.config import Hl7Config
from eegd.console.exchange.hl7v2.segments import Message, Value, encoded, segment, timestamp
from eegd.console.exchange.results.report import (
    LONGEST_SEND_S,
    UNCOUNTED,
    Refusal,
    Report,
    UnreachableError,
)
from eegd.console.programme.record import RISKS
from eegd.errors import EegdError

ANSWER_S = 30.0

_PANEL = ("54111-0", "Newborn hearing loss panel", "LN")
_RISK = ("58232-0", "Hearing loss risk indicators", "LN")
_METHOD = ("54106-0", "Newborn hearing screen method", "LN")
_AUTOMATED_ABR = ("LA10387-1", "Automated auditory brainstem response", "LN")
_EAR_PANELS = {
    "left": ("73741-1", "Newborn hearing screen panel of Ear - left", "LN"),
    "right": ("73744-5", "Newborn hearing screen panel of Ear - right", "LN"),
}
_EARS = {
    "left": ("54108-6", "Newborn hearing screen of Ear - left", "LN"),
    "right": ("54109-4", "Newborn hearing screen of Ear - right", "LN"),
}
_NOT_PERFORMED = ("262008008", "Not performed", "SCT")
_ANSWERS = {
    "pass": ("164059009", "Pass", "SCT"),
    "refer": ("183924009", "Refer", "SCT"),
    "incomplete": ("103709008", "Attempted, but unsuccessful - technical fail", "SCT"),
    "untested": _NOT_PERFORMED,
    "awaited": _NOT_PERFORMED,
    "withdrawn": _NOT_PERFORMED,
}
_LONGEST_PART = 194
"""Of a family name, by the standard."""


class Receiver:
    """The system in `console.hl7.to`: a `Destination`.

    Each message has a connection of its own. Results are few, and so no firewall can forget an
    idle connection, and no receiver can take one message's bytes for part of the next.
    """

    name = "hl7"

    def __init__(self, config: Hl7Config, answer_s: float = ANSWER_S) -> None:
        mllp.client_context(config)  # So that an unusable file stops the console's start.
        self.address = config.to or ""
        self._config, self._answer_s = config, answer_s
        self._client: mllp.Client | None = None

    def render(self, report: Report, control_id: str, made_s: float) -> str:
        return encoded(_Oru(self._config, report, made_s).segments(control_id)).decode()

    def connect(self) -> None:
        try:
            self._client = self._client or mllp.Client(self._config, self._answer_s)
        except (OSError, EegdError, UnicodeError) as error:
            raise UnreachableError(getattr(error, "strerror", None) or str(error)) from None

    def send(self, message: str, control_id: str) -> Refusal | None:
        self.connect()
        assert self._client is not None
        try:
            self._client.send(message.encode())
            return _answer_to(control_id, self._client)
        except TimeoutError:
            raise UnreachableError("it did not acknowledge a message in time") from None
        except OSError as error:
            raise UnreachableError(error.strerror or str(error)) from None
        finally:
            self.close()

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None


def _answer_to(control_id: str, client: mllp.Client) -> Refusal | None:
    """Passes over all that is no answer to this message, such as a late one to an earlier."""
    last_wait_s = time.monotonic() + LONGEST_SEND_S - ANSWER_S
    while time.monotonic() < last_wait_s:
        try:
            answer = Message(client.receive())
        except EegdError:
            continue
        code, about = answer.first("MSA").text(1).upper(), answer.first("MSA").text(2)
        if code in ("AA", "CA") and about == control_id:
            return None
        # A receiver that cannot read a message may not know its id.
        if code in ("AE", "AR", "CE", "CR") and about in (control_id, ""):
            return Refusal(_words_of(answer), is_temporary=code in ("AR", "CE"))
    raise TimeoutError


def _words_of(answer: Message) -> str:
    """The code, and what MSA and each ERR say, in the fields of either old or new versions."""
    texts = [answer.first("MSA").text(3)]
    for error in (each for each in answer.segments if each.name == "ERR"):
        texts += [error.text(1, 4, 2), error.text(3, 2) or error.text(3)]
        texts += [error.text(7), error.text(8)]
    words = "; ".join(dict.fromkeys(filter(None, texts)))
    return f"{answer.first('MSA').text(1)}: {words or 'it gave no reason'}"


class _Oru:
    """One message: an order for the panel, and under it one for each ear."""

    def __init__(self, config: Hl7Config, report: Report, made_s: float) -> None:
        self._config, self._report, self._made = config, report, timestamp(made_s)
        self._status = "C" if report.is_correction else "F"
        self._is_withdrawn = report.outcome == "withdrawn"

    def segments(self, control_id: str) -> Iterator[str]:
        config, report = self._config, self._report
        header: dict[int, Value] = {3: config.application, 4: config.facility}
        header |= {5: config.to_application, 6: config.to_facility, 7: self._made}
        header |= {9: ("ORU", "R01", "ORU_R01"), 10: control_id, 11: config.processing_id}
        yield segment("MSH", header | {12: "2.6", 18: "UNICODE UTF-8"})
        patient_id = (report.patient, "", "", config.id_authority, config.id_type)
        born = f"{report.birth_date:%Y%m%d}" if report.birth_date else ""
        yield segment("PID", {1: "1", 3: patient_id, 5: _name(report), 7: born})

        yield self._order(1, _PANEL, report.id)
        made_by = f"Test {report.test_id} on {report.device}, by eegd {report.software_version}"
        caveat = f"{made_by.strip()}, which is not a certified medical device."
        yield from _notes([*report.notes, caveat])
        yield self._outcome(_PANEL, report.outcome)
        for number, risk in enumerate(report.risks if config.to_risks else (), 1):
            yield self._value(1 + number, _RISK, (risk, RISKS[risk], "L"), {4: str(number)})

        for number, (side, ear) in enumerate(report.ears.items(), 2):
            yield self._order(number, _EAR_PANELS[side], f"{report.id}-{side[0].upper()}")
            if report.is_uncounted:
                yield self._outcome(_EARS[side], "incomplete")
                yield from _notes([f"{UNCOUNTED}. {ear.evidence}"])
            else:
                yield self._outcome(_EARS[side], ear.outcome)
                yield from _notes(filter(None, [ear.evidence]))
            if ear.outcome in ("pass", "refer", "incomplete"):
                yield self._value(2, _METHOD, _AUTOMATED_ABR, {})

    def _order(self, number: int, code: Value, order_id: str) -> str:
        report, application = self._report, self._config.application
        fields: dict[int, Value] = {1: str(number), 3: (order_id, application), 4: code}
        fields |= {7: timestamp(report.at_s), 20: report.test_id, 22: self._made, 25: self._status}
        return segment("OBR", fields | {29: ("", (report.id, application)) if number > 1 else ""})

    def _outcome(self, code: Value, outcome: str) -> str:
        return self._value(1, code, _ANSWERS[outcome], {8: "A" if outcome == "refer" else ""})

    def _value(self, number: int, code: Value, answer: Value, more: dict[int, Value]) -> str:
        report = self._report
        fields: dict[int, Value] = {1: str(number), 2: "CWE", 3: code, 5: answer}
        fields[11] = self._config.to_withdrawal if self._is_withdrawn else self._status
        fields |= {14: timestamp(report.at_s), 16: report.screener or "", 18: report.device}
        return segment("OBX", fields | more)


def _name(report: Report) -> Value:
    """In a name that did not come from the hospital, only a comma shows the family's part."""
    if report.name_parts:
        return [part[:_LONGEST_PART] for part in (report.name_parts[-1], *report.name_parts[:-1])]
    family, _, given = (part.strip()[:_LONGEST_PART] for part in report.name.partition(","))
    return (family, given) if family or given else ("", "", "", "", "", "", "U")


def _notes(texts: Iterable[str]) -> Iterator[str]:
    for number, text in enumerate(texts, 1):
        yield segment("NTE", {1: str(number), 2: "L", 3: text})
