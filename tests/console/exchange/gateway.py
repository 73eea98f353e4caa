"""A hospital's FHIR server: its patients, what it has filed, and a gateway that can fail."""

import contextlib
import json
import ssl
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

MRN = "https://hospital.example/mrn"


def admit(medplum, value="A", system=MRN, **more):
    identifiers = [{"system": system, "value": value}]
    return medplum.add({"resourceType": "Patient", "identifier": identifiers} | more)


def filed(medplum):
    """By the id of the Patient that each refers to, the status and answer of each resource."""
    ids = {f"Patient/{e['id']}": e["identifier"][0]["value"] for e in medplum.every("Patient")}
    found = {}
    for each in medplum.every("Observation") + medplum.every("DiagnosticReport"):
        answer = each.get("valueCodeableConcept") or each.get("conclusionCode", [None])[0]
        said = (each["status"], answer and answer["coding"][0]["display"])
        found.setdefault(ids.get(each["subject"].get("reference")), []).append(said)
    return found


@dataclass
class Asked:
    method: str
    path: str
    headers: dict
    body: bytes


class Gateway:
    """On loopback. `fault(asked)` may give a status and a body, and then headers, or raw chunks."""

    def __init__(self, medplum, keys=None, port=0):
        self.asked, self.fault, self._medplum = [], lambda _asked: None, medplum
        self._server = server = ThreadingHTTPServer(("127.0.0.1", port), _Handler)
        server.gateway, self.port = self, server.server_port
        if keys:
            tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            tls.load_cert_chain(keys / "localhost.crt", keys / "localhost.key")
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        self.url = f"{'https://localhost' if keys else 'http://127.0.0.1'}:{self.port}/r4"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()

    def pass_on(self, asked):
        path = asked.path.removeprefix("/r4") or "/"
        answer = self._medplum.client.request(asked.method, path, content=asked.body)
        return answer.status_code, answer.json()

    def close(self):
        self._server.shutdown()
        self._server.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        gateway, size = self.server.gateway, int(self.headers.get("Content-Length", 0))
        asked = Asked(self.command, self.path, dict(self.headers), self.rfile.read(size))
        gateway.asked.append(asked)
        answer = gateway.fault(asked) or gateway.pass_on(asked)
        with contextlib.suppress(OSError):
            for chunk in _chunks_of(*answer) if isinstance(answer, tuple) else answer:
                self.wfile.write(chunk)

    do_POST = do_GET

    def log_message(self, *_words):
        pass


def _chunks_of(status, body, headers=""):
    data = (body if isinstance(body, str) else json.dumps(body)).encode()
    return [f"HTTP/1.0 {status} X\r\nContent-Length: {len(data)}\r\n{headers}\r\n".encode() + data]
