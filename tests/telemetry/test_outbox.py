import contextlib
import itertools
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegd.disk import Disk
from eegd.telemetry.envelope import Envelope
from eegd.telemetry.outbox import Outbox
from eegd.telemetry.schemas import declared
from eegd.telemetry.topics import Message

QUEUES = {message.topic: message.queue for message in declared(Message)}
TOPICS = ("bands", "health", "verdict", "alarm", "seizure")


class Post:
    """An outbox whose messages are numbered within each topic, and a broker that takes them."""

    def __init__(self, folder, most_bytes=10**8):
        self.folder, self.disk, self._most_bytes = folder, Disk(), most_bytes
        self.outbox = Outbox(folder, self.disk, most_bytes)
        self.put_counts = dict.fromkeys(TOPICS, 0)
        self.received = []
        self._seconds = itertools.count()
        self.tick()

    def put(self, topic, count=1, padding=0):
        for _ in range(count):
            self.put_counts[topic] += 1
            payload = b"%d %s" % (self.put_counts[topic], os.urandom(padding).hex().encode())
            self.outbox.put(QUEUES[topic], Envelope(topic, payload, topic == "health"))

    def tick(self, seconds=1):
        for _ in range(seconds):
            self.outbox.step(next(self._seconds))
            self.disk.call(lambda: None)

    def deliver(self, most=10**9, accepted=True):
        while most and (parcel := self.outbox.take()):
            most -= 1
            parcel.answer(accepted)
            if accepted:
                assert parcel.envelope.retained == (parcel.envelope.topic == "health")
                self.received.append(
                    (parcel.envelope.topic, int(parcel.envelope.payload.split()[0]))
                )

    def drain(self):
        while self.outbox:
            self.deliver()
            self.tick()
        self.tick()

    def restart(self, killed=False):
        if not killed:
            self.outbox.close()
        self.disk.call(lambda: None)
        self.outbox = Outbox(self.folder, self.disk, self._most_bytes)

    def numbers(self, topic):
        return [number for each, number in self.received if each == topic]

    def close(self):
        self.disk.close()


@pytest.fixture
def post(tmp_path):
    with contextlib.closing(Post(tmp_path)) as opened:
        yield opened


STEPS = st.one_of(
    st.tuples(st.just("put"), st.sampled_from(TOPICS), st.sampled_from([1, 3, 255, 256, 600])),
    st.tuples(st.just("tick"), st.integers(1, 8)),
    st.tuples(st.just("deliver"), st.sampled_from([1, 20, 256, 300])),
    st.tuples(st.just("restart")),
)


@given(st.lists(STEPS, min_size=8, max_size=30))
def test_whatever_happens_each_message_first_arrives_in_its_order(steps):
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Post(Path(folder))) as post:
        for name, *arguments in steps:
            getattr(post, name)(*arguments)
        post.drain()
        for topic, count in post.put_counts.items():
            assert list(dict.fromkeys(post.numbers(topic))) == list(range(1, count + 1))
        assert (post.outbox.dropped, post.outbox.disk_bytes, *post.folder.iterdir()) == (0, 0)


def test_band_power_that_the_broker_takes_promptly_never_touches_the_disk(post):
    for _ in range(20):
        post.put("bands")
        post.tick()
        assert list(post.folder.iterdir()) == []
        post.deliver()


def test_a_kill_loses_no_alarm_and_only_the_last_band_power(post):
    for _ in range(20):
        post.put("bands")
        post.put("alarm")
        post.tick()
    post.restart(killed=True)
    post.drain()
    assert post.numbers("alarm") == list(range(1, 21))
    assert post.numbers("bands")[:17] == list(range(1, 18))


def test_a_live_alarm_overtakes_a_backlog(post):
    post.put("bands", 1000)
    post.put("verdict", 50)
    post.deliver(10)
    post.put("alarm")
    post.deliver(1)
    assert post.received[-1] == ("alarm", 1)


def test_when_it_is_full_old_band_power_goes_first_and_is_counted(tmp_path):
    with contextlib.closing(Post(tmp_path, most_bytes=300_000)) as post:
        for _ in range(30):
            post.put("bands", 200, padding=200)
            for topic in ("health", "verdict", "alarm"):
                post.put(topic, padding=200)
            post.tick(3)
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 400_000
        post.drain()
    assert 0 < post.outbox.dropped < 6000
    assert post.numbers("bands") == list(range(post.outbox.dropped + 1, 6001))
    assert [len(post.numbers(topic)) for topic in ("health", "verdict", "alarm")] == [30] * 3


