"""The ORU^R01 message, and its way over MLLP."""

import contextlib
import json
import ssl
import subprocess
from datetime import date
from pathlib import Path

import pytest
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_message

from eegd.console.exchange.hl7v2.config import Hl7Config
from eegd.console.exchange.hl7v2.segments import Message
from eegd.console.exchange.results.oru import Receiver
from eegd.console.exchange.results.report import Refusal, UnreachableError
from eegd.console.exchange.results.sending import Sender
from eegd.console.programme.record import Details
from hil.servers import free_port
from tests.console.exchange.feeding import take
from tests.console.exchange.hospital import adt
from tests.console.exchange.receiver import Listener, ack
from tests.console.exchange.wards import Hospital, move
from tests.console.servers import OpenIdProvider
from tests.console.stored import screen, set_details, start
from tests.telemetry.guarded import make_keys

ODD = "O|B^X~\\&ü名"
MESSAGE = "MSH|^~\\&|EEGD||||20270102||ORU^R01^ORU_R01|m2|P|2.6\r"


@pytest.fixture
def listener():
    with contextlib.closing(Listener()) as own:
        yield own


def every_kind(database, hospital):
    details = Details(f"{ODD}, Ada", date.today(), risks=("cmv", "long-intensive-care"))
    set_details(database, ODD, details)
    start(database, ODD, "t1")
    screen(database, ODD, "pass", "refer", test_id="t1")
    screen(database, "B", "incomplete", None, test_id="t2")
    hospital.work(after_s=99)
    move(database, "t2", "C")
    hospital.work()
    return hospital.chart.filed


@pytest.mark.parametrize("withdrawal", ["C", "W"])
def test_every_kind_of_message_passes_hl7apys_strict_validation(sqlite, withdrawal):
    names = {"facility": "WARD", "to_application": "EHR", "id_authority": "GENERAL"}
    filed = every_kind(sqlite, Hospital(sqlite, to_withdrawal=withdrawal, **names))
    assert [each.status for each in filed] == ["F", "F", withdrawal, "C"]
    for each in filed:
        message = parse_message(each.text, VALIDATION_LEVEL.STRICT)
        assert message.validate()
        orders = message.oru_r01_patient_result.oru_r01_order_observation
        codes = [order.obr.obr_4.cwe_1.value for order in orders]
        assert (message.version, codes) == ("2.6", ["54111-0", "73741-1", "73744-5"])


def test_risk_factors_go_out_unless_they_are_turned_off(sqlite):
    told, untold = Hospital(sqlite), Hospital(sqlite, to_risks=False)
    set_details(sqlite, "A", Details(risks=("cmv", "ecmo")))
    for hospital, count in ((told, 2), (untold, 0)):
        screen(sqlite, "A", "refer", "pass")
        hospital.work()
        assert hospital.tried[0].text.count("58232-0") == count


def test_a_name_goes_back_in_the_hospitals_own_parts_until_it_is_changed(sqlite):
    hospital, name = Hospital(sqlite), "de la Cruz, Jr^Ana Mar\\T\\a^Sol"
    take(sqlite, adt("A01", "A", pid_5=name), adt("A08", "A", pid_5=""))
    screen(sqlite, "A", "refer", "pass")
    hospital.work()
    set_details(sqlite, "A", Details(name="Ana Vega"))
    screen(sqlite, "A", "pass", "pass")
    hospital.work()
    assert [each.all("PID")[0][5] for each in hospital.tried] == [name, "Ana Vega"]


def test_users_text_stays_text(sqlite):
    hospital, text = Hospital(sqlite), f"{ODD}\r\nOBX|9|CWE"
    set_details(sqlite, "A", Details(name=text))
    framing = f"{text}\x1c\r\x0bMSH"
    screen(sqlite, "A", "refer", "refer", device=ODD, test_id=ODD, reason=framing)
    assert hospital.work() == ["A F refer refer refer"]
    sent = hospital.tried[0].text
    assert not {"\x0b", "\x1c", "\n"} & set(sent)
    message = Message(sent.encode())
    assert [each.name for each in message.segments].count("OBX") == 5
    assert (message.first("PID").text(5), message.first("OBR").text(20)) == (text, ODD)
    assert message.segments[-2].text(3).startswith(framing)
    assert message.header.text(18) == "UNICODE UTF-8"


def test_a_receiver_that_we_did_not_write_reads_and_accepts_results(sqlite):
    port, script = free_port(), Path(__file__).with_name("receiver.mjs")
    command = ["node", script, OpenIdProvider.FOLDER, str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as node:
        try:
            assert node.stdout.readline() == "listening\n"
            sender = Sender(sqlite, Receiver(Hl7Config(to=f"127.0.0.1:{port}")))
            set_details(sqlite, "A|1", Details(name=ODD))
            test_id = screen(sqlite, "A|1", "pass", "refer")
            assert sender.compare() and sender.send_one()
            move(sqlite, test_id, "B")
            assert sender.compare() and sender.send_one() and sender.send_one()
            read = [json.loads(node.stdout.readline()) for _ in range(3)]
        finally:
            node.kill()
    assert (read[0]["name"], [each["patient"] for each in read]) == (ODD, ["A|1", "A|1", "B"])
    ears = [[each["answers"][code] for code in ("54108-6", "54109-4")] for each in read]
    assert ears == [["164059009", "183924009"], ["262008008"] * 2, ["164059009", "183924009"]]


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        (ack("AA", "m2"), None),
        (ack("CA", "m2"), None),
        (b"junk\x0bjunk\x1c\r" + ack("AE", "m1") + ack("AA", "m2"), None),
        (ack("AA", "m1") + ack("AE", "m2|No \\F\\ bed"), Refusal("AE: No | bed")),
        (ack("AR", "m2", "ERR|||207^Internal error|E||||Later"), "AR: Internal error; Later"),
        (ack("CE", "m2"), "CE: it gave no reason"),
        (ack("CR", "", "ERR|MSH^1^12^203&Bad version"), Refusal("CR: Bad version")),
    ],
)
def test_the_answer_to_this_very_message_decides(listener, answer, expected):
    listener.answer = lambda _oru: answer
    if isinstance(expected, str):
        expected = Refusal(expected, is_temporary=True)
    assert Receiver(Hl7Config(to=listener.address)).send(MESSAGE, "m2") == expected


@pytest.mark.parametrize(
    "answer",
    [None, b"", b"\x06", b"\x0bOK\x1c\r", ack("AA", "m1"), ack("AA", ""), ack("AA", "m2")[:-2]],
)
def test_nothing_else_counts_as_delivered(listener, answer):
    listener.answer = lambda _oru: answer
    with pytest.raises(UnreachableError):
        Receiver(Hl7Config(to=listener.address), answer_s=0.05).send(MESSAGE, "m2")


def test_tls_goes_only_to_a_receiver_with_a_trusted_certificate(tmp_path):
    keys, context = make_keys(tmp_path), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(keys / "localhost.crt", keys / "localhost.key")
    with contextlib.closing(Listener(tls=context)) as listener:
        listener.answer = lambda _oru: ack("AA", "m2")
        to = {"to": listener.address.replace("127.0.0.1", "localhost"), "to_tls": True}
        trusting = Receiver(Hl7Config(to_ca_file=str(keys / "ca.crt"), **to))
        assert trusting.send(MESSAGE, "m2") is None
        with pytest.raises(UnreachableError, match="certificate verify failed"):
            Receiver(Hl7Config(to_ca_file=str(keys / "other.crt"), **to)).connect()
