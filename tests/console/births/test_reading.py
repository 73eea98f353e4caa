"""Files of births as people and spreadsheets save them."""

import csv
import io
from datetime import date

import pytest

from eegd.console.births.headings import FIELDS
from eegd.console.births.reading import Answers, read_births
from eegd.console.births.table import read_table
from eegd.console.programme.record import RISKS, Details
from eegd.errors import EegdError

YEAR = date.today().year - 1
HEADINGS = [
    "Baby ID",
    "Name",
    "Date of birth",
    "GA (weeks)",
    "NICU",
    "Risk factors",
    "Mother's DOB",
]
ROWS = [
    ["00123", "Núñez, Zoë", f"{YEAR}-03-04", "39+2", "no", "", "1990-01-01"],
    ["04567", 'O\'Neil "Jo"', f"{YEAR}-11-25", "31", "Yes", "cmv; ECMO", "1991-02-02"],
]
BIRTHS = [
    ("00123", Details("Núñez, Zoë", date(YEAR, 3, 4), 275)),
    ("04567", Details('O\'Neil "Jo"', date(YEAR, 11, 25), 217, True, ("ecmo", "cmv"))),
]


def saved(rows, **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return text.getvalue()


def read(content, **answers):
    table = read_table(content.encode() if isinstance(content, str) else content)
    return read_births(table, Answers(**{"fields": table.guessed_fields()} | answers))


def days(*cells, **answers):
    reading = read(saved([["id", "dob"], *enumerate(cells, start=1)]), **answers)
    return reading.question or [each.details.birth_date for each in reading.births]


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_separators_encodings_and_titles(separator, encoding):
    titles = [["Births, ward 3; all"], ["Site", "North"], []]
    for top, line_end in (([], "\n"), (titles, "\r\n"), (titles, "\r")):
        rows = [*top, HEADINGS, ROWS[0], [""] * 7, HEADINGS, ROWS[1]]
        reading = read(saved(rows, delimiter=separator, lineterminator=line_end).encode(encoding))
        assert ([(b.patient, b.details) for b in reading.births], reading.problems) == (BIRTHS, [])


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT23:10:00+01:00", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y 08:15", "%-d/%-m/%Y", "%m/%d/%y",
        "%-m/%-d/%Y 3:05 PM", "%d-%b-%y", "%d%b%Y", "%A, %B %-d, %Y", "%-dth %B %Y",
    ],
)  # fmt: skip
def test_spellings_of_dates(form):
    wanted = [date(YEAR, 3, 4), date(YEAR, 11, 25)]
    assert days(*(each.strftime(form) for each in wanted)) == wanted


def test_a_spreadsheets_day_number_and_other_languages():
    assert days("45658", "45658,5", "1. März 2025", "2 août 2025") == [
        date(2025, 1, 1), date(2025, 1, 1), date(2025, 3, 1), date(2025, 8, 2),
    ]  # fmt: skip


def test_an_open_order_is_asked_about_and_a_mixed_one_is_refused():
    cells = (f"03/04/{YEAR}", f"05/05/{YEAR}")
    assert "more than one way" in days(*cells)
    assert "more than one way" in days(cells[0], f"25.11.{YEAR}")
    assert "more than one way" in days("24/11/25")
    assert days(*cells, order="dmy")[0] == date(YEAR, 4, 3)
    assert days(*cells, order="mdy")[0] == date(YEAR, 3, 4)
    mixed = read(f"id,dob\n1,25/11/{YEAR}\n2,11/26/{YEAR}\n3,03/04/{YEAR}", order="dmy")
    assert [each.details.birth_date for each in mixed.births] == [
        date(YEAR, 11, 25), date(YEAR, 11, 26), None,
    ]  # fmt: skip
    assert "several ways" in mixed.warnings[0]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1.23457E+11,,,", "changed the id"),
        ("123.0,,,", "changed the id"),
        ("12-Mar,,,", "changed the id"),
        ("Sum: 2,,,", "looks like a remark"),
        (f",{YEAR}-01-01,,", "no id"),
        (f"1,{YEAR}-01-02,,", "line 2 has the same id"),
        ("3,Ash,,39,no", "more cells"),
        ("3,,39,,yes", "more cells"),
    ],
)
def test_a_row_that_cannot_be_right_is_named(row, cause):
    reading = read(f"id,dob,ga,nicu\n1,{YEAR}-01-01,39,no\n2,{YEAR}-01-01,39,no\n{row}")
    ((line, why),) = reading.problems
    assert (len(reading.births), line) == (2, 4)
    assert cause in why


