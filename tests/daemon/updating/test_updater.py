"""The updater, with real minisign, HTTP and links. The system test adds systemd and pip."""

import contextlib
import errno
import itertools
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import msgspec
import pytest

from eegd.daemon.updating import updater
from eegd.daemon.updating.bundle import signature_of
from eegd.daemon.updating.places import SCRIPT, Places
from eegd.telemetry.updates import RollBack, Update
from tests.daemon.updating.bundles import Signer, installed, script_for


class Killed(BaseException):
    pass


class Pi:
    """A device on 1.0, and a server for its bundles. `daemon` may change each status."""

    def __init__(self, folder):
        self.signer = Signer(folder / "operator")
        self.places = installed(folder / "pi", "1.0", self.signer.key_text)
        self.daemon, self.stages, self.ranges = lambda status: None, [], []
        self.cut_after = self._orders = 0
        pi = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                pi.serve(self)

            def log_message(self, *_):
                pass

        self._server = HTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.01,)).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def serve(self, request):
        is_signature = "signature" in request.path
        path = signature_of(self.bundle) if is_signature else self.bundle
        if not path.exists():
            return request.send_error(404)
        start = int(request.headers.get("Range", "bytes=0-")[6:-1])
        content = path.read_bytes()[start:]
        request.send_response(206 if start else 200)
        request.send_header("Content-Length", str(len(content)))
        request.end_headers()
        self.ranges += [] if is_signature else [start]
        return request.wfile.write(content[: self.cut_after or None])

    def offer(self, version, building=":"):
        self.bundle = self.signer.bundle(version, script_for(self.places, version, building))
        return self.bundle

    def order(self, kind, version, **fields):
        self._orders += 1
        order = kind(id="1", time=0, order=str(self._orders), version=version, **fields)
        self.places.order_file.write_bytes(msgspec.json.encode(order))
        return self.run()

    def update(self, version):
        return self.order(Update, version, url=f"http://127.0.0.1:{self._server.server_port}/?o=1")

    def run(self):
        updater.carry_out(self.places, self._status)
        return self.places.report()

    def kill_an_update(self, stage):
        def daemon(_status):
            if self.stages[-1] == stage:
                raise Killed

        self.daemon = daemon
        self.offer("1.1")
        with pytest.raises(Killed):
            self.update("1.1")
        self.places.hold_file.unlink(missing_ok=True)  # As systemd does.
        self.daemon = lambda _status: None

    @property
    def times_gone_back(self):
        path = self.places.root / "went-back"
        return len(path.read_text()) if path.exists() else 0

    @property
    def versions(self):
        """The one in use, and the one that is kept. There is no other, and nothing is held."""
        places = self.places
        named = {places.release(link) for link in ("current", "proven", "previous")} - {None}
        assert set((places.prefix / "releases").iterdir()) == named
        assert places.release("current") == places.release("proven")
        assert not (places.hold_file.exists() or places.work.exists())
        return places.version("current"), places.version("previous")

    def _status(self):
        status = {"state": "monitoring", "sound_card": "USB", "broker_connected": True}
        status |= {"software_version": self.places.version("current"), "uptime_s": 30}
        status |= {"update": {"in_use": None}, "headset_problem": "?", "sound_card_problem": "?"}
        report = self.places.report()
        self.stages.append(report and report.stage)
        self.daemon(status)
        return status


@pytest.fixture
def pi(tmp_path, monkeypatch):
    monkeypatch.setattr(updater, "STEP_S", 0.005)
    monkeypatch.setattr(updater, "RECONNECT_S", 0.05)
    with contextlib.closing(Pi(tmp_path)) as own:
        yield own


def test_the_last_release_is_kept_and_can_be_gone_back_to_once(pi):
    for version in ("1.1", "1.2"):
        pi.offer(version)
        assert pi.update(version).stage == "done"
    assert pi.versions == ("1.2", "1.1")
    assert "runs 1.2, and not 1.1" in pi.order(RollBack, "1.1").detail
    assert pi.order(RollBack, "1.2").stage == "done"
    assert pi.order(RollBack, "1.1").detail == "no earlier release is kept"
    assert pi.versions == ("1.1", None)


def test_the_kept_version_s_bundle_is_a_rollback_and_an_older_one_is_refused(pi):
    pi.offer("1.1"), pi.update("1.1"), pi.offer("0.9")
    assert "older than 1.1" in pi.update("0.9").detail
    assert "older than 1.1" in pi.update("2.0").detail  # The server has lied about it.
    pi.offer("1.0")
    assert pi.update("1.0").stage == "done"
    assert pi.versions == ("1.0", None)


