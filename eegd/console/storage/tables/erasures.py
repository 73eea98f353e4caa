"""The tables of what remains of erased babies. None holds an id or a name."""

from sqlalchemy import Boolean, Double, Integer, Text

from eegd.console.storage.tables.metadata import table

erasure_keys = table("erasure_keys", ("key",), key=Text, secret=Text)
"""The keys with which erased ids are hashed. A device is sent the key, and does not store it.

`secret` seals the orders, and never goes to a device.
"""

erasures = table(
    "erasures",
    ("id",),
    id=Text,
    at_s=Double,
    actor=Text,
    simulated=Boolean,
    standing=Text,
    is_cleaned=Boolean,
    body=Text,
)
"""Each erasure. `body` is its order to the devices.

`standing` is `own` for one that is known to be an admin's. One that only a device has told of is
`told`, or `dismissed` once an admin has chosen to keep its baby.
`is_cleaned` says that the database's files have been rewritten since.
"""

erased_ids = table("erased_ids", ("digest", "erasure"), digest=Text, erasure=Text)
"""The keyed hash of each id that is erased."""

erased_items = table(
    "erased_items", ("item", "device"), item=Text, device=Text, erasure=Text, fate=Text
)
"""The tests and monitoring periods that were made under an erased id, or were that baby's.

`fate` is `erased`; `spared` for one that is another baby's; `later` for one that began after the
erasure; and `doubtful` while nothing shows whether it did.
"""

erased_results = table(
    "erased_results",
    ("test_id", "part", "device"),
    test_id=Text,
    part=Text,
    device=Text,
    erasure=Text,
    protocol=Text,
    outcome=Text,
    simulated=Boolean,
    site=Text,
    first_day=Text,
    standing=Text,
    seen_by=Text,
)
"""The outcome of each erased result.

`standing` is `counted` if the console held it, so that it stays in the rates. One that it never
stored is `earlier` than the erasure, or `doubtful`, or has proved `later` and is fetched again.
"""

erased_babies = table(
    "erased_babies",
    ("erasure", "number"),
    erasure=Text,
    number=Integer,
    simulated=Boolean,
    site=Text,
    screener=Text,
    device=Text,
    first_day=Text,
    screened=Boolean,
    in_time=Boolean,
    referred=Boolean,
    followed=Boolean,
    lost=Boolean,
    waiting=Boolean,
)
"""How each erased baby counted in the rates on the day of the erasure."""

erasure_answers = table(
    "erasure_answers",
    ("erasure", "device"),
    erasure=Text,
    device=Text,
    answer=Text,
    detail=Text,
    at_s=Double,
)
"""Each device's last word on each order.

`answer` is `erased`, with the boot that said so as `detail`; `refused`, with the device's reason;
or `by-hand`, with the admin who has dealt with its card.
"""
