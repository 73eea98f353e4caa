"""A hospital's system: ADT messages written out by hand, and an engine that sends them."""

import itertools
import socket
import time
from datetime import date, datetime, timedelta

_NUMBERS = itertools.count(1)


def born(days_ago):
    return f"{date.today() - timedelta(days_ago):%Y%m%d}"


def adt(event, patient, *more, minutes_ago=0, **fields):
    """A message about a baby born yesterday. `pid_7="..."` sets PID-7, and `more` are segments."""
    sent = f"{datetime.now() - timedelta(minutes=minutes_ago):%Y%m%d%H%M%S}"
    header = {2: "^~\\&", 3: "HIS", 5: "EEGD", 7: sent, 9: f"ADT^{event}"}
    segments = {
        "MSH": header | {10: f"M{next(_NUMBERS)}", 11: "P", 12: "2.5.1"},
        "EVN": {1: event, 2: sent},
        "PID": {1: "1", 3: f"{patient}^^^HOSP^MR", 5: "Okafor^Ada", 7: born(1), 8: "F"},
        "PV1": {1: "1", 2: "I", 3: "POSTNATAL^4^1"},
    }
    for name, value in fields.items():
        segments[name[:3].upper()][int(name[4:])] = value
    lines = [
        "|".join([name, *(own.get(n, "") for n in range(min(own), max(own) + 1))])
        for name, own in segments.items()
    ]
    return "\r".join([*lines[:3], *more, lines[3], ""])


def merge(gone, survivor, event="A40", **fields):
    return adt(event, survivor, f"MRG|{gone}^^^HOSP^MR", **fields)


def frame(message):
    return b"\x0b" + (message if isinstance(message, bytes) else message.encode()) + b"\x1c\r"


def code_of(ack):
    return next(line for line in ack.split("\r") if line.startswith("MSA")).split("|")[1]


class Sender:
    """Speaks MLLP to a port on loopback, with none of eegd's code."""

    def __init__(self, port, tls=None):
        self.port, self._tls, self._link, self._unread = port, tls, None, b""

    @property
    def link(self):
        if self._link is None:
            self._link = socket.create_connection(("127.0.0.1", self.port), 20)
            if self._tls:
                self._link = self._tls.wrap_socket(self._link, server_hostname="127.0.0.1")
        return self._link

    def read(self):
        while b"\x1c\r" not in self._unread:
            if not (data := self.link.recv(1 << 16)):
                raise ConnectionError("closed without an answer")
            self._unread += data
        ack, self._unread = self._unread.split(b"\x1c\r", 1)
        return ack.removeprefix(b"\x0b").decode()

    def send(self, message):
        self.link.sendall(frame(message))
        return self.read()

    def deliver(self, message, within_s=120):
        """Send a message again and again until it is answered, and return the answer."""
        deadline_s = time.monotonic() + within_s
        while True:
            try:
                return self.send(message)
            except OSError:
                self.close()
                if time.monotonic() > deadline_s:
                    raise
                time.sleep(0.1)

    def close(self):
        if self._link:
            self._link.close()
        self._link, self._unread = None, b""
