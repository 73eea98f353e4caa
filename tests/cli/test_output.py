"""Tables stay readable in a terminal of any width."""

import pytest

from eegd.cli.output import print_table

HEADER = ("file", "ear", "response", "p", "wave ms", "wave µV", "epochs", "decided at", "reason")
FILE = "demo-data/recordings/000001-20270102T123524Z-d28374.bdf"
ROWS = [
    (FILE, "left", "present", 0.000139, 7.8, 0.33, 840, 720, "the delay was not verified"),
    (FILE, "right", "absent", 1.0, None, None, 7860, 7860, "no response at 35 dB nHL"),
]


@pytest.fixture
def shown(monkeypatch, capsys):
    def show(columns):
        monkeypatch.setenv("FORCE_COLOR", "1")
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.setenv("COLUMNS", str(columns))
        print_table(HEADER, ROWS)
        return capsys.readouterr().out

    return show


@pytest.mark.parametrize("columns", [80, 100, 120, 140, 160, 200])
def test_a_terminal_breaks_no_word_or_number_of_a_table(shown, columns):
    text = shown(columns)
    for word in (FILE, "response", "present", "absent", "0.000139", "right", "verified"):
        assert word in text


def test_a_table_that_fits_keeps_a_line_for_each_row(shown):
    (line,) = (line for line in shown(200).splitlines() if "left" in line)
    assert "present" in line
    assert "840" in line
