"""The feed on the wire, and in a whole console."""

import contextlib
import re
import socket
import ssl
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from eegd.console.exchange.feed import inbox, listener
from eegd.console.exchange.feed.receiving import RunningFeed
from eegd.console.exchange.hl7v2.config import Hl7Config
from eegd.console.exchange.hl7v2.mllp import LARGEST_BYTES, Frames
from eegd.console.settings import load_settings
from eegd.console.storage.database import Database
from eegd.errors import EegdError
from hil.servers import free_port, wait_for
from tests.console.exchange.hospital import Sender, adt, born, code_of, frame, merge
from tests.console.servers import BEARER, Client, ConsoleProcess
from tests.console.stored import states
from tests.telemetry.guarded import make_keys


@pytest.fixture
def stack():
    with contextlib.ExitStack() as own:
        yield lambda closable: own.enter_context(contextlib.closing(closable))


@pytest.fixture
def listen(stack):
    return lambda database, **config: (
        stack(RunningFeed(database, Hl7Config(port=0, **config))).listener
    )


def test_frames_are_found_wherever_the_stream_is_split():
    stream = b"junk\r\n" + frame(b"one") + b"\x1c\r\0" + b"\x0babandoned" + frame(b"two")
    for at in range(len(stream)):
        frames = Frames()
        found = frames.feed(stream[:at]) + frames.feed(stream[at:])
        assert [each.content for each in found] == [b"one", b"two"]


def test_messages_in_one_write_are_answered_in_order_beside_a_stalled_sender(sqlite, listen, stack):
    port = listen(sqlite).port
    stack(Sender(port)).link.sendall(b"\x0bMSH|")
    sender = stack(Sender(port))
    sender.link.sendall(b"\x0b\x1c\r\n".join(frame(adt("A01", n, msh_10=n)) for n in "123"))
    assert [sender.read().split("\r")[1] for _ in "123"] == [f"MSA|AA|{n}" for n in "123"]


def test_a_sender_beyond_the_rate_waits_and_loses_nothing(sqlite, listen, stack, monkeypatch):
    monkeypatch.setattr(listener, "MOST_PER_S", 5)
    sender, start_s = stack(Sender(listen(sqlite).port)), time.monotonic()
    sender.link.sendall(b"".join(frame(adt("A01", n)) for n in "1234"))
    assert [code_of(sender.read()) for _ in "1234"] == ["AA"] * 4
    assert time.monotonic() - start_s >= 3 / 5


def test_a_large_report_is_acknowledged_and_a_large_admission_is_refused(sqlite, listen, stack):
    sender, large = stack(Sender(listen(sqlite).port)), "OBX|" + "x" * LARGEST_BYTES
    assert code_of(sender.send(adt("A01", "B", large, msh_9="ORU^R01"))) == "AA"
    assert "over 1 MiB" in sender.send(adt("A01", "B", large))
    with pytest.raises(ConnectionError):
        sender.send(b"x" * 2 * listener.MOST_UNANSWERED_BYTES)
    assert states(sqlite) == {}


def test_a_frame_that_never_ends_is_dropped_but_an_idle_link_stays(
    sqlite, listen, stack, monkeypatch
):
    monkeypatch.setattr(listener, "STALL_S", 0.2)
    port = listen(sqlite).port
    idle, stalled = stack(Sender(port)), stack(Sender(port))
    idle.send(adt("A01", "B"))
    stalled.link.sendall(b"\x0bMSH|")
    assert stalled.link.recv(1) == b""
    assert code_of(idle.send(adt("A01", "C"))) == "AA"


def test_silent_connections_shut_out_neither_a_working_nor_a_new_one(sqlite, listen, stack):
    port = listen(sqlite).port
    working = stack(Sender(port))
    working.send(adt("A01", "B"))
    silent = [stack(Sender(port)).link for _ in range(listener.MOST_CONNECTIONS)]
    assert silent[0].recv(1) == b""
    assert code_of(stack(Sender(port)).send(adt("A01", "C"))) == "AA"
    assert code_of(working.send(adt("A01", "D"))) == "AA"


