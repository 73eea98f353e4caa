"""An order leaves no trace of its patient in the data folder, and touches nobody else."""

import errno
import json
import re
import shutil
import unicodedata
from pathlib import Path

import jsonschema
import pytest

import eegd
from eegd.daemon.control.admission import MOST_BYTES
from eegd.daemon.erasing import deleting
from eegd.daemon.storage.store import read_result
from eegd.formats.reader import open_recording
from eegd.hearing.recorded.notes import read_logbook
from eegd.telemetry import erasing
from eegd.telemetry.gzip_lines import append_lines
from eegd.telemetry.schemas import schemas
from tests.daemon.erasing.ward import KEY, places_of, traces_of
from tests.shared import RELEASES, missing

BABY, OTHER = 'Zoë "77"\\b', "W11-2"

MAY_NAME_A_PATIENT = {"recordings", "continuous", "verdicts", "running", "tries", "outbox"}
MAY_NAME_A_PATIENT |= {"journal", "period.json"}
NAMES_NOBODY = {"calibration.json", "calibrations", "listeners", "daily-check.json", "delay.json"}
NAMES_NOBODY |= {"commands.json", "alarms.json", "marks.json", "power-bank.json", "boots.json"}
NAMES_NOBODY |= {"reserve", "settings.json", "recent.log", "eegd.sock", "lock", "erasures"}
NAMES_NOBODY |= {"deleted.json", "counts.json", "retention.json", "origin.json"}


def kinds_in(places):
    return {place.partition("/")[0] for place in places}


def test_every_kind_of_file_is_known_to_the_eraser():
    """If this fails, teach `eegd/daemon/erasing` the new file, or list it as naming nobody."""
    root = Path(eegd.__file__).parent
    page = (root.parent / "docs/programming/files.md").read_text().split("## The data folder")[1]
    documented = kinds_in(re.findall(r"^\| `([^`]+)`", page.split("\n## ")[0], re.MULTILINE))
    assert documented == MAY_NAME_A_PATIENT | NAMES_NOBODY
    source = "".join(path.read_text() for path in root.glob("daemon/**/*.py"))
    written = (
        r'(?:SavedState\([^"\n]*|store\.save(?:_now)?\(f?|(?:store\.|\b)folder / f?)"([a-z-]+)'
    )
    names = set(re.findall(written, source))
    assert len(names) > 12
    assert names <= {name.removesuffix(".json") for name in documented} | {"eegd"}


def test_nothing_is_left_of_a_patient_and_all_is_left_of_another(ward):
    ward.start(is_connected=False)
    others_period, others_test = ward.monitor(OTHER, "the other's note"), ward.screen(OTHER)
    period, test = ward.monitor(BABY, f"{BABY} had a fit"), ward.screen(BABY)
    ward.harness.run(3)  # A file that begins within seconds of a test is taken to hold it.
    ward.do("discharge")
    assert BABY[:3] in ward.ask(action="start", ear=BABY)["error"]
    ward.harness.daemon.answer(json.dumps({"id": "r", "action": BABY}).encode(), None)
    ward.harness.run(4)
    shutil.copy(next(ward.folder.glob("outbox/results*")), ward.folder / "outbox/.r.gz.partial")
    (ward.folder / f"recordings/{test}.html").write_text(f"<h1>{BABY}</h1>")
    (ward.folder / f"running/{test}.json").write_text(json.dumps({"patient": BABY}))
    (ward.folder / ".period.json.partial").write_text(BABY)
    assert kinds_in(traces_of(ward.folder, BABY)) >= MAY_NAME_A_PATIENT
    others = ward.files_of(others_test), places_of(ward.folder, others_period)

    receipt = ward.erase(unicodedata.normalize("NFD", f" {BABY}"))

    assert traces_of(ward.folder, BABY) | places_of(ward.folder, "Zoë", "had a fit") == set()
    assert receipt["results"] == [[f"{test}.{ear}", "incomplete"] for ear in ("left", "right")]
    assert (receipt["tests"], receipt["periods"], receipt["recordings"]) == ([test], [period], 2)
    assert ward.files_of(others_test) == others[0]
    assert places_of(ward.folder, others_period) >= others[1] - {"period.json", "alarms.json"}
    assert {path.name for path in ward.folder.iterdir()} <= MAY_NAME_A_PATIENT | NAMES_NOBODY
    assert not ward.ask(action="resume")["ok"]
    ward.harness.daemon.publisher.link.connected = True
    ward.harness.wait("verdict", 2, patient=OTHER)
    ward.harness.run_until(lambda: not ward.harness.daemon.publisher.outbox.has_backlog)
    assert ward.harness.messages.on("verdict", test_id=test) == []
    assert ward.harness.messages.on("period", period=period) == []
    ward.harness.close()
    assert traces_of(ward.folder, BABY) == set()


