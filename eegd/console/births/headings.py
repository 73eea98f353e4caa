"""Proposes what each column of a file of births holds, by its heading."""

import re
from collections.abc import Sequence

from eegd.console.births.words import UNIT, plain, risks_named

FIELDS = {
    "patient": "Baby's id",
    "name": "Name",
    "birth_date": "Birth date",
    "gestation_days": "Gestational age",
    "intensive_care": "Intensive care",
    "risks": "Risk factors",
    "contact": "Contact",
    "site": "Site",
}

SPREAD = ("name", "gestation_days", "intensive_care", "risks", "contact")
"""The fields that may be spread over several columns."""

_HEADINGS = {
    "patient": """id, patient, patient id, patient number, patient no, number, no, mrn, identifier,
        hospital number, hospital no, hospital id, nhs number, nhs no, medical record number,
        wristband""",
    "name": """name, patient name, full name, first name, given name, forename, last name, surname,
        family name""",
    "birth_date": """birth date, date of birth, dob, born, birth, birthday, delivery date,
        date of delivery, birth date time, date time of birth, date and time of birth""",
    "gestation_days": "weeks, completed weeks",
    "contact": """contact, phone, telephone, mobile, phone number, email, address, contact phone""",
    "site": "site, hospital, birth place, place of birth, facility, birth hospital",
}
_FIELD_OF = {
    "".join(heading.split()): field
    for field, headings in _HEADINGS.items()
    for heading in headings.split(",")
}
_BABY = re.compile(r"\b(?:of )?(?:baby|infant|child|newborn|neonate)s?\b")
_PARENT = re.compile(
    r"\b(?:of )?(?:mother|maternal|mat|mum|mom|father|paternal|parent|guardian)s?\b"
)
_CARE = re.compile(rf"\b(?:{UNIT})\b")
_NOT_A_STAY = re.compile(r"\b(?:id|mrn|bed|cot|name|phone|consultant|nurse|doctor)\b")
_GESTATION = re.compile(r"\b(?:gestation(?:al)?|gest|e?ga)\b")
_NOT_AT_BIRTH = re.compile(r"diabet|hypertens|size|method|corrected|current|booking|scan|small")
_SOME_ID = re.compile(r"\b(?:id|mrn|urn?|chi|nhi|(?:record|unit|chart|case) (?:no|number))\b")
_DAYS = re.compile(r"(?:extra |plus |and )?days?")


def guessed_fields(headings: Sequence[str]) -> list[str]:
    """The field that each heading names, or "". A person has to choose between two ids."""
    fields = [field_of(each) or ("risks" if _names_a_risk(each) else "") for each in headings]
    for at, heading in enumerate(headings):
        if _DAYS.fullmatch(plain(heading)):  # They belong to the column before, or to "Weeks".
            if at and fields[at - 1] in ("gestation_days", "intensive_care"):
                fields[at] = fields[at - 1]
            elif "weeks" in map(plain, headings):
                fields[at] = "gestation_days"
    # Beside "Baby MRN", a bare "MRN" is the mother's, and a bare "ID" is the row's.
    babys = {_core(each): field_of(each) for each in headings if _BABY.search(_words(each))}
    for at, heading in enumerate(headings):
        is_doubled = _core(heading) in babys or (
            _core(heading) in ("id", "patient", "patientid") and "patient" in babys.values()
        )
        if is_doubled and fields[at] not in ("risks", "intensive_care", "gestation_days"):
            fields[at] = fields[at] if _BABY.search(_words(heading)) else ""
    # "Baby URN" is not known for an id, but beside it a bare "MRN" may be the mother's.
    if "patient" in fields and "patient" not in babys.values():
        for at, words in enumerate(map(_words, headings)):
            if not fields[at] and _BABY.search(words) and _SOME_ID.search(words):
                fields[at] = "patient"
    return fields


def field_of(heading: str) -> str:
    """The field that a heading names. Of a parent's columns, only a name or a contact is taken."""
    words, core = _words(heading), _core(heading)
    field = _FIELD_OF.get(core, "")
    if _PARENT.search(words):
        return "contact" if field in ("name", "contact") or not core else ""
    if core in ("number", "no") and not _BABY.search(words):
        return ""
    if field:
        return field
    if _CARE.search(words) and not _NOT_A_STAY.search(words):
        return "risks" if risks_named(heading) else "intensive_care"
    if _GESTATION.search(words) and not _NOT_AT_BIRTH.search(words):
        return "gestation_days"
    return "risks" if re.match(r"(?:hearing |jcih )?risks?(?:factors?)?(?:\b|\d)", words) else ""


def _names_a_risk(heading: str) -> bool:
    return bool(risks_named(_words(heading)) - {"other"})


def _words(heading: str) -> str:
    return plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading[:200]))


def _core(heading: str) -> str:
    """A heading without its spaces, its remarks in brackets, and whose it is."""
    words = _words(re.sub(r"[(\[].*?[)\]]", "", heading[:200]))
    joined = _PARENT.sub("", _BABY.sub("", words)).replace(" ", "")
    return re.sub(r"^(?:baby|infant|child|newborn)(?=id|mrn|n|dob)", "", joined)
