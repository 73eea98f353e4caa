"""Reads and writes the segments of HL7 v2 messages.

python-hl7 splits a message. Its escapes are not used: they garble text beyond Latin-1, and write
a field that they cannot read to the log.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, TypeAlias

import hl7

from eegd.console.exchange.hl7v2 import charsets
from eegd.errors import EegdError

NULL = '""'
"""What a sender puts in a field to say that its value is to be deleted."""

LONGEST_SEGMENT = 1 << 15

Value: TypeAlias = str | Sequence[str | Sequence[str]]
"""A field: one text, or its components, each of which is a text or its subcomponents."""

_ESCAPES = {"|": "F", "^": "S", "&": "T", "~": "R", "\\": "E"}
_UNSAFE = re.compile('[|^&~\\\\\x00-\x1f\x7f-\x9f\u2028\u2029]|^"(?="$)')
_START = re.compile(rb"MSH([!-/:-@\[-`{-~])((?:(?!\1)[!-/:-@\[-`{-~]){2,5})\1")


class FieldError(EegdError):
    """A message cannot be taken because of one field. The words never quote a patient's data."""

    def __init__(self, field: str, problem: str, code: int = 102, sequence: int = 1) -> None:
        super().__init__(f"{field}: {problem}")
        self.field = field
        """Such as `PID-7`, or `PID` for a whole segment."""
        self.code = code
        """From HL7's table 0357."""
        self.sequence = sequence
        """Which of the segments of that name, from 1."""


@dataclass(frozen=True)
class _Notation:
    """How one message spells its text."""

    delimiters: Mapping[str, str]
    """By the letter that stands for each in an escape."""
    codec: str
    fallback: str

    def unescaped(self, text: str) -> str:
        if (escape := self.delimiters["E"]) not in text:
            return text
        mark = re.escape(escape)
        # One character's bytes may be in several escapes, so a run of them is read as one.
        hexadecimal = rf"(?:{mark}X(?:[0-9A-Fa-f]{{2}})+{mark})+"
        others = rf"{mark}(?:[FSTREPHN]|[CM][0-9A-Fa-f]{{4,6}}|Z\w*|\.[a-z]{{2}}[ +\d-]*){mark}"
        pieces, switched = [], None
        for index, piece in enumerate(re.split(f"({hexadecimal}|{others})", text)):
            code = piece[1:-1]
            if index % 2 == 0:
                pieces.append(self._switched(piece, switched) if switched else piece)
            elif code[0] == "X":
                content = bytes.fromhex(re.sub(f"{mark}X?", "", piece))
                pieces.append(charsets.decoded(content, switched or self.codec, self.fallback))
            elif code[0] in "CM":
                switched = charsets.SWITCHED.get(code[1:].upper())
                pieces.append("" if switched or code == "C2842" else charsets.UNREADABLE)
            elif code[0] == ".":
                pieces.append("\n" if code[1:3] in ("br", "sp", "ce") else " ")
            else:
                pieces.append(self.delimiters.get(code, ""))
        return "".join(pieces)

    def _switched(self, text: str, codec: str) -> str:
        own = self.fallback if self.codec == "ascii" else self.codec
        return text.encode(own, "replace").decode(codec, "replace")


class Segment:
    """One segment. Fields, repeats and components count from 1, and an absent one is empty."""

    def __init__(self, line: str, notation: _Notation, sequence: int = 1) -> None:
        self.name, self.sequence = line[:3], sequence
        self._line, self._notation = line, notation

    @cached_property
    def _fields(self) -> Any:
        """Only a segment that is asked for is split, so a large report costs nothing."""
        if len(self._line) > LONGEST_SEGMENT:
            problem = f"the segment is over {LONGEST_SEGMENT} characters"
            raise FieldError(self.name, problem, sequence=self.sequence)
        if self.name in ("", "MSH"):
            return hl7.parse(self._line)[0] if self.name else ()
        bar, *marks = (self._notation.delimiters[letter] for letter in "FSRET")
        return hl7.parse(f"MSH{bar}{''.join(marks)}{bar}\r{self._line}")[1]

    def text(self, field: int, component: int = 1, subcomponent: int = 1, repeat: int = 1) -> str:
        """A value without its escapes or the spaces around it. A null is empty."""
        raw = self._raw(field, repeat - 1, component - 1, subcomponent - 1)
        return "" if raw == NULL else self._notation.unescaped(raw).strip()

    def is_null(self, field: int) -> bool:
        return self._raw(field, 0, 0, 0) == NULL

    def repeats(self, field: int) -> range:
        """The numbers of a field's repeats."""
        return range(1, 1 + (len(self._fields[field]) if field < len(self._fields) else 0))

    def error(self, field: int, problem: str, code: int = 102) -> FieldError:
        return FieldError(f"{self.name}-{field}", problem, code, self.sequence)

    def _raw(self, *path: int) -> str:
        """python-hl7 nests a value only as deep as its delimiters go."""
        node = self._fields
        for index in path:
            parts = [node] if isinstance(node, str) else node
            if index >= len(parts):
                return ""
            node = parts[index]
        return str(node).strip()