def test_an_order_from_afar_gets_the_same_receipt_however_late_it_is_repeated(ward):
    test = ward.start().screen(BABY)
    order = ward.order(BABY)
    first = ward.harness.command(**order)
    jsonschema.validate(first, schemas()["reply"])
    ward.harness.run(1)
    again = ward.screen(BABY)
    ward.restart()
    assert ward.harness.command(time=0, **order)["receipts"] == first["receipts"]
    assert (first["receipts"][0]["tests"], ward.tests) == ([test], {again})
    assert ward.harness.status()["erasures"] == order["order"]["erasure"]
    assert ward.do("erasures")["receipts"] == first["receipts"]
    assert ward.do("erasures", offset=1)["receipts"] == []


@pytest.mark.parametrize("fault", ["none", "restart", "clock back", "slow command"])
def test_a_baby_who_was_screened_again_after_the_order_keeps_that_screen(ward, fault):
    before, clock = ward.start().screen(BABY), ward.harness.clock
    order, ordered_s = ward.order(BABY), clock.wall_s()
    ward.harness.run(2)
    after = ward.screen(BABY)
    order["age_s"] = clock.wall_s() - ordered_s
    if fault == "restart":
        ward.restart()
        order["age_s"] = ward.harness.clock.wall_s() - ordered_s
    elif fault == "clock back":
        clock._started_s -= 86_400
    elif fault == "slow command":
        order, clock.is_synced = order | {"age_s": 0, "time": ordered_s}, lambda: True
    receipt = ward.do(**order)["receipts"][0]
    assert (receipt["tests"], receipt["kept"], ward.tests) == ([before], [after], {after})
    assert places_of(ward.folder / "tries", before) == set()
    assert places_of(ward.folder / "tries", after)


@pytest.mark.parametrize("patient", [BABY, "7"])
def test_a_test_that_is_another_baby_s_loses_only_the_id(ward, patient):
    moved_out = ward.start(is_connected=False).screen(patient)
    moved_in = ward.screen("a typo")
    receipt = ward.erase(patient, spared=[moved_out], tests=[moved_in])
    assert (receipt["unnamed"], receipt["tests"]) == ([moved_out], [moved_in])
    assert places_of(ward.folder, f'"patient":{json.dumps(patient, ensure_ascii=False)}') == set()
    assert traces_of(ward.folder, "a typo") == set(ward.folder.glob("tries/*")) == set()
    assert read_result(ward.folder / f"verdicts/{moved_out}.left.json")[1].patient is None
    recording = open_recording(ward.folder / f"recordings/{moved_out}.bdf")
    assert read_logbook(recording.events).setup.patient in (None, "")
    ward.harness.daemon.publisher.link.connected = True
    assert ward.harness.wait("verdict", test_id=moved_out)["patient"] is None


def test_a_period_whose_id_was_corrected_loses_the_wrong_one_and_goes_on(ward):
    period = ward.start().monitor(BABY)
    ward.do("correct", patient=OTHER)
    receipt = ward.erase(BABY)
    assert (receipt["unnamed"], receipt["periods"], receipt["recordings"]) == ([period], [], 0)
    ward.harness.run(3)
    ward.harness.close()
    assert traces_of(ward.folder, BABY) == set()
    assert kinds_in(places_of(ward.folder, OTHER)) == {"period.json", "journal"}