@pytest.mark.parametrize("complaint", ["not signed", "does not match", "another key", "no key"])
def test_nothing_of_a_bad_bundle_is_run(pi, tmp_path, complaint):
    path = pi.offer("1.1", f"touch {tmp_path}/ran")
    if complaint == "not signed":
        signature_of(path).unlink()
    elif complaint == "does not match":
        path.write_bytes(path.read_bytes().replace(b"a wheel", b"a trick"))
    elif complaint == "another key":
        Signer(tmp_path / "stranger").sign(path)
    else:
        pi.places.key_file.unlink()
    assert complaint in pi.update("1.1").detail
    assert pi.versions == ("1.0", None)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"broker_connected": False}, "did not reconnect"),
        ({"broker_problem": "it may not publish"}, "did not reconnect: it may not publish"),
        ({"state": "no-headset"}, "lost the headset"),
        ({"sound_card": None}, "lost the sound card"),
        ({"software_version": "1.0"}, "is not what runs"),
        (None, "did not stay up: it is broken"),
    ],
)
def test_a_version_that_does_not_work_is_left(pi, change, complaint):
    if change is None:
        (pi.places.root / "broken").touch()
    pi.daemon = lambda status: status["software_version"] == "1.1" and status.update(change)
    pi.offer("1.1")
    report = pi.update("1.1")
    assert report.stage == "failed"
    assert complaint in report.detail
    assert report.detail.endswith("went back to 1.0")
    assert pi.versions == ("1.0", None)


def test_a_version_that_restarts_during_its_proof_is_left(pi):
    uptimes_s = itertools.cycle([30, 31, 1])
    pi.daemon = lambda status: status.update(uptime_s=next(uptimes_s))
    pi.offer("1.1")
    assert (pi.update("1.1").detail, pi.versions[0]) == (
        "1.1 did not stay up; went back to 1.0",
        "1.0",
    )


def test_a_signed_bundle_of_another_version_than_the_order_s_is_refused(pi):
    pi.offer("1.1")
    assert "the order was for 1.2" in pi.update("1.2").detail
    assert pi.versions == ("1.0", None)


def test_an_update_that_is_killed_again_and_again_is_given_up(pi):
    pi.kill_an_update("building")
    pi.places.write_report(msgspec.structs.replace(pi.places.report(), starts=3))
    assert (pi.run().detail, pi.versions) == ("the update was interrupted 3 times", ("1.0", None))


def test_a_failed_build_is_reported_with_its_last_words(pi):
    pi.offer("1.1", "die the card is full")
    assert pi.update("1.1").detail == "the card is full"
    assert pi.versions == ("1.0", None)


def test_a_test_that_begins_at_the_last_moment_is_waited_for(pi):
    steps_left = [5]

    def daemon(status):
        if steps_left[0] and (steps_left[0] < 5 or pi.places.hold_file.exists()):
            assert status["software_version"] == "1.0"
            status["update"]["in_use"], steps_left[0] = "a test is running", steps_left[0] - 1

    pi.daemon = daemon
    pi.offer("1.1")
    assert pi.update("1.1").stage == "done"
    assert steps_left == [0]


def test_an_order_that_waits_for_a_patient_fetches_nothing_and_can_be_withdrawn(pi):
    def daemon(status):
        status["update"]["in_use"] = "a patient is admitted"
        if pi.stages.count("waiting") == 3:
            pi.places.cancel_file.write_text(json.dumps("1"))

    pi.daemon = daemon
    pi.offer("1.1")
    assert pi.update("1.1").stage == "cancelled"
    assert (pi.versions, pi.ranges) == (("1.0", None), [])


@pytest.mark.parametrize(("stage", "ends_on"), [("building", "1.1"), ("trying", "1.0")])
def test_after_a_kill_the_next_start_goes_on_or_goes_back(pi, stage, ends_on):
    pi.kill_an_update(stage)
    assert pi.run().stage == ("done" if ends_on == "1.1" else "failed")
    assert pi.versions[0] == ends_on


def test_a_test_that_began_while_the_updater_was_dead_ends_before_going_back(pi):
    pi.kill_an_update("trying")
    during_the_test = []

    def daemon(status):
        if len(during_the_test) < 5:
            status["state"] = "testing"
            during_the_test.append((status["software_version"], pi.places.hold_file.exists()))

    pi.daemon = daemon
    assert pi.run().stage == "failed"
    assert (during_the_test, pi.versions) == ([("1.1", True)] * 5, ("1.0", None))


def test_a_report_that_cannot_be_written_does_not_restart_the_daemon_for_ever(pi, monkeypatch):
    def fail(*_):
        raise OSError("read-only file system")

    pi.kill_an_update("trying")
    monkeypatch.setattr(Places, "write_report", fail)
    for _ in range(3):  # systemd starts it again after each failure.
        with pytest.raises(OSError, match="read-only"):
            pi.run()
    assert (pi.times_gone_back, pi.versions) == (1, ("1.0", None))


