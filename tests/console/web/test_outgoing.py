"""The page and the metrics of results that go out, in a running console."""

import contextlib

import pytest

from eegd.console.exchange.hl7v2.config import Hl7Config
from hil.servers import free_port, wait_for
from tests.console import devices as say
from tests.console.exchange.receiver import Listener, ack
from tests.console.exchange.wards import move
from tests.console.servers import ConsoleProcess
from tests.console.stored import screen
from tests.console.web.forms import agree, hidden_fields

REFUSED = 'eegd_outgoing_results{destination="hl7",state="refused"}'


@pytest.fixture
def listener():
    with contextlib.closing(Listener()) as own:
        yield own


@pytest.fixture
def admin(start_console, listener, monkeypatch):
    monkeypatch.setattr("eegd.console.exchange.results.sending._COUNT_EVERY_S", 0)
    return start_console(hl7=Hl7Config(to=listener.address))


@pytest.fixture
def refused(admin, stored, listener):
    """The fields of the form beside a result that the receiver has refused."""
    listener.answer = lambda oru: ack("AE", f"{oru.control_id}|<b>Who\\X00\\?</b>")
    screen(stored, "A", "refer", "pass")
    wait_for(lambda: admin.metric(REFUSED))
    return hidden_fields(admin.get("/outgoing").text, "/outgoing/again")


@pytest.mark.slow
def test_the_flag_alone_sends_what_waited_through_an_outage_and_a_kill(tmp_path, broker, speaker):
    words = (tmp_path / "console", broker.url, "--hl7-to", f"127.0.0.1:{(port := free_port())}")
    with contextlib.closing(ConsoleProcess(*words)) as console:
        assert console.client.metric("eegd_console_broker_up")
        speaker.say("cot", say.verdict(ear="left"), say.verdict(ear="right", outcome="refer"))
        wait_for(lambda: console.client.metric("eegd_outgoing_oldest_seconds"))
        console.process.kill()
    with contextlib.closing(ConsoleProcess(*words)), contextlib.closing(Listener(port)) as listener:
        assert wait_for(lambda: listener.chart.gists) == ["1234 F refer pass refer"]


def test_a_refusal_is_shown_as_text_and_can_be_sent_again(admin, listener, refused):
    assert "AE: &lt;b&gt;Who ?&lt;/b&gt;" in admin.get("/outgoing").text
    assert "It was refused by the HL7 receiver" in admin.text_of("/baby", baby=1)
    wait_for(lambda: "The HL7 receiver has refused 1 result" in admin.text_of("/"))
    listener.answer = listener.accept
    assert admin.post("/outgoing/again", data=refused).status_code == 303
    wait_for(lambda: "It reached the HL7 receiver" in admin.text_of("/baby", baby=1), seconds=20)
    assert (listener.chart.gists, admin.metric(REFUSED)) == (["A F refer refer pass"], 0)


def test_a_result_that_was_entered_by_hand_is_no_longer_sent(admin, refused):
    question = admin.post("/outgoing/stop", data=refused)
    assert admin.metric(REFUSED) == 1
    agree(admin, question)
    assert admin.metric(REFUSED) == 0
    assert "stopped sending test" in admin.text_of("/audit")
    assert admin.post("/outgoing/stop", data=refused | {"ask": ""}).status_code == 400


def test_the_old_babys_page_warns_until_the_withdrawal_is_accepted(admin, stored, listener):
    test_id = screen(stored, "A", "pass", "pass")
    wait_for(lambda: listener.chart.filed)
    listener.answer = lambda _oru: None
    move(stored, test_id, "B")
    wait_for(lambda: "may still show a result" in admin.text_of("/baby", baby=1))
    wait_for(lambda: "the receiver closed the connection" in admin.text_of("/outgoing"))
    listener.answer = listener.accept
    wait_for(lambda: "may still show a result" not in admin.text_of("/baby", baby=1))


def test_what_is_held_back_is_listed_with_the_reason(admin, stored):
    screen(stored, None, "refer", "pass")
    screen(stored, None, "refer", "pass", simulated=True)
    screen(stored, "A", "pass", None)
    wait_for(lambda: "is on its way" in admin.text_of("/outgoing"))
    assert admin.text_of("/outgoing", state="no-id").count("Say whose it is") == 1
    assert admin.metric("eegd_outgoing_results") == 2


def test_earlier_results_need_a_day_and_a_known_destination(admin):
    forms = [{"to": "hl7"}, {"to": "hl7", "since": "0001-01-01"}, {"to": "fhir"}]
    forms.append({"to": "hl7", "since": "2026-01-01"})
    codes = [admin.post("/outgoing/earlier", data=form).status_code for form in forms]
    assert codes == [400, 400, 404, 303]
