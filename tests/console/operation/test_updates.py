"""From the operator's page or command to the order on a device's disk, over real Mosquitto."""

import pytest

from eegd.daemon.exam.examiner import Examiner
from eegd.daemon.updating import orders
from eegd.daemon.updating.bundle import accept, signature_of
from eegd.daemon.updating.fetching import fetch
from eegd.daemon.updating.places import Report
from eegd.errors import EegdError
from hil.servers import wait_for
from tests.console.operation.server import eegd
from tests.daemon.updating.bundles import Signer, installed


@pytest.fixture
def signer(tmp_path):
    return Signer(tmp_path / "operator")


@pytest.fixture
def cot(server, signer, tmp_path, monkeypatch):
    """The real daemon, which believes that it is installed. The test plays its updater."""
    places = installed(tmp_path / "pi", "0.1", signer.key_text)
    monkeypatch.setattr(orders, "PLACES", places)
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(places.order_file.parent))
    config = server.enrol("cot")
    device = server.run(config)
    device.places, device.config = places, config
    wait_for(lambda: "Devices trust the key" in server.admin.text_of("/updates"))
    return device


def upload(server, path, signature=None):
    files = {
        "bundle": path.read_bytes(),
        "signature": (signature or signature_of(path)).read_bytes(),
    }
    return server.admin.post("/updates/upload", files=files)


def test_a_bundle_goes_from_the_page_to_the_device_and_its_failure_comes_back(
    server, signer, cot, tmp_path
):
    assert upload(server, signer.bundle("9.0")).status_code == 303
    form = {"version": "9.0", "scope": "site:north"}
    assert "1 device" in server.admin.post("/updates/start", data=form | {"ask": "yes"}).text
    assert server.fleet("rollouts") == []
    server.admin.post("/updates/start", data=form)
    order = wait_for(cot.places.take_order)
    fetch(order.url, path := tmp_path / "fetched", cot.config, lambda: None)
    path.write_bytes(path.read_bytes()[:1000])
    fetch(order.url, path, cot.config, lambda: None)
    assert accept(path, cot.places.key(), tmp_path / "files", "0.1", None).version == "9.0"
    cot.places.write_report(Report(order=order, stage="failed", detail="<b>it broke"))
    wait_for(lambda: server.fleet("rollouts")[0]["stopped"] == "cot: <b>it broke")
    assert "&lt;b&gt;it broke" in server.admin.get("/updates").text
    with pytest.raises(EegdError, match="status 401"):
        fetch(order.url, path, cot.config, lambda: None)


def test_stopping_a_rollout_withdraws_an_order_that_waits(server, signer, cot):
    server.fleet("update", signer.bundle("9.0"))
    order = wait_for(cot.places.take_order)
    cot.places.write_report(Report(order=order, stage="waiting", detail="a test is running"))
    wait_for(lambda: "a test is running" in server.admin.text_of("/updates"))
    assert "stop that first" in server.fleet("update", signer.bundle("9.0", "new"), status=2)
    assert server.fleet("rollouts", "--stop")[0]["state"] == "stopped"
    wait_for(lambda: cot.places.is_cancelled(order))


def test_a_device_that_was_given_up_has_its_order_withdrawn(server, signer, cot, monkeypatch):
    monkeypatch.setattr("eegd.console.operation.rollouts._RESEND_S", 0.5)
    server.fleet("update", signer.bundle("9.0"))
    order = wait_for(cot.places.take_order)
    monkeypatch.setattr("eegd.console.operation.staging.SILENT_S", 0)
    wait_for(lambda: server.fleet("rollouts")[0]["stopped"])
    cot.places.write_report(Report(order=order, stage="waiting"))
    wait_for(lambda: cot.places.is_cancelled(order))


def test_a_bad_bundle_or_an_empty_choice_starts_nothing(server, signer, cot, tmp_path):
    path = signer.bundle("9.0")
    assert "no minisign signature" in upload(server, path, path).text
    assert "no device that is in service" in server.fleet("update", path, "--site", "x", status=2)
    assert "0.0.1 is older" in server.fleet("update", signer.bundle("0.0.1"), status=2)
    assert "kept no earlier release" in server.fleet("rollback", status=2)
    path.write_bytes(path.read_bytes().replace(b"a wheel", b"a trick"))
    assert "does not match" in upload(server, path).text
    assert "another key" in server.fleet("update", Signer(tmp_path / "x").sign(path), status=2)
    signature_of(path).unlink()
    assert "not signed" in server.fleet("update", path, status=2)
    assert server.fleet("rollouts") == list((server.data / "bundles").iterdir()) == []


def test_nobody_is_admitted_during_a_trial_and_an_admission_is_reported(server, cot):
    words = ("bedside", "admit", "baby-1", "--data", cot.config.with_suffix(""))
    cot.places.hold_file.touch()
    assert "being updated" in eegd(*words, status=2)
    cot.places.hold_file.unlink()
    eegd(*words)
    assert cot.daemon.reporter.status().update.in_use == "a patient is admitted"


def test_a_device_is_in_use_during_a_test_and_for_a_while_after_it(cot, monkeypatch):
    def in_use():
        return cot.daemon.reporter.status().update.in_use

    with monkeypatch.context() as patched:
        patched.setattr(Examiner, "busy", "a test is already running")
        assert in_use() == "a test is running"
        wait_for(lambda: cot.daemon.context.part(orders.UpdateOrders)._quiet_in_s)
    assert in_use() == "it was in use a moment ago"
