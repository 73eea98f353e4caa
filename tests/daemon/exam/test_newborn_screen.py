"""The screen on the running daemon: its checks, tries, panel, recording and reports."""

import csv
import json
from dataclasses import replace

import jsonschema
import mne
import numpy as np
import pytest

from eegd.daemon.storage.store import Store
from eegd.errors import EegdError
from eegd.hearing.sound.calibration import Calibration
from eegd.library import simulation
from eegd.simulation.newborn import NewbornEar
from eegd.simulation.world import SimulatedCard, SimulatedHeadset
from eegd.telemetry.schemas import schemas
from hil.emulators.pty_port import PtyPort
from hil.servers import wait_for
from tests.rigless import QUIET_DEAF, QUIET_HEARING

HOSTILE = '=HYPERLINK("x")<script>é'
LAMPS = {"busy": 2, "left_pass": 3, "left_refer": 4, "right_pass": 5, "right_refer": 6}
PANEL = {"gpio_chip": "chip", "panel.button_line": 1} | {
    f"panel.{k}_line": v for k, v in LAMPS.items()
}


def screen(harness, **fields):
    return harness.finish_test(protocol="newborn", **fields)


@pytest.fixture(scope="module")
def screened(tmp_path_factory, open_harness):
    """One finished screen of a baby with a deaf right ear, for tests that only read it."""
    with open_harness(tmp_path_factory.mktemp("screened")) as harness:
        live = screen(harness.start_newborn(QUIET_HEARING, QUIET_DEAF), patient=HOSTILE)
        harness.live = live
        harness.recording = harness.folder / "recordings" / live["left"]["recording"]
        yield harness


def test_a_hearing_ear_passes_and_a_deaf_one_is_referred(screened):
    live = screened.live
    assert (live["left"]["outcome"], live["right"]["outcome"]) == ("pass", "refer")
    jsonschema.validate(live["left"], schemas()["verdict"])


def test_a_screen_plays_at_35_db_nhl(screened):
    assert screened.head.peaks == pytest.approx([10 ** (-50 / 20)] * 2)


def test_progress_shows_the_check_of_the_electrodes_and_the_test(screened):
    assert {"electrodes", "testing"} == {each["state"] for each in screened.messages.on("progress")}


def test_a_screens_recording_gives_its_verdicts_again(screened, eegd):
    verdicts, _ = eegd("analyze", screened.recording, "--paradigm", "abr")
    assert len(verdicts) == 2
    for again in verdicts:
        for key in ("outcome", "epochs", "decided_at_epoch", "patient", "false_pass_bound"):
            assert again[key] == screened.live[again["ear"]][key]


def test_a_screen_scored_with_another_alpha_is_called_altered(screened, eegd):
    assert eegd("analyze", screened.recording, "--alpha", 0.5)[0][0]["cause"] == "altered"


def test_mne_finds_every_onset_in_a_screens_recording(screened):
    raw = mne.io.read_raw_bdf(screened.recording, verbose="warning")
    onsets = {"onset/left/+": 1, "onset/left/-": 1}
    events = mne.events_from_annotations(raw, onsets, verbose="error")[0]
    assert len(events) == screened.live["left"]["presented"]


