"""The acknowledgements of a message, in its own version of HL7."""

import re
import secrets
import time

from eegd.console.exchange.hl7v2.config import Hl7Config
from eegd.console.exchange.hl7v2.segments import (
    FieldError,
    Message,
    Value,
    encoded,
    segment,
    timestamp,
)

VERSIONS = re.compile(r"2\.[3-8](\.\d)?")

_CODES = {
    100: "Segment sequence error",
    101: "Required field missing",
    102: "Data type error",
    103: "Table value not found",
    202: "Unsupported processing id",
    203: "Unsupported version id",
    205: "Duplicate key identifier",
    207: "Application internal error",
}
"""From HL7's table 0357."""

_REJECTIONS = (202, 203)
_LONGEST_TEXT = 80
_NO_HEADER = Message(b"MSH|^~\\&|")


def acknowledgements(
    message: Message | None, error: FieldError | None, config: Hl7Config
) -> list[bytes]:
    """One in original mode. In enhanced mode, those that MSH-15 and MSH-16 ask for."""
    message = message or _NO_HEADER
    letter = "A" if error is None else "R" if error.code in _REJECTIONS else "E"
    wanted = ("AL", "SU" if error is None else "ER")
    accept, application = (message.header.text(field).upper() for field in (15, 16))
    if config.acknowledge == "original" or not {accept, application} & {"AL", "NE", "ER", "SU"}:
        return [_ack(message, f"A{letter}", error, config)]
    acks = []
    if letter == "E" and application in wanted:  # It is stored, and the second says what is wrong.
        acks += [_ack(message, "CA", None, config)] * (accept in ("AL", "SU"))
    elif accept in wanted:
        acks.append(_ack(message, f"C{letter}", error, config))
    if application in wanted and not (acks and letter == "R"):
        acks.append(_ack(message, f"A{letter}", error, config))
    return acks


def _ack(message: Message, code: str, error: FieldError | None, config: Hl7Config) -> bytes:
    theirs = message.header
    version = theirs.text(12) if VERSIONS.fullmatch(theirs.text(12)) else "2.5.1"
    kind = ("ACK", theirs.text(9, 2)[:3], "" if version == "2.3" else "ACK")
    header: dict[int, Value] = {3: config.application, 4: config.facility}
    header |= {n + 2: [theirs.text(n, part) for part in (1, 2, 3)] for n in (3, 4)}
    header |= {7: timestamp(time.time()), 9: kind}
    header |= {10: secrets.token_hex(10), 11: theirs.text(11) or config.processing_id, 12: version}
    answer = {1: code, 2: theirs.text(10) or "unknown", 3: str(error or "")[:_LONGEST_TEXT]}
    body = [segment("MSA", answer), *([_err(error, version)] if error else [])]
    if not "".join([segment("MSH", header), *body]).isascii():
        header[18] = "UNICODE UTF-8"
    return encoded([segment("MSH", header), *body])


def _err(error: FieldError, version: str) -> str:
    name, _, field = error.field.partition("-")
    place = (name, str(error.sequence), field)
    code = (str(error.code), _CODES[error.code], "HL70357")
    if version < "2.5":
        return segment("ERR", {1: (*place, code)})
    return segment("ERR", {2: place, 3: code, 4: "E", 8: str(error)})