@pytest.mark.slow
def test_nothing_is_acknowledged_while_the_database_is_down(postgres, tmp_path, listen, stack):
    database = stack(Database(tmp_path, postgres.new_database()))
    sender, message = stack(Sender(listen(database).port)), adt("A01", "B")
    postgres.stop()
    try:
        with pytest.raises(ConnectionError):
            sender.send(message)
    finally:
        postgres.start()
    assert code_of(sender.deliver(message)) == "AA"
    assert states(database) == {"B": "screen"}


def test_two_consoles_on_one_database_take_each_message_once(postgres, tmp_path, listen, stack):
    url = postgres.new_database()
    databases = [stack(Database(tmp_path, url)) for _ in range(2)]
    messages = [each for n in range(8) for each in (adt("A01", f"A{n}"), merge(f"A{n}", f"B{n}"))]
    senders = [stack(Sender(listen(each).port)) for each in databases]
    with ThreadPoolExecutor() as pool:
        codes = pool.map(lambda own: {code_of(own.send(each)) for each in messages}, senders)
    assert list(codes) == [{"AA"}, {"AA"}]
    counts = {name: row.messages for name, row in inbox.status(databases[0]).outcomes.items()}
    assert counts == {"baby": 16, "repeat": 16}


def test_tls_can_demand_the_senders_certificate(sqlite, tmp_path, listen, stack):
    keys = make_keys(tmp_path)
    files = {"tls_cert": "localhost.crt", "tls_key": "localhost.key", "client_ca_file": "ca.crt"}
    port = listen(sqlite, **{key: str(keys / name) for key, name in files.items()}).port
    context = ssl.create_default_context(cafile=keys / "ca.crt")
    context.check_hostname, context.verify_flags = False, ssl.VERIFY_DEFAULT
    for tls in (None, context):
        with pytest.raises(OSError):
            stack(Sender(port, tls)).send(adt("A01", "stranger"))
    context.load_cert_chain(keys / "unit.crt", keys / "unit.key")
    assert code_of(stack(Sender(port, context)).send(adt("A01", "B"))) == "AA"
    assert states(sqlite) == {"B": "screen"}


def test_beyond_loopback_needs_tls_or_a_list(sqlite, listen):
    with pytest.raises(EegdError, match=r"needs console\.hl7\.tls_cert or allow"):
        listen(sqlite, host="0.0.0.0")


def test_an_address_that_is_not_listed_is_refused(sqlite, listen, stack, monkeypatch, caplog):
    """The test's own connections are made to seem to come from elsewhere."""
    seeming, accept = iter(["192.0.2.200", "::ffff:192.0.2.7"]), socket.socket.accept
    monkeypatch.setattr(socket.socket, "accept", lambda own: (accept(own)[0], (next(seeming), 1)))
    port = listen(sqlite, allow=("192.0.2.0/25",)).port
    with pytest.raises(ConnectionError):
        stack(Sender(port)).send(adt("A01", "stranger"))
    stack(Sender(port)).send(adt("A01", "B"))
    assert states(sqlite) == {"B": "screen"}
    assert "refused 192.0.2.200" in caplog.text


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ('allow = ["ward 4"]', "allow: 'ward 4' is not like"),
        ('client_ca_file = "ca.crt"', "client_ca_file needs tls_cert"),
        ('charset = "EBCDIC"', "no known character set"),
        ('to = "nowhere"', "HOST:PORT"),
        ('to = "192.0.2.1:2575"', "would go unencrypted"),
    ],
)
def test_a_mistake_in_the_config_is_named(tmp_path, line, problem):
    (tmp_path / "console.toml").write_text(f"[console.hl7]\n{line}\n")
    with pytest.raises(EegdError, match=problem):
        load_settings(tmp_path / "console.toml", data=tmp_path)


