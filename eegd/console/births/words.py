"""Reads what cells say of risk factors and intensive care, and keeps what people said words mean.

A word that is not understood still counts, so that the baby is followed up, and it is quoted.
"""

import re
import unicodedata
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

from sqlalchemy import Connection

from eegd.console.births.dates import is_date, is_placeholder
from eegd.console.programme import choices
from eegd.console.programme.record import RISKS
from eegd.console.storage.database import Database

CARE = "intensive-care"
MEANINGS = {"none": "Nothing to follow up", CARE: "Intensive care", **RISKS}
"""What a person may say that a word means."""

UNIT = (
    r"[np]?icu|itu|scbu|scn|nnu|nic|lnu|hdu|neonatal (?:unit|ward)"
    r"|(?:neonatal )?(?:intensive|special) care(?: baby)?(?: unit| nursery)?"
)
"""A pattern for the names of a unit that gives intensive care."""

KEY = re.compile(r"w[0-9a-f]{8}")
"""What `key_of` gives."""

_LONG_CARE = "long-intensive-care"
_LONG_DAYS = 5
_STORED_AS = "birth-words"

_OVER_5_DAYS = r"(?:over|(?:more|longer|greater) than) (?:5|five) ?(?:days?|d)"
_DRUG = r"aminoglycosides?|gentam[iy]cin|amikacin|tobramycin|ototoxic(?: drugs?| medications?)?"
_PATTERNS = {
    "family-history": r"(?:family (?:history|hx)|fhx?)|childhood hearing loss in the family"
    r"|deaf (?:parents?|mother|father|siblings?|brother|sister)",
    _LONG_CARE: rf"(?:{UNIT})(?: stay| admission)?(?: of| for)? {_OVER_5_DAYS}"
    rf"|{_OVER_5_DAYS} (?:of |in )?(?:{UNIT})|(?:long|prolonged) (?:{UNIT})",
    "exchange-transfusion": r"(?:(?:jaundice|hyperbilirubina?emia) (?:\w+ )?)?"
    r"exchange transfusions?",
    "aminoglycosides": rf"(?:{_OVER_5_DAYS} of )?(?:{_DRUG})(?:(?: for)? {_OVER_5_DAYS})?",
    "asphyxia": r"asphyxia|hie|hypoxic ischa?emic encephalopathy",
    "ecmo": r"ecmo|ecls|extra ?corporeal (?:membrane oxygenation|life support)",
    "cmv": r"[ch]?cmv|[cz][iy]tomegal\w+(?: virus)?",
    "other-infection": r"(?:other |another )?infection in the womb|other infection|torch|rubella"
    r"|(?:in utero|intrauterine) infections?|toxoplasm\w+|syphilis|herpes|hsv|zika",
    "craniofacial": r"cranio ?facial|cleft (?:lip|palate)|microtia|(?:aural|ear|canal) atresia"
    r"|microcephaly|ear (?:malformation|anomaly)|malformation of the head face or ear",
    "syndrome": r"(?:(?:down|usher|waardenburg|pendred|alport|charge|treacher collins)s? )?"
    r"syndrom(?:e|es|ic)|trisomy 21",
    "meningitis": r"meningit\w+|(?:meningo ?)?encephalitis",
    "injury": r"(?:head )?injury|head trauma|skull fracture|chemo(?:therapy)?|cisplatin",
    "concern": r"(?:(?:parent|parental|carer|caregiver|family)s? )?concerns?",
    "other": r"^(?:an)?other(?: risks?)?(?: factors?)?$",
}
_RISKS = {risk: re.compile(rf"\b(?:{pattern})\b") for risk, pattern in _PATTERNS.items()}
_FILLER = re.compile(
    r"\b(?:a|an|the|of|or|for|in|to|with|about|linked|associated|had|has|history|risks?|factors?"
    r"|indicators?|choice|congenital|neonatal|perinatal|postnatal|birth|utero|bacterial|viral|gbs"
    r"|infections?|virus|positive|confirmed|suspected|severe|permanent|childhood|hearing|loss"
    r"|deafness|anomaly|anomalies|abnormality|malformation|stay|yes|y n|yes no)\b"
)
"""Words that leave the meaning of a risk's name as it is."""
_DENIAL = re.compile(r"^(?:no|not|without) | (?:no|neg|negative|excluded|ruled out|not detected)$")
_NO = re.compile(
    r"|n|f|0|0 0+|false|nein|nee|non|falsch|faux|keine?|aucun|ninguno|off|un(?:checked|ticked)"
    r"|falso|falskt?|usann|onwaar|nej|nao"
    r"|neg|negative|absent|never|nkrf?|nrf|na|n a|null|nan|unknown"
    r"|not (?:checked|ticked|selected|admitted|applicable|known|recorded|stated|detected)"
    r"|(?:no|none|nil|nothing)"
    r"(?: (?:known|identified|noted|reported|recorded|present|found|risks?|factors?|indicators?"
    r"|documented|of note|of the above|for hearing loss))*"
)
_YES = re.compile(
    r"y|yes|t|true|1|1 0+|x|j|ja|oui|si|sim|wahr|vrai|verdadero|on|checked|ticked|selected"
    r"|vero|verdadeiro|waar|sant|sand|sann|pos|positive|present|admitted|detected"
)
_MARKS = str.maketrans(dict.fromkeys("✓✔☑☒✅√■●", " yes ") | {">": " over ", "'": "", "\u2019": ""})
_BETWEEN = re.compile(r"[;,|/+&\n]|\. | (?:and|but) ")
_STAY = re.compile(
    r"(?:yes[ ,:(-]+)?(?P<over>> ?)?(?P<length>\d+(?:[.,]\d+)?) ?"
    r"(?P<unit>d|days?|h|hrs?|hours?|w|wks?|weeks?)?\)?"
)
_DAYS_IN = {"d": 1, "h": 1 / 24, "w": 7}


