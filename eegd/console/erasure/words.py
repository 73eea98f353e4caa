"""Finds a baby's id and name in text that belongs to others, and leaves the rest of it alone.

`12` is also a number of weeks, `May` is also a month, and `AB-1` is also the start of `AB-1-2`. So
a word goes only where it stands whole, and can hardly be anything else.
"""

import itertools
import re
from collections.abc import Collection, Iterable
from typing import Any

import msgspec

from eegd.console.erasure.tombstones import ERASED
from eegd.patients import likeness, name_key, patient_key

_BEFORE, _AFTER = r"(?<![^\W_])(?<![^\W_][-_./])", r"(?![-_./]?[^\W_])"
"""Neither side goes on with a letter or digit, nor with a sign that joins one on."""

_CUES = r"(?:\b(?:patient|baby|id|mrn|(?:twin|sibling|duplicate) of|kept is|into)[ :#]+|\bq=)"
"""The words after which even a short id is an id."""

_NO_NAMES = ("female", "infant", "newborn", "triplet", "unknown", "daughter", "mother", "father")
_SHORTEST_NAME = 5
_SHORTEST_CONTACT = 7
_MOST_REORDERED = 4


class Words:
    """Ids, names and contacts, to be replaced by `stand_in` wherever they are surely meant.

    `others` are other people's ids, names and contacts. Where one of those stands, it stays.
    """

    def __init__(
        self,
        patients: Collection[str],
        names: Collection[str] = (),
        contacts: Collection[str] = (),
        others: Collection[str] = (),
        stand_in: str = ERASED,
    ) -> None:
        self._patients, self._names, self._contacts = patients, names, contacts
        self._others, self._stand_in = others, stand_in
        taken = {word for other in others for word in name_key(other).split()}
        alike = {other for other in others if any(_holds(other, own) for own in patients)}
        plain = [_pattern(own, alike) for own in patients if is_distinctive(own)]
        short = [re.escape(own) for own in patients if not is_distinctive(own)]
        phrases = [own for name in names for own in _name_patterns(name, others, taken)]
        phrases += [
            f"(?i:{re.escape(own)})"
            for own in contacts
            if len(own) >= _SHORTEST_CONTACT and not any(own in other for other in others)
        ]
        kept = [re.escape(other) for other in alike if other not in patients]
        self._anywhere = _compiled(kept, plain + phrases, short)
        self._ids_alone = _compiled(kept, plain, short)
        self._listed = _compiled(kept, plain + short + phrases, [])

    @property
    def needles(self) -> set[str]:
        """A text that mentions any of these holds one of the needles, so a query can look first."""
        words = [*self._patients, *self._contacts, *(w for e in self._names for w in e.split())]
        runs = [max(re.findall(r"[^\W_]+", word), key=len, default=word) for word in words]
        return {own for run in runs for own in (run, run.lower(), run.upper(), run.title()) if own}

    def scrub(self, text: str) -> str:
        """Free text, such as a note."""
        return self._anywhere.sub(self._replacement, text)

    def scrub_ids(self, text: str) -> str:
        """Another baby's name or contact, which may well share the family's name."""
        return self._ids_alone.sub(self._replacement, text)

    def scrub_listed(self, text: str) -> str:
        """Text that the console wrote, in which any word that equals an id is that id."""
        return self._listed.sub(self._replacement, text)

    def is_sought_by(self, search: str) -> bool:
        """Whether a search for this text was, or may have been, one for this baby."""
        key, words = patient_key(search), name_key(search).split()
        whole = ["".join(name_key(name).split()) for name in self._names]
        if any(len(word) >= 3 and word in name for word in words for name in whole):
            return True
        if any(words and set(words) <= set(name_key(name).split()) for name in self._names):
            return True
        is_part = any(key in patient_key(own) for own in (*self._patients, *self._contacts))
        return (is_part and len(key) >= 4) or likeness(search) in map(likeness, self._patients)

    def is_others(self, text: str) -> bool:
        """Whether the text is just another's id or name, and holds nothing of this baby's."""
        return text in self._others and self.scrub_listed(text) == text and text not in self._names

    def _replacement(self, found: re.Match[str]) -> str:
        return found["kept"] or (found["cue"] or "") + self._stand_in


def is_distinctive(patient: str) -> bool:
    """Whether an id is unlike any ordinary number or word."""
    key = patient_key(patient)
    return len(key) >= (6 if key.isdigit() else 7 if key.isalpha() else 4)


def in_json(text: str, scrub: Any, keys: Collection[str] | None = None) -> str:
    """JSON with `scrub` applied to its texts, or to those under some keys at any depth."""

    def walk(value: Any, is_wanted: bool) -> Any:
        if isinstance(value, dict):
            return {k: walk(v, is_wanted or k in (keys or ())) for k, v in value.items()}
        if isinstance(value, list):
            return [walk(each, is_wanted) for each in value]
        return scrub(value) if is_wanted and isinstance(value, str) else value

    before = msgspec.json.decode(text)
    after = walk(before, keys is None)
    return text if after == before else msgspec.json.encode(after).decode()


def _holds(other: str, patient: str) -> bool:
    return patient.casefold() in other.casefold()


def _pattern(patient: str, alike: Collection[str]) -> str:
    """An id in any case, unless another baby's id differs from it only in that."""
    is_shared = any(other.casefold() == patient.casefold() for other in alike)
    return re.escape(patient) if is_shared else f"(?i:{re.escape(patient)})"


def _name_patterns(name: str, others: Collection[str], taken: Collection[str]) -> Iterable[str]:
    """The whole name in any order, and each of its longer words, unless it is another's too."""
    words, own = re.findall(r"[^\s,]+", name), set(name_key(name).split())
    if len(words) > 1 and not any(own <= set(name_key(other).split()) for other in others):
        orders = itertools.permutations(words) if len(words) <= _MOST_REORDERED else [words]
        yield from (rf"(?i:{'[ ,^]+'.join(map(re.escape, order))})" for order in orders)
    for word in words:
        parts = name_key(word).split()
        is_common = any(part in taken or part in _NO_NAMES for part in parts)
        if len(word) >= _SHORTEST_NAME and parts and not is_common:
            yield from map(re.escape, {word, word.title(), word.upper()})


def _compiled(kept: list[str], sure: list[str], cued: list[str]) -> re.Pattern[str]:
    def any_of(patterns: list[str]) -> str:
        return "|".join(sorted(patterns, key=len, reverse=True)) or "(?!)"

    theirs = f"(?P<kept>{any_of(kept)})"
    after_cue = f"(?P<cue>(?i:{_CUES}))(?!(?:{any_of(kept)}){_AFTER})(?:{any_of(cued)})"
    return re.compile(f"{_BEFORE}(?:{theirs}|{after_cue}|{any_of(sure)}){_AFTER}")
