"""Reports to Medplum's FHIR server, which validates all that it is sent."""

import contextlib
import itertools
import json
import time
from dataclasses import replace
from datetime import date

import pytest

from eegd.console.exchange.fhir.config import FhirConfig
from eegd.console.exchange.fhir.server import FhirServer
from eegd.console.exchange.results.report import EarReport, Report, UnreachableError
from eegd.console.settings import load_settings
from eegd.errors import EegdError
from eegd.telemetry.fhir import Systems
from tests.console.exchange.gateway import MRN, Gateway, admit, filed
from tests.console.servers import OpenIdProvider
from tests.telemetry.guarded import make_keys

BORN = date(2026, 12, 30)
LOGIN_PAGE = "<html>Please log in</html>"


@pytest.fixture
def gateway(medplum, monkeypatch):
    monkeypatch.delenv("EEGD_FHIR_TOKEN", raising=False)
    medplum.clear()
    with contextlib.closing(Gateway(medplum)) as own:
        yield own


def server_at(gateway, **keys):
    config = FhirConfig(to=gateway.url, **keys)
    return FhirServer(config, Systems.of("ours", patient=config.patient_system))


def report(patient="A", left="pass", right="pass", outcome="pass", **fields):
    ears = {"left": EarReport(left, "Why."), "right": EarReport(right)}
    usual = {"device": "cot", "test_id": "t1", "at_s": 1.8e9, "screener": "ann", "name": "Zoë"}
    return Report(patient=patient, ears=ears, outcome=outcome, **usual | fields)


def withdrawal(patient="A"):
    return report(patient, "untested", "untested", "withdrawn", is_correction=True)


def send(server, own):
    server.connect()
    return server.send(server.render(own, "c1", 1.8e9), "c1")


def outcome(words):
    issue = {"severity": "error", "code": "invalid", "diagnostics": words}
    return {"resourceType": "OperationOutcome", "issue": [issue]}


def on_post(*answer):
    return lambda asked: answer if asked.method == "POST" else None


PASSED, WITHDRAWN = [("final", "Pass")] * 3, [("entered-in-error", None)] * 3


def test_a_patient_that_eegd_makes_has_the_name_in_the_hospitals_parts(gateway, medplum):
    assert send(server_at(gateway), report(name="Zoë Li", name_parts=("Zoë", "", "Li"))) is None
    (patient,) = medplum.every("Patient")
    assert patient["name"] == [{"text": "Zoë Li", "family": "Li", "given": ["Zoë"]}]


def test_a_test_is_filed_once_under_the_hospitals_patient_who_is_left_alone(gateway, medplum):
    patients = [admit(medplum, birthDate="2026-12-30"), admit(medplum, system="urn:oid:2.999")]
    server = server_at(gateway, patient_system=MRN, create_patients=True)
    assert [send(server, report(birth_date=BORN)) for _ in range(2)] == [None, None]
    assert (filed(medplum), medplum.every("Patient")) == ({"A": PASSED}, patients)
    (panel,), ears = medplum.every("DiagnosticReport"), medplum.every("Observation")
    assert panel["subject"]["reference"] == f"Patient/{patients[0]['id']}"
    assert panel["result"] == [{"reference": f"Observation/{each['id']}"} for each in ears]


@pytest.mark.parametrize("patient", ["A", "Å 7/b&_id=1#?%41+", "1,2"])
def test_a_patient_whom_the_server_lacks_is_made_once(gateway, medplum, patient):
    others = [admit(medplum, value) for value in "12"]
    for test_id in ("t1", "t1", "t2"):
        assert send(server_at(gateway), report(patient, test_id=test_id)) is None
    assert filed(medplum) == {patient: PASSED * 2}
    assert len(medplum.every("Patient")) == len(others) + 1


def test_an_id_is_escaped_as_a_search_asks(gateway):
    send(server_at(gateway), report("a|b$c,d\\"))
    assert gateway.asked[1].path == "/r4/Patient?identifier=a%5C%7Cb%5C%24c%5C%2Cd%5C%5C"


MERGED = {"link": [{"type": "replaced-by", "other": {"reference": "Patient/1"}}]}


@pytest.mark.parametrize(
    ("patients", "system", "words"),
    [
        ([], MRN, "no Patient with this id"),
        ([{}, {}], MRN, "more than one"),
        ([{"birthDate": "1994-05-06"}], MRN, "another date of birth"),
        ([{"active": False}], MRN, "inactive"),
        ([MERGED], MRN, "merged"),
        ([{}], None, f"set console.fhir.patient_system: the server has this id in {MRN}"),
    ],
)
def test_nothing_is_filed_under_a_patient_in_doubt(gateway, medplum, patients, system, words):
    admitted = [admit(medplum, **more) for more in patients]
    refusal = send(server_at(gateway, patient_system=system), report(birth_date=BORN))
    assert words in refusal.words
    assert (filed(medplum), medplum.every("Patient")) == ({}, admitted)


