import contextlib
import fcntl
import gc
import json
import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_on_loopback.cfg"))

from eegd.cli.main import main
from hil.emulators.cyton import CytonEmulator
from hil.emulators.gpio import GpioChip
from hil.servers import Jack, Mosquitto, Subscriber
from tests.medplum import Medplum

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left to make test-slow")


def pytest_collection_finish():
    gc.freeze()  # Later collections then skip the large libraries that the tests import.


@pytest.fixture
def broker(tmp_path):
    server = Mosquitto(tmp_path)
    yield server
    server.stop()


@pytest.fixture
def messages(broker):
    with contextlib.closing(Subscriber(broker.port)) as subscriber:
        yield subscriber


@pytest.fixture(scope="session")
def medplum():
    with contextlib.closing(Medplum()) as server:
        yield server


@pytest.fixture
def jack(monkeypatch, tmp_path_factory):
    """One test has JACK at a time: two clients of one name that open together both fail, even on
    different servers, and PortAudio's name is always the same."""
    with (tmp_path_factory.getbasetemp().parent / "jack.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        server = Jack()
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        yield server
        server.stop()


@pytest.fixture
def cyton(tmp_path):
    """Makes an emulator on the ports `tmp_path/cyton` and `tmp_path/twin`."""
    with contextlib.ExitStack() as stack:

        def make(**options):
            emulator = CytonEmulator(tmp_path / "cyton", tmp_path / "twin", **options)
            emulator.port, emulator.twin = str(tmp_path / "cyton"), str(tmp_path / "twin")
            return stack.enter_context(contextlib.closing(emulator))

        yield make


@pytest.fixture
def eegd(capsys):
    """Runs a command in this process. Returns its JSON lines and its lines on standard error."""

    def run(*words, status=0):
        assert main([*map(str, words), "--json"]) == status, capsys.readouterr().err
        out, err = capsys.readouterr()
        return [json.loads(line) for line in out.splitlines()], err.splitlines()

    return run


@pytest.fixture
def gpio_chip(monkeypatch):
    chip = GpioChip()
    monkeypatch.setattr("gpiod.request_lines", chip.request_lines)
    return chip
