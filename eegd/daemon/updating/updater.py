"""The program of eegd-update.service, which runs as root and carries out one order.

It runs from the proven release, so a new one that is broken cannot keep it from going back. Each
stage is on disk before it begins, and after a kill or a power cut the next start goes on from it.
"""

import contextlib
import fcntl
import logging
import os
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

from msgspec.structs import replace

from eegd.daemon.updating import bundle
from eegd.daemon.updating.fetching import AwayError, fetch
from eegd.daemon.updating.places import SCRIPT, Places, Report, version_in
from eegd.errors import EegdError
from eegd.telemetry.updates import OPEN_STAGES, RollBack, Update

STEP_S = 1.0
RECONNECT_S = 120
"""How long a new version has to reach the broker, after it has stayed up for the first 25 s."""

_PROOF_STEPS = 5
_FETCH_PATIENCE_S = 1800
_LONGEST_BUILD_S = 3600
_MOST_STARTS = 3

_SETTLING_PAUSES = 15
"""Of two steps each. When the broker is back, the console has this long to withdraw the order."""

Status: TypeAlias = dict[str, Any]

_log = logging.getLogger(__name__)


class _Cancelled(Exception):
    """The console has withdrawn the order."""


class _InUse(Exception):
    """A test or a patient has come during the download."""


def carry_out(places: Places, ask_daemon: Callable[[], Status | None]) -> None:
    """Finish an order that was interrupted, or else take the daemon's, if it has a new one."""
    report = places.report()
    if report is None or report.stage not in OPEN_STAGES:
        order = places.take_order()
        if order is None or (report and report.order.order == order.order):
            return
        shutil.rmtree(places.work, ignore_errors=True)
        report = Report(order=order, stage="waiting")
    with places.lock_file.open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # install.sh holds it while it runs.
        _Job(places, ask_daemon, report).run()


