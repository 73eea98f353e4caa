"""A hospital's receiver of results, which shares no code with eegd's HL7.

As a program, `python -m tests.console.exchange.receiver PORT JOURNAL` stores each message before
it acknowledges it.
"""

import contextlib
import json
import socketserver
import sys
import threading
from dataclasses import dataclass

ANSWERS = {"164059009": "pass", "183924009": "refer", "103709008": "incomplete", "262008008": "-"}


@dataclass(frozen=True)
class Oru:
    text: str

    def all(self, name):
        return [line.split("|") for line in self.text.split("\r") if line.startswith(f"{name}|")]

    @property
    def control_id(self):
        return self.all("MSH")[0][9]

    @property
    def patient(self):
        return self.all("PID")[0][3].split("^")[0]

    @property
    def order(self):
        return self.all("OBR")[0][3]

    @property
    def test_id(self):
        return self.all("OBR")[0][20]

    @property
    def status(self):
        (status,) = {fields[11] for fields in self.all("OBX")}
        return status

    @property
    def finding(self):
        """The panel's answer, the left ear's and the right's. `-` is "not performed"."""
        given = {each[3].split("^")[0]: each[5].split("^")[0] for each in self.all("OBX")}
        return " ".join(ANSWERS[given[code]] for code in ("54111-0", "54108-6", "54109-4"))

    @property
    def notes(self):
        return " ".join(fields[3] for fields in self.all("NTE"))

    @property
    def gist(self):
        return f"{self.patient} {self.status} {self.finding}"


class Chart:
    """What a hospital makes of messages: it drops repeats, and keeps the last of each order."""

    def __init__(self):
        self.heard, self.filed, self._by_id = [], [], {}

    def take(self, oru):
        self.heard.append(oru)
        if oru.control_id not in self._by_id:
            self.filed.append(oru)
        assert self._by_id.setdefault(oru.control_id, oru).gist == oru.gist

    @property
    def gists(self):
        return [each.gist for each in self.filed]

    @property
    def standing(self):
        last = {each.order: each for each in self.filed}.values()
        return {(e.patient, e.test_id): e.finding for e in last if e.finding != "- - -"}


def ack(code, control_id, *more):
    header = "MSH|^~\\&|EHR||EEGD||20270102||ACK^R01^ACK|1|P|2.6"
    return b"\x0b" + "\r".join([header, f"MSA|{code}|{control_id}", *more]).encode() + b"\r\x1c\r"


class Listener(socketserver.ThreadingTCPServer):
    """Answers with what `answer` makes of a message: bytes, or None to hang up."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, port=0, tls=None):
        super().__init__(("127.0.0.1", port), None)
        self.chart, self.answer, self._tls = Chart(), self.accept, tls
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self._thread = threading.Thread(target=self.serve_forever, args=(0.01,))
        self._thread.start()

    def accept(self, oru):
        self.chart.take(oru)
        return ack("AA", oru.control_id)

    def finish_request(self, request, _address):
        with contextlib.suppress(OSError), self._opened(request) as connection:
            self._converse(connection)

    def _opened(self, request):
        return self._tls.wrap_socket(request, server_side=True) if self._tls else request.dup()

    def _converse(self, connection):
        pending = b""
        while data := connection.recv(1 << 16):
            *frames, pending = (pending + data).split(b"\x1c\r")
            for frame in frames:
                assert frame.startswith(b"\x0bMSH")
                if (answer := self.answer(Oru(frame[1:].decode()))) is None:
                    return
                connection.sendall(answer)

    def close(self):
        self.shutdown()
        self._thread.join()
        self.server_close()


if __name__ == "__main__":
    with open(sys.argv[2], "ab", buffering=0) as journal:  # noqa: PTH123

        def store(oru):
            journal.write(json.dumps(oru.text).encode() + b"\n")
            return ack("AA", oru.control_id)

        Listener.accept = staticmethod(store)
        Listener(int(sys.argv[1]))
        threading.Event().wait()
