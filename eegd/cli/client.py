"""Talks to the running daemon through its socket."""

import contextlib
import getpass
import json
import os
import secrets
import socket
import time
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from eegd.daemon.config.location import data_folder
from eegd.daemon.control.local_socket import STATUS_REQUEST, connect
from eegd.errors import EegdError

_TIMEOUT_S = 30.0


class Client:
    """A connection to the daemon, which sends commands and receives its messages."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self.messages = self._receive()
        """Each message's topic and fields, or an empty topic after 0.1 s without one."""

    def send(self, **fields: object) -> None:
        """Send a command without waiting for the reply."""
        command = {"id": secrets.token_hex(8), "time": time.time(), **fields}
        self._connection.sendall(json.dumps(command).encode() + b"\n")

    def command(self, **fields: object) -> dict[str, Any]:
        """Send a command and return its reply. A refusal is raised as `EegdError`."""
        self.send(**fields)
        return _accepted(self._next("reply"))

    def slow_command(self, **fields: object) -> dict[str, Any]:
        """As `command`, but it waits for as long as the daemon shows that it is alive."""
        self.send(**fields)
        asked_s = time.monotonic()
        while (received := next(self.messages))[0] != "reply":
            if time.monotonic() - asked_s > _TIMEOUT_S / 3:
                asked_s = time.monotonic()
                self._connection.sendall(STATUS_REQUEST + b"\n")
        return _accepted(received[1])

    def status(self) -> dict[str, Any]:
        """Ask for the daemon's state, health and latest measurements."""
        self._connection.sendall(STATUS_REQUEST + b"\n")
        return self._next("status")

    def _next(self, wanted: str) -> dict[str, Any]:
        return next(message for topic, message in self.messages if topic == wanted)

    def _receive(self) -> Iterator[tuple[str, dict[str, Any]]]:
        self._connection.settimeout(0.1)
        partial, heard_s = b"", time.monotonic()
        while time.monotonic() - heard_s < _TIMEOUT_S:
            try:
                data = self._connection.recv(1 << 16)
            except TimeoutError:
                yield "", {}
                continue
            if not data:
                raise ConnectionError
            *lines, partial = (partial + data).split(b"\n")
            heard_s = time.monotonic()
            for line in lines:
                topic, _, payload = line.partition(b" ")
                yield topic.decode(), json.loads(payload)
        raise EegdError(f"the daemon, or its disk, has not answered for {_TIMEOUT_S:g} s")


def _accepted(reply: dict[str, Any]) -> dict[str, Any]:
    if not reply["ok"]:
        raise EegdError(reply["error"])
    return reply


def user_name() -> str:
    """Who is giving a command, for the record."""
    try:
        return (os.environ.get("SUDO_USER") or getpass.getuser())[:64]
    except (KeyError, OSError):
        return f"user {os.getuid()}"


@contextlib.contextmanager
def daemon_client(args: Namespace, if_lost: str = "the daemon went away") -> Iterator[Client]:
    """Connect to the daemon that the flags name. `if_lost` is the error if it disconnects."""
    with connect(data_folder(args.config, args.data)) as connection:
        try:
            yield Client(connection)
        except ConnectionError:
            raise EegdError(if_lost) from None
