"""What may be done to a test that eegd recorded, short of making it a pass or destroying it."""

import shutil

import pytest

from eegd.cli.main import main


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    ears = ["--left", "normal", "--right", "normal", "--seed", "1"]
    assert main(["demo", "--protocol", "newborn", "--fast", *ears, "--data", str(folder)]) == 0
    return folder


@pytest.fixture
def screen(data, tmp_path):
    (path,) = data.glob("recordings/*.bdf")
    return shutil.copy(path, tmp_path / "screen.bdf")


def test_swapped_channels_give_no_pass_nor_does_a_copy_with_them(eegd, screen, tmp_path):
    def outcomes(*words):
        return {line["outcome"] for line in eegd("analyze", *words)[0]}

    assert outcomes(screen) == {"pass"}
    assert outcomes(screen, "--names", "M2,M1") == {"incomplete"}
    eegd("convert", screen, "--out", tmp_path / "same.bdf")
    assert outcomes(tmp_path / "same.bdf") == {"pass"}
    eegd("convert", screen, "--names", "M2,M1", "--out", tmp_path / "swapped.bdf")
    assert outcomes(tmp_path / "swapped.bdf") == {"incomplete"}


def test_without_its_blinks_it_is_marked_as_altered(eegd, screen, tmp_path):
    eegd("convert", screen, "--remove-blinks", "--eye", "M2", "--out", tmp_path / "copy.bdf")
    assert eegd("analyze", tmp_path / "copy.bdf")[0][0]["cause"] == "altered"


def test_with_other_onsets_it_is_still_a_simulated_brainstem_test(eegd, screen, tmp_path):
    (tmp_path / "e.csv").write_text("onset\n" + "\n".join(str(5 + n / 50) for n in range(200)))
    for flags in (["--labels", "onset/left/+,onset/left/-"], ["--events", tmp_path / "e.csv"]):
        (line,), _ = eegd("analyze", screen, *flags)
        assert (line["simulated"], line["outcome"]) == (True, "incomplete")
        assert line["window_ms"][1] <= 15


def test_an_ears_row_does_not_list_the_other_ears_sounds(screen, capsys):
    assert main(["analyze", str(screen)]) == 0
    (row,) = (line for line in capsys.readouterr().out.splitlines() if " left " in line)
    assert "onset/right" not in row


def test_no_output_replaces_a_recording(eegd, data, screen, tmp_path):
    before = screen.read_bytes()
    for words in (
        ["export", "--data", data, "--format", "csv", "--out"],
        ["oddball", screen, "--arff"],
        ["oddball", screen, "--save-model"],
    ):
        assert "never overwritten" in eegd(*words, screen, status=2)[1][0]
    assert screen.read_bytes() == before
    for kind in ("csv", "csv", "fhir", "fhir"):
        eegd("export", "--data", data, "--format", kind, "--out", tmp_path / "results")
