"""The tables of results and of babies' records."""

from sqlalchemy import BigInteger, Boolean, Double, Integer, Text

from eegd.console.storage.tables.metadata import table

results = table(
    "results",
    ("id",),
    id=BigInteger,
    device=Text,
    test_id=Text,
    part=Text,
    boot_id=Text,
    seq=BigInteger,
    protocol=Text,
    patient=Text,
    patient_key=Text,
    outcome=Text,
    simulated=Boolean,
    device_s=Double,
    heard_s=Double,
    payload=Text,
    baby_id=BigInteger,
    after_entry=BigInteger,
    site=Text,
    is_confirmed=Boolean,
)
"""Each verdict and audiogram, as it was published. `part` is an ear, or an audiogram's topic.

Only the last four columns ever change: whose record a newborn screen or an infant audiogram is in,
the newest id in `entries` when it got there, the site at which it was made, and whether it counts
for its baby even if the baby belongs to another.
"""

audiogram_reviews = table(
    "audiogram_reviews",
    ("device", "test_id", "at_s"),
    device=Text,
    test_id=Text,
    at_s=Double,
    actor=Text,
    deed=Text,
    review=Text,
    shows_loss=Boolean,
)
"""Each step in the review of an infant audiogram, with the whole review as it left it.

No row ever changes, so a signature covers exactly what is in its own row. The newest is in force.
"""

babies = table(
    "babies",
    ("id",),
    id=BigInteger,
    patient=Text,
    simulated=Boolean,
    likeness=Text,
    is_told_apart=Boolean,
    opened=Text,
    details=Text,
    was_referred=Boolean,
    rules_version=Integer,
    state=Text,
    due=Text,
    first_day=Text,
    name_key=Text,
    site=Text,
    device=Text,
    screener=Text,
    left_ear=Text,
    right_ear=Text,
    tries=Integer,
    first_outcome=Text,
    was_in_time=Boolean,
    risks_since=Text,
    sheet_state=Text,
    opened_at_site=Text,
    discharged=Text,
    left_unscreened=Text,
    merged_into=Text,
)
"""One row for each baby. The columns from `state` to `was_in_time` are worked out, for lists.

`sheet_state` is the state that the parents' last sheet told them of. `discharged` is the day on
which the baby left the hospital. `left_unscreened`, which is that day for as long as no screen has
followed, and `merged_into`, an id, are worked out too.
"""

entries = table(
    "entries",
    ("id",),
    id=BigInteger,
    baby_id=BigInteger,
    kind=Text,
    day=Text,
    note=Text,
    actor=Text,
    at_s=Double,
    withdrawn_by=Text,
    missing_try=Text,
    kept_patient=Text,
    diagnosis=Text,
)
"""The outcomes and comments that people have put in a baby's record.

Only an erasure deletes any. It may leave a blank one for baby 0, so that no id is given twice.
A write-off names its `missing_try`, and a duplicate the id of the record that is kept.
`diagnosis` is a `Diagnosis` as JSON.
"""

moves = table(
    "moves",
    ("id",),
    id=BigInteger,
    device=Text,
    test_id=Text,
    from_baby=BigInteger,
    to_baby=BigInteger,
    reason=Text,
    actor=Text,
    at_s=Double,
)
"""Each move of a test to another baby's record."""

programme = table("programme", ("name",), name=Text, value=Text)
"""Named JSON values: the local rules, the parents' sheets, and how far results are filed."""

imports = table(
    "imports",
    ("id",),
    id=BigInteger,
    actor=Text,
    at_s=Double,
    file_name=Text,
    simulated=Boolean,
    state=Text,
    total=Integer,
    added=Integer,
    changed=Integer,
    unchanged=Integer,
    content=Text,
)
"""Files of births. `content` is the text for a preview, then the rows to store, then empty."""

unread = table(
    "unread", ("digest",), digest=Text, heard_s=Double, topic=Text, problem=Text, payload=Text
)
"""What came as a result and could not be read, for a person to look at."""

tests = table(
    "tests",
    ("device", "test_id"),
    device=Text,
    test_id=Text,
    protocol=Text,
    ear=Text,
    patient=Text,
    actor=Text,
    at_s=Double,
    simulated=Boolean,
    after_entry=BigInteger,
    command_s=Double,
    answer=Text,
)
"""The tests that were started from a console. `command_s` is that time by the device's clock.

`answer` is `named` once the device has replied with the test's id. Until then it is `none`, and
`test_id` is the command's id. It is `matched` if no reply came, but a result that fits did.
"""

closures = table(
    "closures",
    ("patient_key", "simulated", "results"),
    patient_key=Text,
    simulated=Boolean,
    results=Integer,
)
"""Babies whom release 0.1.0 took off its list. Each becomes an entry at the first start."""