class Message:
    """A message that has been received. Raises `FieldError` if it has no header to go by."""

    def __init__(self, content: bytes, charset: str = "8859/1") -> None:
        """`charset` is for a message that declares none, and is not UTF-8."""
        content = content.removeprefix(b"\xef\xbb\xbf").strip()
        if not (start := _START.match(content)):
            if content.startswith(b"MSH"):
                raise FieldError("MSH-2", "the delimiters are missing")
            raise FieldError("MSH", "the message does not begin with this segment", 100)
        bar, marks = start[1].decode(), start[2].decode()
        marks += "\\&"[len(marks) - 2 :]
        if len({bar, *marks}) <= len(marks):
            raise FieldError("MSH-2", "two delimiters are the same")
        header = re.split(rb"[\r\n]", content, maxsplit=1)[0].decode("latin-1").split(bar)
        declared = [e for e in "".join(header[17:18]).split(marks[1]) if e.strip(' "')]
        codecs = [charsets.codec_of(each) for each in declared]
        self.has_known_charset = None not in codecs
        codec = next((each for each in codecs if each not in (None, "ascii")), None) or "ascii"
        if codec.startswith("iso2022"):
            content = charsets.with_iso_2022(content, marks[2].encode())
        fallback = charsets.codec_of(charset) or "cp1252"
        notation = _Notation(dict(zip("FSRETP", bar + marks, strict=False)), codec, fallback)
        self._absent = Segment("", notation)
        self.segments: list[Segment] = []
        counts: dict[str, int] = {}
        for line in _lines(charsets.decoded(content, codec, fallback), bar):
            if line[3:4] in ("", bar):
                counts[line[:3]] = counts.get(line[:3], 0) + 1
                self.segments.append(Segment(line, notation, counts[line[:3]]))
        self.header = self.segments[0]
        self.header.text(1)  # A header that is too long is refused now, and never later.

    def first(self, name: str, among: Iterable[Segment] | None = None) -> Segment:
        """The first segment of this name, or else one whose fields are all empty."""
        return next((each for each in among or self.segments if each.name == name), self._absent)


def escaped(text: str) -> str:
    """Text in which nothing can end a field, a segment or a frame, or be taken for a null."""

    def escape(found: re.Match[str]) -> str:
        return f"\\{_ESCAPES.get(found[0]) or 'X' + found[0].encode().hex().upper()}\\"

    return _UNSAFE.sub(escape, text)


def segment(name: str, fields: Mapping[int, Value]) -> str:
    """A segment with these fields, by their numbers. Every text is escaped. MSH begins at 3."""
    start, first = ("MSH|^~\\&", 3) if name == "MSH" else (name, 1)
    values = (_field(fields.get(n, "")) for n in range(first, max(fields, default=0) + 1))
    return "|".join([start, *values]).rstrip("|")


def encoded(segments: Iterable[str]) -> bytes:
    """A whole message in UTF-8, which its MSH-18 should name as `UNICODE UTF-8`."""
    return "".join(f"{each}\r" for each in segments).encode(errors="replace")


def timestamp(at_s: float) -> str:
    """A time to the second, with this machine's offset from UTC."""
    return f"{datetime.fromtimestamp(at_s).astimezone():%Y%m%d%H%M%S%z}"


def _field(value: Value) -> str:
    components = [value] if isinstance(value, str) else value
    parts = ([each] if isinstance(each, str) else each for each in components)
    return "^".join("&".join(map(escaped, own)).rstrip("&") for own in parts).rstrip("^")


def _lines(text: str, bar: str) -> list[str]:
    """Segments may end in CR, LF or both. Where CR is used, an LF in a field stays in it."""
    ends = r"[\r\n]+" if "\r" not in text else rf"\r\n?|\n(?=[A-Z][A-Z0-9]{{2}}\{bar})"
    return [line for line in map(str.strip, re.split(ends, text)) if line]
