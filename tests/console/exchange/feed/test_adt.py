"""Messages as real systems spell them, and the answer to those that cannot be read."""

from datetime import date, timedelta

import pytest
from hl7apy import core
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_segments
from hypothesis import given, settings
from hypothesis import strategies as st

from eegd.console.exchange.feed import inbox
from eegd.console.exchange.hl7v2.segments import Message, encoded, segment
from tests.console.exchange.feeding import answers, details, filled_tables, take
from tests.console.exchange.hospital import adt, born, code_of, merge
from tests.console.stored import states

VERSIONS = ("2.3", "2.3.1", "2.4", "2.5", "2.5.1", "2.6")
YESTERDAY = date.today() - timedelta(1)

SPELLINGS = {
    "a structure": lambda id: adt("A04", id, msh_9="ADT^A04^ADT_A01"),
    "the event only in EVN": lambda id: adt("A01", id, msh_9="ADT", msh_12="2.3"),
    "a version with its country": lambda id: adt("A28", id, msh_12="2.3.1^AUS&Australia"),
    "other delimiters": lambda id: adt("A01", id).translate(str.maketrans("|^~\\&", "#$%!*")),
    "a truncation character": lambda id: adt("A01", id, msh_2="^~\\&#"),
    "LF": lambda id: adt("A05", id).replace("\r", "\n"),
    "CRLF": lambda id: "\r\n" + adt("A08", id).replace("\r", "\r\n"),
    "a byte order mark": lambda id: "\ufeff" + adt("A31", id),
    "Z segments": lambda id: adt("A01", id, "ZBB|1|x^y&z~w", "ZZZ"),
    "MR second": lambda id: adt("A01", id, pid_3=f"943^^^NHS^NH~~{id}^^^H&1.2&ISO^MR"),
    "no type": lambda id: adt("A01", id, pid_3=f"{id}~other"),
    "the mother's id first": lambda id: adt("A01", id, pid_3=f"M^^^^MR~{id}^^^^MR", pid_21="M"),
    "the legal name second": lambda id: adt("A01", id, pid_5="X^Girl^^^^^B~Okafor^Ada^^^^^L"),
    "a zoned time": lambda id: adt("A01", id, pid_7=born(1) + "235959.1234-1100"),
    "an ISO date": lambda id: adt("A01", id, pid_7=str(YESTERDAY)),
    "nulls": lambda id: adt("A01", id, pid_13='""', pid_21='""', pid_29='""', pv1_45='""'),
    "unreadable optional times": lambda id: adt("A01", id, evn_2="now", msh_7="", pv1_44="x"),
}


def test_each_ordinary_spelling_gives_the_same_baby(sqlite):
    for number, (name, spelled) in enumerate(SPELLINGS.items()):
        take(sqlite, spelled(f"B{number}"))
        own = details(sqlite, f"B{number}")
        assert (own.name, own.birth_date) == ("Ada Okafor", YESTERDAY), name
    assert len(states(sqlite)) == len(SPELLINGS)


@pytest.mark.parametrize(
    ("declared", "content", "name"),
    [
        ("", "Müller".encode(), "Müller"),
        ("", b"M\xfcller", "Müller"),
        ("ASCII", b"O\x92Neil", "O\u2019Neil"),
        ("8859/1", b"M\xfcller", "Müller"),
        ("8859/2", b"\xa3ukasz", "Łukasz"),
        ("8859/7", "Ζωή".encode("iso8859_7"), "Ζωή"),
        ("8859/15", b"\xa6imon", "Šimon"),
        ("UNICODE UTF-8", "李".encode(), "李"),
        ("UNICODE UTF-8", b"M\xfcller", "M\ufffdller"),
        ("BIG-5", b"\xb7\x7c\xb3\x5c", "會許"),  # The second bytes are | and \.
        ("GB 18030-2000", "王".encode("gb18030"), "王"),
        ("KS X 1001", "김".encode("euc_kr"), "김"),
        ("~ISO IR87", "日本".encode("iso2022_jp"), "日本"),  # It holds | and \ too.
        ("~ISO IR87", b"\\M2442\\;3ED\\C2842\\", "山田"),
        ("", b"\\C2D42\\\xa3uk\\C2842\\asz", "Łukasz"),
        ("8859/1", b"M\\XFC\\ller", "Müller"),
        ("UNICODE UTF-8", b"M\\XC3BC\\ller \\XC3\\\\XA9\\", "Müller é"),
        ("", b"a\\F\\b\\S\\c\\T\\d\\R\\e\\E\\F\\E\\", "a|b^c&d~e\\F\\"),
        ("", b"\\H\\Li\\N\\\\.br\\Wei\\X00\\\\Zlocal\\", "Li Wei"),
        ("", b"back\\slash", "back\\slash"),
    ],
)
def test_a_name_is_read_in_its_character_set(sqlite, declared, content, name):
    take(sqlite, adt("A01", "B", pid_5="@", msh_18=declared).encode().replace(b"@", content))
    assert details(sqlite, "B").name == name