class _Job:
    """One order, from its first stage to its last."""

    def __init__(
        self, places: Places, ask_daemon: Callable[[], Status | None], report: Report
    ) -> None:
        self._places, self._ask_daemon, self._report = places, ask_daemon, report
        self._order = report.order
        self._running = places.version("current")
        self._settling_pauses = 0
        self._own_script = (places.prefix / "proven").resolve() / "installer" / SCRIPT

    def run(self) -> None:
        stage, detail = "done", None
        try:
            if self._report.stage == "trying":
                self._judge_interrupted_trial()
            elif release := self._release_to_try():
                self._try(release)
        except _Cancelled:
            stage = "cancelled"
        except (EegdError, OSError) as error:
            stage, detail = "failed", str(error)
        shutil.rmtree(self._places.work, ignore_errors=True)
        if self._report.stage == "trying" and stage == "failed":
            problem = None if self._is_back() else self._script(self._own_script, "go_back")
            went_back = f"went back to {self._places.version('proven')}"
            detail = f"{(detail or '')[:400]}; {problem or went_back}"
        with contextlib.suppress(OSError):
            self._tell(stage, detail)
        self._places.hold_file.unlink(missing_ok=True)
        self._script(self._own_script, "tidy")
        self._tell(stage, detail)  # Again, since the card may have been full until now.

    def _judge_interrupted_trial(self) -> None:
        """Raises `EegdError`, once it is safe to go back, unless the release had been kept."""
        if self._places.release("proven") == Path(self._report.release or "").resolve():
            return
        if not self._is_back():
            self._places.hold_file.touch()
            # Nothing held the device while no updater ran, so a test may have begun.
            while (self._ask_daemon() or {}).get("state") == "testing":
                time.sleep(STEP_S)
        raise EegdError("the update was interrupted while the other version was on trial")

    def _is_back(self) -> bool:
        """Whether the proven release runs, so that going back would only interrupt it."""
        return self._places.is_proven_in_place() and self._ask_daemon() is not None

    def _release_to_try(self) -> Path | None:
        """The kept release, or a new one that is built. None if the wanted version runs."""
        order, kept = self._order, self._places.kept()
        if isinstance(order, RollBack):
            if order.version != self._running:
                raise EegdError(f"it runs {self._running}, and not {order.version}")
            if kept is None and self._places.release("previous"):
                raise EegdError("the kept release has no updater; use install.sh --rollback")
            if kept is None:
                raise EegdError("no earlier release is kept")
            return kept
        if order.version == self._running:
            return None
        if (key := self._places.key()) is None:
            raise EegdError("it trusts no key; give it one with install.sh --key")
        if self._report.starts >= _MOST_STARTS:
            raise EegdError(f"the update was interrupted {_MOST_STARTS} times")
        self._wait_until_free()
        if self._report.starts:  # What was half built takes the room that is needed now.
            self._script(self._own_script, "tidy")
        self._report = replace(self._report, starts=self._report.starts + 1)
        unpacked = self._unpacked(order, key)
        is_back = bundle.rank(order.version) < bundle.rank(self._running or "")
        return kept if is_back else self._build(unpacked)

    def _fetch(self, order: Update, path: Path) -> None:
        """Download while the device is free, for as long as the download gets any further."""
        heard_s = looked_s = time.monotonic()

        def between_chunks() -> None:
            nonlocal heard_s, looked_s
            if (heard_s := time.monotonic()) - looked_s >= STEP_S:
                looked_s = heard_s
                self._check_wanted()
                if _in_use(self._ask_daemon()):
                    raise _InUse

        pause_s = STEP_S
        self._tell("fetching")
        while True:
            try:
                return fetch(order.url, path, self._places.config, between_chunks)
            except _InUse:
                self._wait_until_free()
                self._tell("fetching")
                heard_s = time.monotonic()
            except AwayError as error:
                if time.monotonic() - heard_s > _FETCH_PATIENCE_S:
                    raise
                self._tell("fetching", f"{error}; trying again")
                self._pause(pause_s := min(2 * pause_s, 30 * STEP_S))

    def _unpacked(self, order: Update, key: str) -> Path:
        """The folder with the bundle's files, once they can be trusted."""
        places = self._places
        places.work.mkdir(mode=0o700, exist_ok=True)
        path, unpacked = places.work / "bundle.tar", places.work / "unpacked"
        shutil.rmtree(unpacked, ignore_errors=True)
        self._fetch(order, path)
        found = bundle.accept(path, key, unpacked, self._running, places.kept_version())
        if found.version != order.version:
            raise EegdError(f"the bundle is {found.version}, and the order was for {order.version}")
        return unpacked

    def _build(self, unpacked: Path) -> Path:
        """Have the bundle's own installer build it. That is held still while a test runs."""
        self._tell("building")
        release = Path(tempfile.mkdtemp(prefix="", dir=self._places.prefix / "releases"))
        release.chmod(0o755)
        worked_s = 0.0
        with _started(unpacked / SCRIPT, "build", release) as (process, problem):
            os.setpriority(os.PRIO_PGRP, process.pid, 19)
            while process.poll() is None:
                in_use = _in_use(self._status())
                os.killpg(process.pid, signal.SIGSTOP if in_use else signal.SIGCONT)
                self._tell("waiting" if in_use else "building", in_use)
                worked_s += 0 if in_use else STEP_S
                if worked_s > _LONGEST_BUILD_S:
                    raise EegdError("the build has not ended in an hour")
                self._pause(STEP_S)
            if why := problem():
                raise EegdError(why)
        return release

    def _try(self, release: Path) -> None:
        before = self._hold()
        version = version_in(release)
        self._report = replace(self._report, release=str(release))
        self._tell("trying")
        if problem := self._script(self._own_script, "try", release):
            raise EegdError(f"{version} did not stay up: {problem}")
        until_s, good_steps, last_uptime_s = time.monotonic() + RECONNECT_S, 0, 0.0
        while good_steps < _PROOF_STEPS:
            status = self._ask_daemon()
            fault = _fault(before, status, version)
            if fault and time.monotonic() > until_s:
                raise EegdError(f"{version} {fault}")
            if status and status["uptime_s"] < last_uptime_s:
                raise EegdError(f"{version} did not stay up")
            last_uptime_s = status["uptime_s"] if status else last_uptime_s
            good_steps = 0 if fault else good_steps + 1
            time.sleep(STEP_S)
        if problem := self._script(self._own_script, "keep", release):
            raise EegdError(problem)

    def _hold(self) -> Status:
        """Wait until the device is free, and keep it so. Returns its status at that time.

        The daemon has one thread. So whatever it began before the file was there shows in the
        status that is asked for afterwards.
        """
        while True:
            self._wait_until_free()
            self._places.hold_file.touch()
            if (status := self._ask_daemon()) and not _why_wait(status):
                return status
            self._places.hold_file.unlink()

    def _wait_until_free(self) -> None:
        while True:
            why = _why_wait(self._status())
            if not why and self._settling_pauses:
                self._settling_pauses -= 1
                why = "the broker was away a moment ago"
            if not why:
                return self._check_wanted()
            self._tell("waiting", why)
            self._pause(2 * STEP_S)

    def _status(self) -> Status | None:
        """The daemon's status. It notes a time at which no word of the console's could arrive."""
        status = self._ask_daemon()
        if status is None or not _is_connected(status):
            self._settling_pauses = _SETTLING_PAUSES
        return status

    def _pause(self, seconds: float) -> None:
        time.sleep(seconds)
        self._check_wanted()

    def _check_wanted(self) -> None:
        if self._places.is_cancelled(self._order):
            raise _Cancelled

    def _tell(self, stage: str, detail: str | None = None) -> None:
        report = replace(self._report, stage=stage, detail=detail and detail[:600])
        if report != self._places.report():
            _log.warning("%s", ": ".join(filter(None, (stage, detail))))
            self._places.write_report(report)
        self._report = report

    def _script(self, script: Path, *words: str | Path) -> str | None:
        with _started(script, *words) as (process, problem):
            process.wait()
            return problem()