def test_a_server_that_searches_loosely_files_nothing_under_a_similar_id(gateway, medplum):
    admit(medplum, "a")
    gateway.fault = lambda asked: gateway.pass_on(replace(asked, path=asked.path.split("?")[0]))
    server = server_at(gateway, patient_system=MRN, create_patients=True)
    assert "not exactly" in send(server, report("A")).words


def test_a_move_and_a_move_back_leave_the_pass_with_one_baby(gateway, medplum):
    server, corrected = server_at(gateway), [("corrected", "Pass")] * 3
    for each in (report("A"), withdrawal("A"), report("B", is_correction=True)):
        assert send(server, each) is None
    assert filed(medplum) == {"A": WITHDRAWN, "B": corrected}
    for each in (withdrawal("B"), report("A", is_correction=True)):
        assert send(server, each) is None
    assert filed(medplum) == {"A": corrected, "B": WITHDRAWN}


def test_a_console_that_has_forgotten_a_move_revives_no_pass(gateway, medplum):
    for each in (report("A"), withdrawal("A")):
        send(server_at(gateway), each)
    assert "as withdrawn" in send(server_at(gateway), report("A")).words
    assert filed(medplum) == {"A": WITHDRAWN}


def test_a_pass_is_taken_back_though_its_patient_has_come_into_doubt(gateway, medplum):
    server = server_at(gateway, patient_system=MRN)
    admit(medplum)
    send(server, report())
    admit(medplum)
    assert send(server, report("A", "pass", "refer", "refer", is_correction=True)) is None
    assert [answer for _, answer in filed(medplum)["A"]] == ["Pass", "Refer", "Refer"]
    assert (send(server, withdrawal()), filed(medplum)) == (None, {"A": WITHDRAWN})


def test_withdrawing_what_was_never_filed_makes_no_patient(gateway, medplum):
    assert send(server_at(gateway), withdrawal()) is None
    assert (filed(medplum), medplum.every("Patient")) == ({None: WITHDRAWN}, [])


FAILED = "Attempted, but unsuccessful - technical fail"


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("pass", [("final", None), ("final", None), ("final", FAILED)]),
        ("untested", [("final", "Pass"), ("final", "Not performed"), ("final", FAILED)]),
        ("awaited", [("final", "Pass"), ("registered", None), ("partial", FAILED)]),
    ],
)
def test_a_test_that_clears_nobody_never_shows_two_passes(gateway, medplum, right, expected):
    send(server_at(gateway), report("A", "pass", right, "incomplete", notes=("Screen again.",)))
    assert filed(medplum) == {"A": expected}
    assert medplum.every("DiagnosticReport")[0]["conclusion"] == "Screen again."
    medplum.valid(json.loads(gateway.asked[-1].body))


def test_an_answer_that_is_lost_after_the_filing_doubles_nothing(gateway, medplum):
    server = server_at(gateway)
    gateway.fault = lambda asked: asked.method == "POST" and gateway.pass_on(asked) and [b""]
    with pytest.raises(UnreachableError):
        send(server, report())
    assert filed(medplum) == {"A": PASSED}
    gateway.fault = lambda _asked: None
    assert (send(server, report()), filed(medplum)) == (None, {"A": PASSED})


def answered(*statuses, kind="transaction-response"):
    entries = [{"response": {"status": each, "outcome": outcome("Bad ear")}} for each in statuses]
    return {"resourceType": "Bundle", "type": kind, "entry": entries}


@pytest.mark.parametrize(
    "answer",
    [
        *((status, outcome("Zoë")) for status in (401, 403, 408, 429, 502, 503)),
        *((status, LOGIN_PAGE) for status in (200, 404, 500)),
        (200, outcome("Zoë")),
        (200, "[" * 100_000),
        (202, ""),
        (200, answered(*["201"] * 3)),
        (200, answered(*[""] * 4)),
        (200, answered(*["201"] * 3, "403 Forbidden")),
        (200, answered(*["201"] * 4, kind="transaction")),
    ],
    ids=lambda answer: str(answer[0]),
)
def test_trouble_with_the_whole_server_is_waited_out_and_names_no_baby(gateway, answer):
    gateway.fault = on_post(*answer)
    with pytest.raises(UnreachableError) as error:
        send(server_at(gateway), report())
    assert "Zoë" not in str(error.value)


@pytest.mark.parametrize(
    ("answer", "words", "is_temporary"),
    [
        ((422, outcome("No such\ncode\0")), "status 422: No such code", False),
        ((404, outcome("x" * 999)), "status 404: " + "x" * 488, False),
        ((400, LOGIN_PAGE), "status 400: no reason given", False),
        ((200, answered("201", "200 OK", "400 Bad", "201")), "status 400: Bad ear", False),
        ((409, outcome("Locked")), "status 409: Locked", True),
        ((500, outcome("Null pointer")), "status 500: Null pointer", True),
        ((200, " " * (5 << 20)), "the answer has over 4 MiB", True),
    ],
    ids=range(7),
)
def test_a_refusal_has_the_servers_words(gateway, answer, words, is_temporary):
    gateway.fault = on_post(*answer)
    refusal = send(server_at(gateway), report())
    assert (refusal.words, refusal.is_temporary) == (words, is_temporary)