def test_an_order_waits_for_a_running_test_and_for_an_admitted_patient(ward):
    period = ward.start().monitor(BABY)
    ward.do("start", protocol="newborn", patient=BABY)
    ward.harness.run(1)
    order = ward.order(BABY)
    assert "a test is running" in ward.ask(**order)["error"]
    ward.do("stop")
    ward.harness.run(2)
    order["age_s"] = 2
    assert "still admitted" in ward.ask(**order)["error"]
    assert (ward.harness.status()["period"], len(ward.tests)) == (period, 1)
    ward.do("discharge")
    ward.do(**order)
    assert traces_of(ward.folder, BABY) == set()


def test_nameless_eeg_of_the_test_goes_and_recording_goes_on_under_a_new_number(ward):
    ward.start().harness.run(2)
    earlier = ward.harness.status()["recording"]
    ward.monitor(OTHER)
    ward.harness.run(3)
    ward.do("discharge")
    test, during = ward.screen(BABY), ward.harness.status()["recording"]
    ward.erase(BABY)
    left = {path.name for path in ward.folder.glob("continuous/*")}
    assert (earlier in left, during in left, len(left)) == (True, False, 2)
    ward.restart()
    assert ward.screen(OTHER)[:6] > test[:6]
    assert min({path.name for path in ward.folder.glob("continuous/*")} - left)[:6] > during[:6]


def test_the_holdings_stay_as_they_were_and_say_what_is_gone(ward):
    ward.start().monitor(BABY)
    test, _ = ward.screen(BABY), ward.monitor(OTHER, "kept")
    before = ward.inventory()
    ward.erase(BABY)
    ward.do("mark", mark="note", text="later")
    ward.restart()
    names = [f"{test}.left", f"{test}.right"]
    run = {"boot_id": before["boots"][0]["boot_id"], "topic": "mark", "first": 1, "last": 3}
    after = ward.inventory(results=names, runs=[run])
    assert (after["holds"]["digest"], after["listed"]) == (
        before["holds"]["digest"],
        before["listed"],
    )
    assert (after["erased"], after["expired"], after["sent_results"]) == (names, [], names)
    marks = [json.loads(message["payload"]) for message in after["messages"]]
    assert [(mark["seq"], mark["text"]) for mark in marks] == [(2, "kept"), (3, "later")]


def test_damaged_files_that_name_the_patient_go_too(ward):
    test = ward.start().screen(BABY)
    left, right = sorted(ward.folder.glob("verdicts/*"))
    left.write_bytes(left.read_bytes()[:400])
    right.rename(right.with_name(".000009-20260101T000000Z-abcdef.right.json.partial"))
    recording = ward.folder / f"recordings/{test}.bdf"
    recording.with_name("copy.bdf").write_bytes(b"\0" * 256 + recording.read_bytes()[256:])
    counted = next(ward.folder.glob("tries/*"))
    counted.write_bytes(counted.read_bytes()[:-20])
    ward.erase(BABY)
    assert traces_of(ward.folder, BABY) == set()


@pytest.mark.parametrize("step", ["delete_files", "sweep_partial_files"])
def test_an_erasure_that_is_cut_short_claims_nothing_and_is_finished_at_the_next_start(
    ward, monkeypatch, step
):
    ward.start().monitor(BABY)
    test, order = ward.screen(BABY), ward.order(BABY)
    ward.do("discharge")

    def fail(*_):
        raise OSError(errno.EIO, "Input/output error") if step == "delete_files" else KeyError(BABY)

    with monkeypatch.context() as patch:
        patch.setattr(deleting, step, fail)
        assert re.search("deleting: (Input/output error|KeyError)$", ward.ask(**order)["error"])
    assert ward.harness.status()["erasures"] == "0" * 16
    assert places_of(ward.folder, KEY) == set()
    ward.harness.restart_as_if_killed()
    ward.harness.run_until(lambda: ward.harness.status()["erasures"] != "0" * 16)
    assert traces_of(ward.folder, BABY) == set()
    assert ward.do(**order)["receipts"][0]["tests"] == [test]