@contextlib.contextmanager
def _started(
    *command: str | Path,
) -> Iterator[tuple[subprocess.Popen[bytes], Callable[[], str | None]]]:
    """Run a step of the installer. The function gives its last words, if it has failed."""
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True)

        def problem() -> str | None:
            output.seek(0)
            lines = output.read().decode(errors="replace").strip().splitlines() or ["it failed"]
            if process.returncode:
                _log.warning("%s", "\n".join(lines[-30:]))
            return lines[-1].removeprefix("eegd: ") if process.returncode else None

        try:
            yield process, problem
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()


def _in_use(status: Status | None) -> str | None:
    if status is None or status.get("update") is None:
        return "the daemon does not say whether it is in use"
    in_use: str | None = status["update"]["in_use"]
    return in_use


def _why_wait(status: Status | None) -> str | None:
    is_away = status and not _is_connected(status)
    return _in_use(status) or (
        "the broker is away, so a trial would show nothing" if is_away else None
    )


def _is_connected(status: Status) -> bool:
    return bool(status.get("broker_connected")) and not status.get("broker_problem")


def _fault(before: Status, status: Status | None, version: str | None) -> str | None:
    """What the version on trial lacks. It must find the devices that the other one had."""
    if status is None:
        return "does not answer"
    if status["software_version"] != version:
        return f"is not what runs: that is {status['software_version']}"
    if not _is_connected(status):
        return f"did not reconnect: {status.get('broker_problem') or 'the broker is away'}"
    if status["state"] == "no-headset" and before["state"] != "no-headset":
        return f"lost the headset: {status['headset_problem']}"
    if before["sound_card"] and not status["sound_card"]:
        return f"lost the sound card: {status['sound_card_problem']}"
    return None