@dataclass(frozen=True)
class Word:
    """Words in a file that eegd does not understand by itself."""

    text: str
    meaning: str | None
    """What a person has said."""


def plain(text: str) -> str:
    """Text as lower-case words, without accents or punctuation."""
    split = unicodedata.normalize("NFKD", text.translate(_MARKS).casefold())
    return " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", split)))


def key_of(text: str) -> str:
    """A short name for a word, however it is capitalised. It names the word's field in a form."""
    return f"w{zlib.crc32((plain(text) or text).encode()):08x}"


def risks_named(text: str) -> set[str]:
    return {risk for risk, pattern in _RISKS.items() if pattern.search(plain(text))}


def tick_of(cell: str) -> bool | None:
    """Whether a cell says yes or no, or None if it says something else."""
    words = plain(cell)
    if _YES.fullmatch(words) or cell == "+":
        return True
    if not words:  # A sign that is not known may be a tick.
        return None if cell.strip("-–—?.☐□ ") else False
    return False if _NO.fullmatch(words) else None


def remembered(database: Database) -> dict[str, str]:
    """The meaning that people have given to each word, by `key_of` it."""
    with database.read() as connection:
        return _load(connection)


def remember(database: Database, words: Mapping[str, Word]) -> None:
    """Keep the meanings of these words for later files, and forget those that have none."""
    with database.write_in_turn() as connection:
        meanings = _load(connection) | {key: word.meaning for key, word in words.items()}
        choices.save(connection, {_STORED_AS: {k: own for k, own in meanings.items() if own}})


def _load(connection: Connection) -> dict[str, str]:
    return choices.load(connection, _STORED_AS, dict[str, str], {})


class Vocabulary:
    """Reads the cells of one file as keys of `MEANINGS`, and gathers the words that are unclear."""

    def __init__(self, meanings: Mapping[str, str]) -> None:
        self._meanings = meanings
        self.unclear: dict[str, Word] = {}

    def risks(self, heading: str, cell: str, doubts: list[str]) -> set[str]:
        """A list of risks, or a tick under a heading that names one."""
        if (tick := tick_of(cell)) is not None:
            return self._phrase(heading or cell, doubts) if tick else set()
        if (named := risks_named(heading) - {"other"}) and not risks_named(cell):
            return self._unclear(f"{heading}: {cell}", named, doubts)
        for risk, label in RISKS.items():  # A label may hold a comma.
            cell = re.sub(re.escape(label), risk, cell, flags=re.IGNORECASE)
        phrases = _BETWEEN.split(re.sub(r"(?i)\bn/a\b", "", cell))
        return {each for phrase in phrases for each in self._phrase(phrase.strip(), doubts)}

    def care(self, heading: str, cell: str, doubts: list[str]) -> set[str]:
        """A tick, a unit's name, a date of admission, or the length of a stay."""
        if stay := _STAY.fullmatch(cell.casefold()):
            stated = re.search(r"\b(days?|d|los|length|hours?|hrs|weeks)\b", plain(heading))
            if unit := stay["unit"] or (stated and stated[1]):
                days = float(stay["length"].replace(",", ".")) * _DAYS_IN.get(unit[0], 1)
                if days > _LONG_DAYS or (stay["over"] and days == _LONG_DAYS):
                    return {CARE, _LONG_CARE}
                return {CARE} if days or stay["over"] or stay[0].startswith("yes") else set()
        if (tick := tick_of(cell)) is not None:
            return {CARE} if tick else set()
        if is_placeholder(cell):
            return set()
        if re.fullmatch(UNIT, plain(cell)) or is_date(cell):
            return {CARE}
        return self._unclear(f"{heading}: {cell}".lstrip(": "), {CARE} | risks_named(cell), doubts)

    def _phrase(self, text: str, doubts: list[str]) -> set[str]:
        rest, denials = _DENIAL.subn("", words := plain(text))
        if tick_of(text) is False or tick_of(words.partition(" choice ")[2] or "x") is False:
            return set()
        named = risks_named(rest)
        for risk in sorted(named):
            rest = _RISKS[risk].sub("", rest)
        if named and denials < 2 and not _FILLER.sub("", rest).strip():
            return set() if denials else named
        if re.search(rf"\b(?:{UNIT})\b", words):
            named = (named or {"other"}) | {CARE}
        return self._unclear(text, named or {"other"}, doubts)

    def _unclear(self, text: str, guess: set[str], doubts: list[str]) -> set[str]:
        key = key_of(text)
        meaning = self._meanings.get(key) or None
        word = self.unclear.setdefault(key, Word(text[:80], meaning))
        if meaning:
            return {meaning}
        labels = " and ".join(f"“{label}”" for own, label in MEANINGS.items() if own in guess)
        doubts.append(f"“{word.text}” is not understood, and counts as {labels}")
        return guess