def test_only_a_device_that_takes_remote_commands_obeys_an_order_from_afar(ward):
    test = ward.start({"mqtt.allow_remote_commands": False}).screen(BABY)
    assert "remote commands are off" in ward.harness.command(**ward.order(BABY))["error"]
    ward.restart(flags={"mqtt.allow_remote_commands": True})
    assert "by digests" in ward.harness.command(patient=BABY, **ward.order())["error"]
    assert "their key" in ward.harness.command(**ward.order(BABY, key=""))["error"]
    assert "retained" in ward.harness.command(retain=True, **ward.order(BABY))["error"]
    names = ["../calibration", "calibration", "*", "."]
    assert ward.erase(tests=names, periods=names)["tests"] == []
    assert (ward.tests, (ward.folder / "calibration.json").exists()) == ({test}, True)


def test_the_largest_order_fits_a_command():
    test, period = "000001-20261223T063200Z-eb2191", "0" * 16
    order = {"erasure": period, "ordered": 1798007560.123456, "key": "0" * 64, "seal": "0" * 64}
    order |= {"digests": ["0" * 32] * erasing.MOST_DIGESTS, "tests": [test] * erasing.MOST_TESTS}
    order |= {"periods": [period] * erasing.MOST_PERIODS, "spared": [test] * erasing.MOST_SPARED}
    header = {"id": period, "time": 1798007560.123456}
    assert len(json.dumps(header | {"action": "erase", "order": order, "age_s": 1e6})) < MOST_BYTES
    held = {"action": "held", "digest": period, "keep": [test] * erasing.MOST_KEPT}
    assert len(json.dumps(header | held)) < MOST_BYTES


def test_a_page_with_a_torn_end_is_rewritten_without_it(ward):
    ward.start().monitor(OTHER)
    ward.harness.close()
    page = next(ward.folder.glob("journal/mark-*"))
    size = append_lines(page, page.stat().st_size, [BABY.encode() * 9], sync=False)
    page.write_bytes(page.read_bytes()[: size - 4])
    ward.start().monitor(BABY)
    ward.do("discharge")
    ward.erase(BABY)
    assert traces_of(ward.folder, BABY) == set()


def open_release(ward, monkeypatch, release):
    """Its outbox stays unsent, and its real calibration makes way for a simulated one."""
    if not RELEASES.exists():
        missing(f"no {RELEASES}; set EEGD_RELEASES to what earlier releases stored")
    measured = shutil.ignore_patterns("calibration.json", "delay.json")
    shutil.copytree(RELEASES / release / "device", ward.folder, ignore=measured)
    for path in (ward.folder, *ward.folder.rglob("*")):
        path.chmod(0o750)
    monkeypatch.setattr("eegd.telemetry.outbox.Outbox.take", lambda _: None)
    monkeypatch.setattr("eegd.telemetry.link.MqttLink.flush", lambda *_: None)


def test_what_release_0_2_0_stored_of_a_monitored_patient_is_erased(ward, monkeypatch):
    open_release(ward, monkeypatch, "v0.2.0")
    ward.start()
    for patient, numbers in (("COT 7", [1, 4]), ("COT 8", [1])):
        assert traces_of(ward.folder, patient)
        ward.erase(patient)
        assert traces_of(ward.folder, patient) == set()
        old = sorted(ward.folder.glob("continuous/*-20261225T*"))
        assert [int(path.name[:6]) for path in old] == numbers
    assert len(ward.tests) == 2


def test_a_test_of_release_0_1_0_is_erased_from_its_outbox_too(ward, monkeypatch):
    open_release(ward, monkeypatch, "0.1.0")
    test = "000003-20261223T063240Z-19ed13"
    ward.start().harness.run(3)
    assert kinds_in(places_of(ward.folder, test)) >= {"outbox", "verdicts", "recordings"}
    ward.erase(tests=[test])
    assert kinds_in(places_of(ward.folder, test)) == {"erasures", "deleted.json"}
    assert len(ward.tests) == 2
