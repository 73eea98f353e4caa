"""A console's sender and a model hospital, with no network between them, on a clock of its own."""

import time

from eegd.console.exchange.hl7v2.config import Hl7Config
from eegd.console.exchange.results.oru import Receiver
from eegd.console.exchange.results.report import Refusal, UnreachableError
from eegd.console.exchange.results.sending import Sender
from eegd.console.programme import changes
from tests.console.exchange.receiver import Chart, Oru


class Hospital(Receiver):
    """`mood` is what it does with each message, or a function from the message to that."""

    def __init__(self, database, chart=None, **config):
        super().__init__(Hl7Config(**config))
        self.chart, self.mood, self.tried, self.ahead_s = chart or Chart(), "accept", [], 0
        self.on_the_way = []
        self.sender = Sender(database, self, lambda: time.time() + self.ahead_s)

    def connect(self):
        if self.mood == "down":
            raise UnreachableError("Connection refused")

    def send(self, message, control_id):
        self.tried.append(oru := Oru(message))
        mood = self.mood(oru) if callable(self.mood) else self.mood
        if mood in ("accept", "lose the answer"):
            self.chart.take(oru)
        elif mood == "delay":
            self.on_the_way.append(oru)
        if mood in ("refuse", "busy"):
            return Refusal("AE: no such patient", is_temporary=mood == "busy")
        if mood != "accept":
            raise UnreachableError("it did not acknowledge a message in time")
        return None

    def work(self, after_s=0, most=100):
        """Let time pass, and then the console do all that it can. Returns what has been filed."""
        self.ahead_s += after_s
        while self.sender.compare():
            pass
        for _ in range(most):
            try:
                if not self.sender.send_one():
                    break
            except UnreachableError:
                self.ahead_s += 0.001
        return self.chart.gists


def move(database, test_id, patient, device="cot"):
    changes.move(database, changes.Move([(device, test_id)], patient, "a slip", "ann"))