def test_undeclared_bytes_are_in_the_configured_character_set(sqlite):
    take(sqlite, adt("A01", "B", pid_5="Łukasz").encode("iso8859_2"), charset="8859/2")
    assert details(sqlite, "B").name == "Łukasz"


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.text(st.sampled_from('|^~\\&"\r\n\x0b\x1c\x85\u2028FXE0aé李')) | st.just('""'))
def test_any_text_stays_one_value_in_a_segment(text):
    content = encoded([segment("MSH", {18: "UNICODE UTF-8"}), segment("NTE", {1: text, 2: "end"})])
    read = Message(content).first("NTE")
    assert (read.text(1), read.text(2)) == (text.strip(), "end")
    assert not {*b"\x0b\x1c\n"} & {*content}


def test_the_contact_is_every_home_number_or_else_the_next_of_kins(sqlite):
    numbers = "555-0100^PRN^PH~^PRN^CP^^44^7700^900123~^NET^Internet^ada@example.org"
    take(sqlite, adt("A01", "B", pid_13=numbers), adt("A01", "C", "NK1|1|Okafor^Eve|MTH||555-0199"))
    assert details(sqlite, "B").contact == "555-0100, +44 7700 900123, ada@example.org"
    assert details(sqlite, "C").contact == "555-0199"


def test_the_id_may_be_of_another_type_and_one_authority(sqlite):
    message = adt("A01", "", pid_3="1^^^A^MR~2^^^A^PI~3^^^B^PI")
    take(sqlite, message, adt("A01", "", pid_3="4"), id_type="PI", id_authority="B")
    assert states(sqlite) == {"3": "screen", "4": "screen"}


def test_a_baby_is_known_by_age_or_without_one_by_signs_of_a_birth(sqlite):
    babies = [{"pid_7": born(183)}, {"pid_7": born(1)[:6]}, {"pid_7": born(1)[:4]}]
    babies += [{"pid_7": "", "pv1_4": "N"}, {"pid_7": "19000101", "pid_21": "M-1"}]
    babies += [{"pid_7": "", "pv1_3": "NICU"}]
    take(sqlite, *(adt("A01", f"B{number}", **own) for number, own in enumerate(babies)))
    take(sqlite, adt("A01", "older", pid_7=born(184)))
    assert set(states(sqlite)) == {f"B{number}" for number in range(len(babies))}
    assert details(sqlite, "B1").birth_date is None
    take(sqlite, adt("A01", "older", pid_7=born(184)), oldest_days=365)
    assert "older" in states(sqlite)


def test_a_known_baby_stays_known_at_any_age(sqlite):
    take(sqlite, adt("A01", "B", pid_7=born(900), minutes_ago=899 * 1440))
    take(sqlite, adt("A08", "B", pid_7=born(900), pid_5="Eze^Ada"))
    assert details(sqlite, "B").name == "Ada Eze"


def test_nothing_but_a_count_is_kept_of_other_patients(sqlite, caplog):
    caplog.set_level("DEBUG")
    adult = {"pid_7": "19900704", "pid_5": "Secret^Sam\\Xzz\\"}
    others = [adt(event, "A", pv1_4="N", **adult) for event in ("A01", "A02", "A03", "A08", "A11")]
    others += [merge("A", "Z", **adult), adt("A01", "", **adult), adt("A03", "A", pid_7="")]
    others += [adt("A01", "A", msh_18="EBCDIC", pid_30="?", **adult), adt("A60", "B")]
    others += [adt("A01", "B", msh_9="ORU^R01"), adt("A05", "B", pid_7=born(-30))]
    take(sqlite, *others)
    assert filled_tables(sqlite) == {"feed_heard"}
    assert "Secret" not in caplog.text