def test_zeros_are_kept_or_their_loss_is_pointed_out():
    assert [b.patient for b in read('id\n"=""007"""\n\'008\n009').births] == ["007", "008", "009"]
    assert "leading zeros" in " ".join(read("id\n123\n4567").warnings)
    assert [b.patient for b in read("id\n123\nA4", id_digits=5).births] == ["00123", "A4"]


def test_unknown_headings_or_none_or_two_ids_are_asked_about_and_no_baby_is_taken_for_one():
    for top in ("Fallnummer;Geburtstag\n", "Geburten\nFallnummer;Geburtstag\n", "", "MRN;NHS no\n"):
        content = f"{top}A17;{YEAR}-01-01\nA18;{YEAR}-01-02\n"
        assert "which column" in read(content).question
        births = read(content, fields=["patient", "birth_date"]).births
        assert [each.patient for each in births] == ["A17", "A18"]


def test_an_unknown_risk_still_counts():
    reading = read("id,risks\n1,ventilated\n2,none")
    assert [each.details.risks for each in reading.births] == [("other",), ()]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"id,dob\n", "no rows"),
        (b"PK\3\4\0\0", "save it as CSV"),
        (b"\x89PNG\0\1\2", "not text"),
        (b'id,name\n1,"Jo\n2,Al\n', "line 2 has a quotation mark"),
    ],
)
def test_what_is_no_table_is_refused(content, cause):
    with pytest.raises(EegdError, match=cause):
        read_table(content)


def details(headings, *rows, **answers):
    """The details of a baby for each row of cells, none of whom may be left out."""
    content = saved([["MRN", *headings], *([f"70{n}", *row] for n, row in enumerate(rows))])
    reading = read(content, **answers)
    assert (reading.question, reading.problems, len(reading.births)) == (None, [], len(rows))
    return [each.details for each in reading.births]


@pytest.mark.parametrize(
    "form",
    [
        "%Y%m%d0315", "%Y%m%d031500+0100", "%Y%m%dT031500Z", "%m/%d/%Y 2310", "%m/%d/%y 3pm",
        "%m/%d/%Y 03:15 EST", "%d-%b-%y 03.15.00.000000000 AM", "%d/%m/%Y 3:15 p. m.",
        "%d/%m/%Y 03h15", "%d.%m.%Y, 03:15 Uhr", "03:15 %d/%m/%Y", "%a %b %d 03:15:00 GMT %Y",
        "%d%b%y:03:15:00", "%Y-%m-%d-03.15.00", "%d/%m/%Y @ 1900 hrs", "%d/%m/%Y - 03:15",
        "%Y-%m-%d 03:15:00 +0100 CET", "%d/%m/%Y 24:00", "%B %d, %Y at 3:15 PM", "%d %m %Y",
    ],
)  # fmt: skip
def test_spellings_of_times(form):
    wanted = [date(YEAR, 3, 4), date(YEAR, 11, 25)]
    assert days(*(each.strftime(form) for each in wanted)) == wanted


@pytest.mark.parametrize(
    "cell",
    ["1900-01-01", "0000-00-00 00:00:00", "01.01.1753", "12/30/1899", "99991231", "1/1/1970", "0"],
)
def test_a_placeholder_is_no_date_and_settles_no_order(cell):
    assert days(f"{YEAR}-03-04", cell) == [date(YEAR, 3, 4), None]
    assert "more than one way" in days(f"03/04/{YEAR}", cell)


@pytest.mark.parametrize(
    ("heading", "cell", "cause"),
    [
        ("dob", f"{YEAR}-02-30", "not a date"),
        ("dob", "14 Dec 03:15", "not a date"),
        ("dob", f"{YEAR + 5}-02-03", "in the future"),
        ("dob", "1990-02-03", "years ago"),
        ("ga", "term", "'term' is not a gestational age"),
        ("ga", "12", "20 to 45 weeks"),
        ("nicu", "maybe", "“nicu: maybe” is not understood, and counts as “Intensive care”"),
        ("name", "x" * 300, "is cut"),
    ],
)
def test_an_unreadable_cell_is_named_and_costs_no_baby(heading, cell, cause):
    reading = read(f"id,{heading}\n1,{cell}")
    assert [each.patient for each in reading.births] == ["1"]
    assert cause in reading.warnings[0]