def test_a_login_page_in_place_of_a_search_is_not_taken_for_no_patient(gateway, medplum):
    gateway.fault = lambda asked: asked.method == "GET" and (200, LOGIN_PAGE)
    with pytest.raises(UnreachableError, match="a proxy may want a login"):
        send(server_at(gateway), report())
    assert medplum.every("Patient") == []


def test_an_answer_that_drips_is_cut_off(gateway, monkeypatch):
    monkeypatch.setattr("eegd.console.exchange.fhir.server._SEND_S", 0.2)
    drops = (time.sleep(0.01) or b"x" for _ in itertools.count())
    gateway.fault = lambda _asked: itertools.chain([b"HTTP/1.0 200 OK\r\nSlow: "], drops)
    with pytest.raises(UnreachableError, match="in time"):
        send(server_at(gateway), report())


def test_a_server_that_is_down_is_noticed_before_a_report_is_made(gateway):
    gateway.close()
    with pytest.raises(UnreachableError, match="Connection refused"):
        server_at(gateway).connect()


def test_a_redirect_is_not_followed(gateway, medplum, monkeypatch):
    monkeypatch.setenv("EEGD_FHIR_TOKEN", "secret")
    with contextlib.closing(Gateway(medplum)) as other:
        gateway.fault = lambda _asked: (307, "", f"Location: {other.url}\r\n")
        with pytest.raises(UnreachableError, match="redirect"):
            send(server_at(gateway), report())
    assert (gateway.asked[0].headers["Authorization"], other.asked) == ("Bearer secret", [])


def test_a_tokens_file_can_be_replaced_while_the_console_runs(gateway, tmp_path):
    (path := tmp_path / "token").write_text("first\n")
    server = server_at(gateway, token_file=str(path))
    path.write_text("second\nline")
    with pytest.raises(UnreachableError, match="the token alone"):
        send(server, report())
    path.write_text("third\r\n")
    send(server, report())
    assert {each.headers["Authorization"] for each in gateway.asked} == {"Bearer third"}


def test_a_clients_token_is_kept_until_the_server_refuses_it(gateway, tmp_path):
    (secret := tmp_path / "secret").write_text("wrong")
    client = {"client_id": "sender", "client_secret_file": str(secret), "scope": "system/*.cru"}
    gateway.fault = lambda _asked: len(gateway.asked) == 1 and (401, "")
    with contextlib.closing(OpenIdProvider(tmp_path)) as provider:
        server = server_at(gateway, token_url=f"{provider.url}/token", **client)
        with pytest.raises(UnreachableError, match="status 401, invalid_client"):
            send(server, report())
        secret.write_text("a: b+c")
        with pytest.raises(UnreachableError, match="answered 401"):
            send(server, report())
        assert (send(server, report()), send(server, report())) == (None, None)
    refused, *later = (each.headers["Authorization"] for each in gateway.asked)
    assert len(set(later)) == 1
    assert refused not in later


def test_tls_trusts_only_the_named_authority(gateway, medplum, tmp_path):
    keys = make_keys(tmp_path)
    with contextlib.closing(Gateway(medplum, keys)) as secure:
        for authority in (None, str(keys / "other.crt")):
            with pytest.raises(UnreachableError, match="not trusted"):
                send(server_at(secure, ca_file=authority), report())
        assert secure.asked == []
        assert send(server_at(secure, ca_file=str(keys / "ca.crt")), report()) is None


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('to = "http://fhir.example/r4"', "https:// address"),
        ('to = "https://ann:secret@fhir.example"', "no password"),
        ('to = "https://fhir.example:port"', "port"),
        ('to = "https://fhir.example/r4?_format=json"', "base"),
        ('token_url = "http://login.example"', "token_url is an https://"),
        ('client_id = "eegd"', "needs all of"),
        ('patient_system = "MRN"', "patient_system is a URI"),
        ('token_file = "secret"', "token_file cannot be read"),
        ('ca_file = "console.toml"', "no readable PEM"),
    ],
)
def test_a_config_that_cannot_work_is_refused_at_the_start(tmp_path, keys, words):
    (path := tmp_path / "console.toml").write_text(f"[console.fhir]\n{keys}")
    with pytest.raises(EegdError, match=words) as error:
        FhirServer(load_settings(path, data=tmp_path).fhir, Systems.of("ours"))
    assert "secret" not in str(error.value).replace(str(tmp_path), "").replace("client_secret", "")