UNREADABLE = [
    ("PID-3", adt("A01", "")),
    ("PID-3", adt("A01", "M-1", pid_21="M-1")),
    ("PID-3", adt("A01", "B" * 65)),
    ("PID-3", adt("A01", "B\\X00\\")),
    ("PID-3", adt("A01", "é", msh_18="UNICODE UTF-8").encode("latin-1")),
    ("PID-7", adt("A01", "B", pid_7="20261345")),
    ("PID-7", adt("A01", "B", pid_7="03/04/2026")),
    ("PID-7", adt("A01", "B", pid_7=born(-5))),
    ("PID-7", adt("A01", "B", pid_7="")),
    ("PID-29", adt("A08", "B", pid_29="yesterday")),
    ("PID-30", adt("A08", "B", pid_30="maybe")),
    ("PID", adt("A01", "B").replace("PID|", "ZID|")),
    ("PID", adt("A01", "B", "PID|2||twin")),
    ("PID", adt("A01", "B", pid_5="~" * 40_000)),
    ("MRG", adt("A40", "B")),
    ("MRG-1", merge("", "B")),
    ("MSH-9", adt("", "B", msh_9="")),
    ("MSH-9", adt("", "B", msh_9="ADT")),
    ("MSH-12", adt("A01", "B", msh_12="3.0")),
    ("MSH-18", adt("A01", "B", msh_18="EBCDIC")),
    ("MSH-2", "MSH||x"),
    ("MSH", adt("A01", "B") + adt("A01", "C")),
    ("MSH", b"\x00\xff not HL7"),
]


def test_an_unreadable_message_gets_an_error_that_names_the_field_and_waits_once(database):
    for field, message in UNREADABLE * 2:
        (ack,) = answers(database, message)
        _, msa, err, _ = ack.split("\r")
        assert code_of(ack) == ("AR" if field == "MSH-12" else "AE"), field
        assert msa.split("|")[3].startswith(f"{field}: ")
        assert err.split("|")[2].split("^")[::2] == field.split("-")
    assert inbox.status(database).waiting == len(UNREADABLE)
    assert states(database) == {}


@pytest.mark.slow
@pytest.mark.parametrize("version", VERSIONS)
def test_hl7apy_finds_each_acknowledgement_strictly_valid(sqlite, version):
    for birth, code in (born(1), "AA"), ("never", "AE"):
        message = adt("A01", "B", msh_10=f"id-{code}", msh_12=version, pid_7=birth)
        (ack,) = answers(sqlite, message)
        # It cannot tell the structure of a 2.3 ACK by itself, since MSH-9 does not give it there.
        strictly = {"version": version, "validation_level": VALIDATION_LEVEL.STRICT}
        parsed = core.Message("ACK", **strictly)
        parsed.children = parse_segments(ack.rstrip("\r"), **strictly)
        assert parsed.validate()
        read = parsed.msh.msh_12.value, parsed.msa.msa_1.value, parsed.msa.msa_2.value
        assert read == (version, code, f"id-{code}")
    place = parsed.err.err_1 if version < "2.5" else parsed.err.err_2
    assert place.value.startswith("PID^1^7")


@pytest.mark.parametrize(
    ("accept", "application", "taken", "refused"),
    [
        ("AL", "NE", ["CA"], ["CE"]),
        ("AL", "", ["CA"], ["CE"]),
        ("NE", "AL", ["AA"], ["AE"]),
        ("AL", "AL", ["CA", "AA"], ["CA", "AE"]),
        ("AL", "ER", ["CA"], ["CA", "AE"]),
        ("ER", "NE", [], ["CE"]),
        ("SU", "NE", ["CA"], []),
        ("NE", "NE", [], []),
    ],
)
def test_enhanced_mode_gets_the_answers_it_asks_for(sqlite, accept, application, taken, refused):
    for patient, codes, original in ("B", taken, "AA"), ("", refused, "AE"):
        message = adt("A01", patient, msh_15=accept, msh_16=application)
        assert list(map(code_of, answers(sqlite, message))) == codes
        assert list(map(code_of, answers(sqlite, message, acknowledge="original"))) == [original]


def test_a_training_message_makes_no_real_baby(sqlite):
    (ack,) = answers(sqlite, adt("A01", "B", msh_11="T"))
    assert (code_of(ack), "MSH-11" in ack, filled_tables(sqlite)) == ("AR", True, {"feed_heard"})
    take(sqlite, adt("A01", "B", msh_11="T"), processing_id="T")
    assert states(sqlite) == {"B": "screen"}


def test_a_fault_of_the_consoles_own_stops_one_message_and_logs_no_patient(
    sqlite, monkeypatch, caplog
):
    monkeypatch.setattr("eegd.console.exchange.feed.admissions.take", lambda *_: int("Okafor"))
    (ack,) = answers(sqlite, adt("A01", "B"))
    assert (code_of(ack), inbox.status(sqlite).waiting) == ("AE", 1)
    assert "ValueError" in caplog.text
    assert "Okafor" not in caplog.text + ack
