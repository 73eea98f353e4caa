"""The tables of the hospital's feed."""

from sqlalchemy import BigInteger, Double, Text

from eegd.console.storage.tables.metadata import table

admissions = table("admissions", ("baby_id",), baby_id=BigInteger, told=Text)
"""The hospital's latest word on each fact about a baby, and its time, as JSON."""

feed_seen = table("feed_seen", ("digest",), digest=Text, heard_s=Double)
"""A hash of each recent message about a baby, by which a repeat is known."""

feed_waiting = table(
    "feed_waiting",
    ("digest",),
    digest=Text,
    heard_s=Double,
    sender=Text,
    control_id=Text,
    problem=Text,
    content=Text,
    codec=Text,
)
"""The messages that could not be taken. `content` in `codec` gives the bytes, until it expires."""

feed_heard = table("feed_heard", ("outcome",), outcome=Text, messages=BigInteger, last_s=Double)
"""How many messages have had each outcome, and when the last came."""
