"""Gives messages to the feed of a database, without a socket."""

from sqlalchemy import select

from eegd.console.exchange.feed.answering import Feed
from eegd.console.exchange.hl7v2.config import Hl7Config
from eegd.console.exchange.hl7v2.mllp import Frame
from eegd.console.programme import lists, register
from eegd.console.storage import tables
from tests.console.exchange.hospital import code_of


def answers(database, message, **config):
    content = message if isinstance(message, bytes) else message.encode()
    feed = Feed(database, Hl7Config(**config))
    return [ack.decode() for ack in feed.answer(Frame(content), "127.0.0.1")]


def take(database, *messages, **config):
    for message in messages:
        (ack,) = answers(database, message, **config)
        assert code_of(ack) == "AA", ack


def baby(database, patient):
    return register.baby_called(database, patient, simulated=False)


def details(database, patient):
    return baby(database, patient).record.details


def notes(database, patient):
    return [each.note for each in baby(database, patient).record.entries]


def due(database):
    return [row.patient for row in lists.find(database, lists.Selection(owed=True), 1000)]


def filled_tables(database):
    with database.read() as connection:
        every = tables.METADATA.tables.items()
        return {name for name, table in every if connection.execute(select(table)).first()}