def test_a_screens_report_has_both_plots_its_limits_and_the_id_as_text(screened, eegd, tmp_path):
    eegd("report", screened.recording, "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page
    assert page.count("data:image/svg") == 2
    for text in ("&lt;script&gt;é", "Simulated", "not a certified", "at most 0.1% over all tries"):
        assert text in page


def test_a_csv_export_keeps_a_formula_in_the_id_as_text(screened, eegd, tmp_path):
    eegd("export", "--data", screened.folder, "--out", tmp_path / "all.csv")
    rows = list(csv.DictReader((tmp_path / "all.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["patient"], row["outcome"]) for row in rows] == [
        (f"'{HOSTILE}", "pass"),
        (f"'{HOSTILE}", "refer"),
    ]


def test_a_fhir_export_has_each_ears_codes_and_is_marked_as_test_data(screened, eegd, medplum):
    (bundle,), _ = eegd("export", "--data", screened.folder, "--format", "fhir")
    observations = medplum.valid(bundle)
    coded = ("code", "valueCodeableConcept")
    codes = [tuple(each[name]["coding"][0]["code"] for name in coded) for each in observations]
    assert codes == [("54108-6", "LA10392-1"), ("54109-4", "LA10393-9")]
    assert observations[0]["subject"]["identifier"]["value"] == HOSTILE
    assert observations[0]["meta"]["security"][0]["code"] == "HTEST"


def test_tries_are_limited_across_restarts_and_spellings_and_their_bound_adds_up(harness):
    harness.start_newborn(QUIET_HEARING, QUIET_HEARING).command(protocol="newborn", patient="AB 1")
    harness.run(6)
    harness.start_newborn(QUIET_HEARING, QUIET_HEARING)
    second = screen(harness, patient="ab-1", ear="left")["left"]
    assert (second["tries_this_visit"], second["false_pass_bound"]) == (2, 0.002)
    assert (
        "left ear has had its 2 tries"
        in harness.command(protocol="newborn", patient="AB1")["error"]
    )
    harness.clock._started_s += 13 * 3600
    later = screen(harness, patient="AB1", ear="left")["left"]
    assert (later["tries_this_visit"], later["tries_ever"], later["false_pass_bound"]) == (
        1,
        3,
        0.003,
    )


def test_a_loose_electrode_gets_no_sound_and_costs_no_try(harness):
    harness.start_newborn(replace(QUIET_HEARING, lead_off=True), QUIET_HEARING)
    for _ in range(2):
        ears = screen(harness, patient="1")
    assert (ears["left"]["cause"], ears["left"]["tries_ever"]) == ("electrodes", 1)
    assert (ears["right"]["outcome"], ears["right"]["tries_ever"]) == ("pass", 2)
    assert harness.head.peaks[0] == 0


def test_a_high_impedance_stops_that_ear_and_the_current_is_off_before_any_sound(
    harness, monkeypatch
):
    driven = [False]

    class Amplifier(SimulatedHeadset):
        def set_lead_off(self, on):
            driven.append(on)

    monkeypatch.setattr(simulation, "SimulatedHeadset", Amplifier)
    head = harness.start_newborn(QUIET_HEARING, QUIET_HEARING).head
    eeg, ohms = head.eeg, [8000, 55_000]
    head.eeg = lambda t: eeg(t) + driven[-1] * 0.006 * np.outer(ohms, np.sin(62.5 * np.pi * t))
    ears = screen(harness)
    assert driven == [False, True, False]
    assert (ears["left"]["outcome"], ears["left"]["impedance_kohm"]) == (
        "pass",
        pytest.approx(8, abs=0.3),
    )
    assert "impedance is 55 kΩ" in ears["right"]["reason"]


def test_turning_the_volume_up_voids_the_screen_even_if_a_response_was_found(harness, monkeypatch):
    harness.start_newborn(QUIET_HEARING, QUIET_HEARING).command(protocol="newborn", ear="left")
    while harness.examiner.run.session.analysis.ears["left"].response != "present":
        harness.clock.wait()
        harness.daemon.step()
    monkeypatch.setattr(SimulatedCard, "mixer_setting", lambda _: "100%")
    harness.run(5)
    verdict = harness.wait("verdict")
    assert (verdict["response"], verdict["outcome"]) == ("present", "incomplete")


def test_a_card_whose_mixer_has_gone_is_called_lost_and_not_turned_up(harness, monkeypatch):
    def unplugged(_card):
        raise EegdError("amixer cannot reach the volume")

    harness.start_newborn(QUIET_HEARING, QUIET_HEARING).command(protocol="newborn", ear="left")
    monkeypatch.setattr(SimulatedCard, "mixer_setting", unplugged)
    harness.run(5)
    verdict = harness.wait("verdict")
    assert (verdict["outcome"], verdict["cause"]) == ("incomplete", "sound-card-lost")


def test_ids_that_only_look_alike_have_their_own_tries(harness):
    harness.start_newborn(QUIET_HEARING, QUIET_HEARING)
    verdicts = [screen(harness, patient=each, ear="left")["left"] for each in ("W1-12", "W11-2")]
    assert [each["tries_ever"] for each in verdicts] == [1, 1]


def test_progress_says_when_it_is_paused(harness):
    harness.start_newborn(NewbornEar(20.0), NewbornEar(20.0)).command(protocol="newborn")
    harness.run(15)
    harness.wait("progress", state="paused")


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"device": "another card"}, "the calibration is for another card"),
        ({"mixer": "50%"}, "volume has changed"),
        ({"simulated": False, "date": "2001-01-01"}, "more than a year old"),
        ({"dbfs_at_0_db_hl": {"left": {"chirp": -85}}}, "chirp was not measured on the right"),
    ],
)
def test_without_a_valid_calibration_there_is_no_screen(harness, change, complaint):
    store = Store(harness.start_newborn(QUIET_HEARING, QUIET_HEARING).folder)
    store.save("calibration", replace(store.load("calibration", Calibration), **change))
    assert complaint in harness.command(protocol="newborn")["error"]