@pytest.mark.slow
def test_another_implementations_messages_reach_the_due_list_and_outlast_a_kill(
    broker, tmp_path, stack
):
    port, folder = free_port(), tmp_path / "console"
    console = stack(ConsoleProcess(folder, broker.url, "--hl7-port", port))
    console.client.get("/login")
    script = [Path(__file__).with_name("sender.mjs"), Path(sys.prefix, "node"), str(port), born(2)]
    sent = subprocess.run(["node", *script], capture_output=True, text=True, check=True, timeout=60)
    assert [line.split()[0] for line in sent.stdout.splitlines()] == ["AA"] * 5 + ["AE"]
    assert sent.stdout.endswith("AE A08-unreadable 7\n")
    console.process.kill()
    console.process.wait()
    client = stack(ConsoleProcess(folder, broker.url, "--hl7-port", port)).client
    for path, expected in ("/api/babies", ["first", "B"]), ("/api/due", ["B", "first"]):
        assert [each["patient"] for each in client.get(path, headers=BEARER).json()] == expected
    client.log_in("admin", console.password)
    assert "Müller &amp; Co|^" in client.text_of("/due")


@pytest.fixture
def fed(start_console, stack):
    port = free_port()
    return start_console(hl7=Hl7Config(port=port)), stack(Sender(port))


def test_the_due_page_and_its_export_put_first_who_went_home_unscreened(fed):
    admin, sender = fed
    sender.send(adt("A01", "overdue", pid_7=born(90)))
    sender.send(adt("A03", "home"))
    assert re.search("home .* Discharged unscreened on .* overdue Ada", admin.text_of("/due"))
    export = admin.post("/babies/export", data={"owed": "yes"}).content
    assert [line.split(b",")[0] for line in export.splitlines()[1:]] == [b"home", b"overdue"]
    csv = BEARER | {"Content-Type": "text/csv"}
    again = admin.post("/api/births", content=export, headers=csv).json()
    assert (again["unchanged"], again["warnings"]) == (2, [])


def test_an_admin_reads_retries_and_dismisses_waiting_messages_and_each_is_audited(fed):
    admin, sender = fed
    sender.send(adt("A01", "B", pid_7="", pid_5="<b>Ada</b>", msh_10="unsure"))
    sender.send(adt("A01", "", msh_10="nameless"))
    unsure, nameless = (
        {"message": e} for e in re.findall(r"message=(\w+)", admin.get("/feed").text)
    )
    assert "&lt;b&gt;Ada" in admin.get("/feed/message", params=unsure).text
    assert "could not be taken" in admin.text_of("/due")
    assert "still cannot be taken. PID-7" in admin.post("/feed/retry", data=unsure).text
    admin.post("/feed/retry", data=unsure | {"is_baby": "yes"})
    admin.post("/feed/dismiss", data=nameless)
    assert "No message waits" in admin.text_of("/feed")
    assert [each["patient"] for each in admin.get("/api/due", headers=BEARER).json()] == ["B"]
    for deed in ("opened message unsure", "unsure, as a baby", "dismissed message nameless"):
        assert deed in admin.text_of("/audit")


def test_only_an_admin_sees_the_feed(admin):
    page = admin.post("/people", data={"name": "ann", "role": "audiologist"}).text
    with Client(admin.url) as ann:
        ann.log_in("ann", re.search(r'id="issued">(.+?)<', page)[1])
        codes = {ann.get(path).status_code for path in ("/feed", "/feed/message")}
        codes |= {ann.post(path).status_code for path in ("/feed/retry", "/feed/dismiss")}
    assert codes == {403}


def test_every_page_tells_of_a_silent_feed(start_console):
    admin = start_console(hl7=Hl7Config(port=0, silent_hours=1e-5))
    wait_for(lambda: "has been silent" in admin.text_of("/due"))


def test_a_merge_is_withdrawn_from_the_old_records_page(fed):
    admin, sender = fed
    sender.send(merge("A", "B"))
    page = admin.get("/baby", params={"baby": 1}).text
    assert "merged this id into B" in page
    entry = re.search(r'name="entry" value="(\d+)"', page)[1]
    admin.post("/baby/withdraw", data={"baby": 1, "entry": entry})
    assert len(admin.get("/api/due", headers=BEARER).json()) == 2