def test_without_a_disk_memory_stays_bounded_and_verdicts_stay(post):
    post.folder.rmdir()
    post.put("verdict")
    post.put("bands", 10_000, padding=1000)
    post.tick(5)
    assert "no such file" in post.disk.problem
    assert len(post.outbox) * 2000 < 9 << 20
    post.folder.mkdir()
    post.tick(3)
    post.restart(killed=True)
    post.drain()
    assert post.numbers("verdict") == [1]


def test_a_refused_verdict_is_sent_again(post):
    post.put("verdict", 2)
    post.deliver(accepted=False)
    post.drain()
    assert post.numbers("verdict") == [1, 2]


def test_a_topic_that_is_always_refused_holds_up_no_other_and_keeps_its_order(post):
    for round_ in range(1, 30):
        post.put("seizure")
        post.put("alarm")
        while parcel := post.outbox.take():
            parcel.answer(is_alarm := parcel.envelope.topic == "alarm")
            post.received += [("alarm", int(parcel.envelope.payload))] * is_alarm
        assert post.numbers("alarm") == [*range(1, round_ + 1)]
        assert not (post.outbox.has_backlog or post.outbox.is_catching_up)
        post.tick()
    post.restart(killed=True)
    post.put("seizure")
    post.drain()
    assert post.numbers("seizure") == [*range(1, 31)]
    assert list(post.folder.iterdir()) == []


def test_a_page_that_a_power_cut_tore_gives_what_it_has(post):
    for _ in range(3):
        post.put("bands", 128)
        post.tick(6)
    first = min(post.folder.iterdir())
    first.write_bytes(first.read_bytes()[:-9] + bytes(100))
    post.restart(killed=True)
    post.drain()
    assert post.numbers("bands") == [*range(1, 129), *range(257, 385)]
    assert post.outbox.dropped == 128


def drop_multiples_of_three(envelope):
    return envelope if int(envelope.payload.split()[0]) % 3 else None


_STEPS = st.lists(
    st.sampled_from(["put", "put a page", "tick", "deliver", "refuse", "take"]), max_size=8
)


@given(st.sampled_from(["verdict", "health"]), _STEPS, _STEPS, st.booleans())
def test_a_rewrite_takes_out_its_messages_and_no_other_whatever_goes_on(
    topic, before, during, is_restarted
):
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Post(Path(folder))) as post:
        on_their_way = []
        steps = {
            "put": lambda: post.put(topic, 5),
            "put a page": lambda: post.put(topic, 260),
            "tick": lambda: post.tick(3),
            "deliver": lambda: post.deliver(4),
            "refuse": lambda: topic == "verdict" and post.deliver(2, accepted=False),
            "take": lambda: topic == "verdict" and on_their_way.append(post.outbox.take()),
        }
        for step in before:
            steps[step]()
        last, later = post.put_counts[topic], iter(during)

        def change(envelope):
            is_new = int(envelope.payload.split()[0]) > last
            return envelope if is_new else drop_multiples_of_three(envelope)

        job, result = post.outbox.rewrite(change), None
        with contextlib.suppress(StopIteration):
            while True:
                work = job.send(result)
                steps[next(later, "tick")]()
                result = work.result()
        earlier = len(post.received)
        for parcel in filter(None, on_their_way):
            parcel.answer(False)
        post.tick(12)
        if is_restarted:
            post.restart()
        post.drain()
        gone = set(range(3, last + 1, 3))
        assert gone.isdisjoint(number for _, number in post.received[earlier:])
        assert set(post.numbers(topic)) | gone == set(range(1, post.put_counts[topic] + 1))
        assert (len(post.outbox), post.outbox.disk_bytes, os.listdir(folder)) == (0, 0, [])  # noqa: PTH208


def test_a_refused_infant_audiogram_is_still_sent_after_a_restart(post):
    post.outbox.put("results", Envelope("infant_audiogram", b"1", retained=False))
    post.deliver(1, accepted=False)
    post.restart()
    post.drain()
    assert post.received == [("infant_audiogram", 1)]
