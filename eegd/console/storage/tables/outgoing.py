"""The tables of results that go out to the hospital's systems."""

from sqlalchemy import BigInteger, Double, Integer, Text

from eegd.console.storage.tables.metadata import table

destinations = table("destinations", ("name",), name=Text, after_result=BigInteger)
"""Each destination that was ever set. It is owed the tests with a result after `after_result`."""

outgoing_marks = table(
    "outgoing_marks", ("destination", "baby_id"), destination=Text, baby_id=BigInteger, due_s=Double
)
"""The babies whose records are to be compared, from `due_s`, with what a destination was sent."""

outgoing = table(
    "outgoing",
    ("id",),
    id=BigInteger,
    destination=Text,
    device=Text,
    test_id=Text,
    patient=Text,
    state=Text,
    report=Text,
    queued_s=Double,
    next_s=Double,
    control_id=Text,
    message=Text,
    tries=Integer,
    refusals=Integer,
    words=Text,
    answered_s=Double,
)
"""Each `Report` for a destination, as JSON. `exchange.queue` explains the states.

`message` is kept from the first try until it is accepted. `tries` is raised before each try, so a
report with none has surely not arrived. `words` say why it is held, refused or unanswered.
"""