def refusal(harness, **fields):
    """Why a screen is refused. Nothing may have been played or recorded."""
    error = harness.command(protocol="newborn", **fields)["error"]
    assert not harness.head.peaks.any()
    assert not list((harness.folder / "recordings").iterdir())
    return error


def test_a_headset_that_is_too_slow_is_refused(harness):
    cause = "too slow: the newborn screen needs 2000 samples a second, not 250"
    assert cause in refusal(harness.start())


def test_a_required_id_that_is_missing_or_unprintable_is_refused(harness):
    harness.start_newborn(QUIET_HEARING, QUIET_HEARING, {"newborn.require_patient": True})
    assert "needs a patient id" in refusal(harness)
    assert "printable" in refusal(harness, patient="a\nb")


@pytest.mark.parametrize("level", [{"level_db_hl": 41}, {"level_dbfs": -44}], ids=str)
def test_a_screen_above_the_cap_is_refused(harness, level):
    harness.start_newborn(QUIET_HEARING, QUIET_HEARING)
    assert "above the cap of 40 dB nHL" in refusal(harness, **level)


def test_a_screen_with_an_inexact_delay_is_refused(harness):
    path = harness.start_newborn(QUIET_HEARING, QUIET_HEARING).folder / "delay.json"
    stored = json.loads(path.read_text())
    stored["content"]["error_ms"] = 0.3
    path.write_text(json.dumps(stored))
    assert "good to 0.3" in refusal(harness)


def test_a_screen_without_a_measured_delay_is_refused(harness):
    (harness.start_newborn(QUIET_HEARING, QUIET_HEARING).folder / "delay.json").unlink()
    assert "run eegd delay" in refusal(harness)


def test_a_button_and_lamps_run_it_for_the_baby_last_scanned(harness, gpio_chip, tmp_path):
    scanner = PtyPort(tmp_path / "scanner")
    harness.start_newborn(
        QUIET_HEARING, QUIET_DEAF, PANEL | {"panel.barcode_port": str(scanner.path)}
    )
    scanner.write(b"NHS 123\r\n")
    wait_for(lambda: harness.run(1) or (LAMPS["busy"], True) in gpio_chip.written)
    gpio_chip.pull_low(1)
    harness.run(4)
    assert gpio_chip.high == {LAMPS["busy"]}
    while harness.examiner.run:
        harness.run(1)
    harness.run(1)
    assert gpio_chip.high == {LAMPS["left_pass"], LAMPS["right_refer"]}
    assert harness.wait("verdict")["patient"] == "NHS 123"

    gpio_chip.pull_low(1)
    harness.run(7)
    assert harness.examiner.run is None  # The id was used up.
    gpio_chip.written.clear()
    scanner.write(b"NHS 456\n")
    wait_for(lambda: harness.run(1) or (LAMPS["busy"], True) in gpio_chip.written)
    for _ in range(2):  # The second press stops it.
        gpio_chip.pull_low(1)
        harness.run(2)
    assert harness.wait("verdict", cause="stopped")["patient"] == "NHS 456"
    gpio_chip.written.clear()
    harness.run(2)
    assert {line for line, _ in gpio_chip.written} == {LAMPS["left_refer"], LAMPS["right_refer"]}
    scanner.unplug()