def test_going_back_that_was_cut_off_halfway_is_finished(pi):
    pi.kill_an_update("trying")
    proven, current = pi.places.release("proven"), pi.places.prefix / "current"
    current.unlink(), current.symlink_to(proven)
    (proven / "root/etc").mkdir(parents=True)
    (proven / "root/etc/unit").write_text("as 1.0 has it")
    (pi.places.root / "etc/unit").write_text("as 1.1 has it")
    assert (pi.run().stage, pi.times_gone_back) == ("failed", 1)


def test_a_build_that_fills_the_card_is_deleted_and_reported(pi, monkeypatch):
    write = Places.write_report

    def unless_full(places, report):
        if any(places.prefix.glob("releases/*/ballast")):
            raise OSError(errno.ENOSPC, "No space left on device")
        write(places, report)

    monkeypatch.setattr(Places, "write_report", unless_full)
    pi.offer("1.1", 'touch "$1/ballast"; die the card is full')
    assert (pi.update("1.1").detail, pi.versions) == ("the card is full", ("1.0", None))


def test_what_a_power_cut_left_half_built_makes_room_for_the_next_try(pi):
    pi.kill_an_update("building")
    releases, serve = [], pi.serve
    pi.serve = lambda own: (releases.extend(pi.places.prefix.glob("releases/*")), serve(own))
    assert pi.run().stage == "done"
    assert {each.name for each in releases} == {"first"}


def test_a_card_without_room_is_refused_before_the_download(pi, monkeypatch):
    monkeypatch.setattr("eegd.daemon.updating.fetching._INSTALLED_BYTES", 1 << 60)
    pi.offer("1.1")
    assert "MB are free" in pi.update("1.1").detail
    assert (pi.versions, pi.ranges) == (("1.0", None), [])


def test_a_release_without_an_updater_is_left_to_the_installer(pi):
    pi.offer("1.1"), pi.update("1.1")
    pi.offer("1.0")
    (pi.places.release("previous") / "installer" / SCRIPT).unlink()
    assert "use install.sh --rollback" in pi.order(RollBack, "1.1").detail
    assert "older than 1.1" in pi.update("1.0").detail
    assert pi.versions == ("1.1", "1.0")


def test_an_order_that_was_withdrawn_while_the_broker_was_away_is_not_carried_out(pi):
    def daemon(status):
        waits = pi.stages.count("waiting")
        status["broker_connected"] = waits > 3
        if waits == 8:  # The console needs a moment to notice that the device is back.
            pi.places.cancel_file.write_text(json.dumps("2"))

    pi.offer("1.1"), pi.update("1.1")
    pi.daemon, pi.stages = daemon, []
    assert (pi.order(RollBack, "1.1").stage, pi.versions) == ("cancelled", ("1.1", "1.0"))


def test_a_card_that_has_turned_read_only_never_has_the_daemon_stopped(pi, monkeypatch):
    def fail(*_):
        raise OSError("read-only file system")

    pi.offer("1.1"), pi.update("1.1")
    switched = (pi.places.prefix / "current").lstat().st_ctime_ns
    monkeypatch.setattr("eegd.daemon.updating.places.write_durably", fail)
    with pytest.raises(OSError, match="read-only"):
        pi.order(RollBack, "1.1")
    assert (pi.places.prefix / "current").lstat().st_ctime_ns == switched


def test_a_download_that_breaks_off_goes_on_from_there(pi):
    pi.cut_after, size = 8000, pi.offer("1.1").stat().st_size
    assert pi.update("1.1").stage == "done"
    assert pi.ranges == list(range(0, size, 8000))


def test_the_download_and_the_build_stand_still_while_a_test_runs(pi, tmp_path, monkeypatch):
    monkeypatch.setattr("eegd.daemon.updating.fetching._CHUNK_BYTES", 1000)
    monkeypatch.setattr(updater, "STEP_S", 0)
    sizes, work, ended = {"fetching": [], "building": []}, tmp_path / "work", tmp_path / "ended"
    files = {"fetching": pi.places.work / "bundle.tar", "building": work}

    def daemon(status):
        stage = "building" if work.exists() else "fetching"
        if files[stage].exists() and len(sizes[stage]) < 30:
            status["update"]["in_use"] = "a test is running"
            sizes[stage].append(files[stage].stat().st_size)
            time.sleep(0.005)
        elif stage == "building":
            ended.touch()

    pi.daemon = daemon
    pi.offer("1.1", f"until [[ -e {ended} ]]; do echo >>{work}; done")
    assert pi.update("1.1").stage == "done"
    assert [len(set(own[15:])) for own in sizes.values()] == [1, 1]
    assert pi.ranges == [0, 1000]


def test_an_order_is_carried_out_once_and_a_damaged_one_not_at_all(pi):
    pi.offer("1.1", "die no")
    order = pi.update("1.1").order
    for content in (msgspec.json.encode(order), b"\xff{"):
        pi.places.order_file.write_bytes(content)
        assert pi.run().stage == "failed"
        assert (pi.ranges, pi.places.order_file.exists()) == ([0], False)
