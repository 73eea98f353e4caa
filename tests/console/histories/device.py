"""A screener for the random histories: the real data folder, count of tries and `Archive`.

Only the hearing test is left out. Each ear's outcome is drawn.
"""

import itertools

from eegd.daemon.erasing import contents, deleting, planning
from eegd.daemon.exam.tries import next_tries, record_tries
from eegd.daemon.storage.archive import Archive
from eegd.daemon.storage.store import Store
from eegd.errors import EegdError
from eegd.hearing.trials import Setup
from eegd.telemetry.commands import Reply
from eegd.telemetry.envelope import MessageEncoder
from eegd.telemetry.erasing import ListErasures
from eegd.telemetry.holdings import NO_RESULTS, digest_with
from tests.console import devices as say
from tests.console.histories.model import EARS, Try

_CARDS = itertools.count()


class Device:
    def __init__(self, name, folder, clock):
        self.name, self._folder, self._clock = name, folder, clock
        self.is_linked = True
        self.clock_error_s = 0.0
        self.tries = []
        self.replace_card()

    @property
    def wall_s(self):
        return self._clock.now_s + self.clock_error_s

    def replace_card(self):
        """All that the old card held is gone, a running test included."""
        self.card = next(_CARDS)
        self._store = Store(self._folder / str(self.card))
        self._store.create()
        self.outbox, self.running, self._receipts = [], None, {}
        self.restart()

    def restart(self):
        self._encoder = MessageEncoder(lambda: self.wall_s, lambda: not self.clock_error_s)
        self._archive = Archive(self._store.folder, self._encoder.boot_id, self.wall_s)
        self._booted_s = self._clock.now_s
        while self.running:
            self.running.was_cut_short = True
            self.finish_ear("incomplete", presented=0)

    def begin(self, patient):
        """Start a screen, and return it. Returns None if the device refuses."""
        if self.running:
            return None
        try:
            tries = next_tries(self._store, patient, EARS, self.wall_s, 0.001, 2)
        except EegdError:
            return None
        test_id = self._store.new_test_id(self.wall_s)
        self._setup = Setup(
            EARS, "randomised", test_id=test_id, started=self.wall_s, patient=patient, tries=tries
        )
        record_tries(self._store, self._setup, EARS)
        earlier = [own for own in self.tries if (own.card, own.patient) == (self.card, patient)]
        self.running = Try(self.name, self.card, test_id, patient, self._clock.now_s, earlier)
        self.tries.append(self.running)
        return self.running

    def finish_ear(self, outcome, ear=None, presented=4000):
        own = self.running
        ear = ear if ear and ear not in own.ears else next(e for e in EARS if e not in own.ears)
        own.ears[ear] = outcome
        own.has_right_clock &= not self.clock_error_s and not own.was_cut_short
        tries = self._setup.tries[ear]
        verdict = say.verdict(
            own.test_id, ear, outcome, own.patient, started=self._setup.started, tested_ears=EARS,
            presented=presented, tries_ever=tries.ever, tries_this_visit=tries.this_visit,
            earlier_tests=tries.earlier_tests,
        )  # fmt: skip
        self.publish(verdict)
        self._store.save_verdict(own.test_id, ear, self.outbox[-1].payload)
        if len(own.ears) == len(EARS):
            self.running, own.ended_s = None, self._clock.now_s

    def publish(self, message):
        self.outbox.append(self._encoder.encode(message))

    def say_what_it_holds(self):
        self._archive.find_results()
        erasures = digest_with(NO_RESULTS, (int(each, 16) for each in self._receipts))
        self.publish(say.health(holds=self._archive.holdings(), erasures=erasures))

    def answer(self, request):
        uptime_s = self._clock.now_s - self._booted_s
        inventory = self._archive.answer(request, uptime_s, is_testing=bool(self.running))
        self.publish(Reply(id=request.id, ok=True, inventory=inventory))

    def holds(self, own):
        return any(self._store.verdicts.glob(f"{own.test_id}.*"))

    def obey(self, command):
        """Erase as the daemon does, which can date only the tests of its present run."""
        if isinstance(command, ListErasures):
            receipts = [own for _, own in sorted(self._receipts.items())][command.offset :]
            return self.publish(Reply(id=command.id, ok=True, receipts=receipts))
        if self.running:
            return self.publish(Reply(id=command.id, ok=False, error="a test is running"))
        if (order := command.order).erasure not in self._receipts:
            dated = [own for own in self.tries if own.at_s >= self._booted_s]
            later = {own.test_id for own in dated if own.at_s > order.ordered}
            self._archive.find_results()
            found = contents.survey(self._store, self._archive, [])
            plan = planning.plan(command, found, lambda name, _: name in later)
            deleting.delete_files(self._store, self._archive, plan.deletion)
            self._receipts[order.erasure] = plan.receipt
        return self.publish(Reply(id=command.id, ok=True, receipts=[self._receipts[order.erasure]]))