@pytest.mark.parametrize(
    "headings",
    [
        "MRN (mother),Baby MRN", "Mother's ID,MRN", "MRN,Infant MRN", "ID,Baby's id",
        "Hospital number [maternal],Hospital number (baby)", "MotherMRN,BabyMRN",
    ],
)  # fmt: skip
def test_the_babys_id_is_proposed_and_not_the_mothers(headings):
    assert [each.patient for each in read(f"{headings}\n500,700").births] == ["700"]


def test_a_mothers_columns_are_never_the_babys():
    assert "which column" in read("MRN (mother),Name\n500,Bo").question
    own = details(["DOB (mother)", "Name (mother)"], [f"{YEAR}-01-01", "Ann"])
    assert own == [Details(contact="Ann")]


def test_two_columns_of_birth_dates_are_asked_about():
    question = read(f"id,DOB,Delivery date\n1,{YEAR}-01-01,{YEAR}-01-02").question
    assert "“DOB” and “Delivery date”" in question


def test_intensive_care_in_either_of_two_columns_counts():
    own = details(["NICU", "Admitted to SCBU?"], ["Yes", "No"], ["No", "Yes"], ["No", "No"])
    assert [each.intensive_care for each in own] == [True, True, False]


@pytest.mark.parametrize(
    "headings", [("Gestation (weeks)", "Gestation (days)"), ("Weeks", "Days"), ("GA_wks", "GA_d")]
)
def test_weeks_and_days_make_one_age(headings):
    own = details(headings, [39, 2], [39, 0], [39, ""], [39, 275], [31, 275])
    assert [each.gestation_days for each in own] == [275, 273, 273, 275, None]


def test_days_go_with_their_own_column():
    headings = ["NICU", "Days", "GA", "Gestational diabetes"]
    assert details(headings, ["Y", 6, 39, "No"]) == [
        Details(gestation_days=273, intensive_care=True, risks=("long-intensive-care",))
    ]
    assert details(["Days", "Weeks"], [2, 39]) == [Details(gestation_days=275)]


def test_ticked_boxes():
    ticks = ["Checked", "-1", "☑", "✔", "on", "SCBU", f"{YEAR}-01-02", "Unchecked", "☐", "0.0"]
    own = details(["NICU"], *([tick] for tick in ticks))
    assert [each.intensive_care for each in own] == [True] * 7 + [False] * 3
    assert read(saved([["id", "NICU"], *enumerate(ticks)])).words == {}


@pytest.mark.parametrize(
    ("heading", "stays"),
    [
        ("NICU stay (days)", (0, 5, 12)),
        ("Days in intensive care", ("", 1, 6)),
        ("NICU hours", (0, 48, 144)),
        ("NICU", ("no", "3 days", "2 weeks")),
    ],
)
def test_a_stay_of_more_than_five_days_is_a_risk_too(heading, stays):
    assert [(d.intensive_care, d.risks) for d in details([heading], *([s] for s in stays))] == [
        (False, ()), (True, ()), (True, ("long-intensive-care",)),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("cell", "risks"),
    [
        ("Cytomegalovirus", "cmv"), ("cCMV", "cmv"), ("Congenital CMV infection", "cmv"),
        ("Bacterial meningitis", "meningitis"), ("HIE and ECMO", "asphyxia ecmo"),
        ("NICU > 5 days", "long-intensive-care"), ("Down's syndrome", "syndrome"),
        ("Family history of hearing loss\nHead trauma", "family-history injury"),
        ("None known", ""), ("No known risk factors", ""), ("Nil of note", ""), ("N/A", ""),
        ("CMV negative", ""), ("No CMV but meningitis", "meningitis"),
        *((label.upper(), risk) for risk, label in RISKS.items()),
        *((f"{risk}; none", risk) for risk in RISKS),
    ],
)  # fmt: skip
def test_risks_in_ordinary_words(cell, risks):
    reading = read(saved([["id", "Risk factors"], [1, cell]]))
    assert (reading.births[0].details.risks, reading.words) == (tuple(risks.split()), {})


@pytest.mark.parametrize("cell", ["CMV not excluded", "not CMV negative", "?CMV, result awaited"])
def test_a_risk_that_is_not_plainly_denied_counts(cell):
    assert "cmv" in details(["Risks"], [cell])[0].risks


