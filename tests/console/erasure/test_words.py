import pytest

from eegd.console.erasure.words import Words


@pytest.mark.parametrize(
    ("patient", "name", "text", "left"),
    [
        ("AB-1001", "", "See ab-1001.", "See (erased)."),
        ("AB-1001", "", "AB-10011, XAB-1001, AB-1001/2", None),
        ("000001", "", "Test 000001-20270102T115900Z-ab12cd", None),
        ("1001", "", "At 1001 Hz; id 1001", "At 1001 Hz; id (erased)"),
        ("left", "", "The left ear", None),
        ("A.*(1234", "", "ABC1234 and A.*(1234", "ABC1234 and (erased)"),
        ("7", "May Li", "In May, Wei Li rang about LI, MAY", "In May, Wei Li rang about (erased)"),
        ("7", "Zoë Müller", "ZOË MÜLLER, or Müller", "(erased), or (erased)"),
        ("7", "Female Infant", "Infant formula", None),
    ],
)
def test_only_what_surely_names_the_baby_goes(patient, name, text, left):
    assert Words([patient], [name]).scrub(text) == (left or text)