def test_a_column_for_each_risk():
    headings = ["cCMV", "Risk: meningitis", "Risk factors (choice=ECMO)", "Risks (choice=None)"]
    rows = (["Y", "N", "0", "0"], ["", "x", "Checked", ""], ["neg", "No", "", "1"], ["pending"])
    own = details(headings, *rows)
    assert [each.risks for each in own] == [("cmv",), ("ecmo", "meningitis"), (), ("cmv",)]


def test_an_unknown_word_is_quoted_and_one_answer_serves_every_row():
    content = "id,risks\n1,Hirnhautentzündung\n2,HIRNHAUTENTZÜNDUNG; cmv"
    assert "lines 2, 3: “Hirnhautentzündung” is not understood" in read(content).warnings[0]
    mapped = read(content, meanings=dict.fromkeys(read(content).words, "meningitis"))
    assert [b.details.risks for b in mapped.births] == [("meningitis",), ("cmv", "meningitis")]


@pytest.mark.parametrize(
    ("first", "second"), [("03:15,F", "03:22,F"), ("03:15,F", "03:15,M"), ("03:15,Twin",) * 2]
)
def test_twins_under_one_id_are_a_problem(first, second):
    ((line, why),) = read(f"MRN,DOB,Note\n7,{YEAR}-12-14 {first}\n7,{YEAR}-12-14 {second}").problems
    assert (line, "two babies" in why) == (3, True)


def test_a_repeated_row_counts_once_whatever_its_number():
    reading = read("Row,MRN,Sex\n1,700,F\n2,700,F")
    assert (len(reading.births), reading.problems) == (1, [])


@pytest.mark.parametrize("headings", ["MRN,DOB,", "MRN,DOB"])
@pytest.mark.parametrize("last", ["", "moved"])
def test_a_column_with_no_heading_costs_no_baby(headings, last):
    reading = read(f"{headings}\n1,{YEAR}-01-01,seen\n2,{YEAR}-01-02,{last}\n3,{YEAR}-01-03,{last}")
    assert [each.details.birth_date.day for each in reading.births] == [1, 2, 3]


def test_an_id_may_begin_like_a_remark():
    ids = ["SUM-001", "PAGE/7", "Total-3", "NOTE.4", "COUNT 005"]
    reading = read("\n".join(["id", *ids, "Total: 5"]))
    assert ([each.patient for each in reading.births], reading.problems) == (ids, [])


def test_the_consoles_own_headings_are_known():
    assert read_table(saved([FIELDS.values(), ["1"] * 8]).encode()).guessed_fields() == [*FIELDS]


@pytest.mark.parametrize("heading", ["Baby URN", "Baby CHI number", "Infant's record no"])
def test_a_bare_id_is_asked_about_beside_an_unusual_one_of_the_babys(heading):
    assert "Only one column" in read(f"MRN,{heading}\n500101,700101\n").question


@pytest.mark.parametrize(
    ("yes", "no"),
    [("VERO", "FALSO"), ("WAAR", "ONWAAR"), ("SANT", "FALSKT"), ("VERDADEIRO", "FALSO")],
)
def test_booleans_as_a_spreadsheet_writes_them_in_other_languages(yes, no):
    reading = read(f"MRN,DOB,NICU\n1,{YEAR}-12-14,{yes}\n2,{YEAR}-12-14,{no}\n")
    assert [each.details.intensive_care for each in reading.births] == [True, False]
    assert reading.warnings == []


@pytest.mark.parametrize(
    "form",
    [
        "Montag, 14 Dezember {}",
        "lundi, 14 décembre {}",
        "lunes, 14 de diciembre de {}",
        "segunda-feira, 14 dezembro {}",
        "14/12/{} 3:15 nachm.",
        "14/12/{} 3:15 em",
    ],
)
def test_weekdays_and_times_as_a_spreadsheet_writes_them_in_other_languages(form):
    assert days(form.format(YEAR)) == [date(YEAR, 12, 14)]


@pytest.mark.parametrize(
    ("cell", "is_long"), [(">5", True), ("> 2", False), ("Yes - 12 days", True), ("Yes (0)", False)]
)
def test_a_stay_with_a_bound_or_a_yes_keeps_its_length(cell, is_long):
    details = read(f"MRN,Days in NICU\n700101,{cell}\n").births[0].details
    assert (details.intensive_care, "long-intensive-care" in details.risks) == (True, is_long)
