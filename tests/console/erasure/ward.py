"""A database in which one baby is named in every place where a baby can be."""

import time
from datetime import date, timedelta

import msgspec

from eegd.console.births import importing
from eegd.console.collector import handlers
from eegd.console.programme import changes, register
from eegd.console.programme.record import Details
from eegd.console.storage import audit, tables
from tests.console import devices as say
from tests.console import infants
from tests.console.bedside import told
from tests.console.erasure.traces import ID, NAME, PHONE
from tests.console.stored import hear, place, screen, set_details, start

TWIN, TWINS_NAME = "QX-48214", "Rupert Marlowe"
BORN = date.today() - timedelta(100)


def note(database, patient, text):
    own = register.baby_called(database, patient, simulated=False)
    changes.add_entry(database, own.id, changes.NewEntry("comment", date.today(), text, "ann"), 0)


def move(database, test_id, patient, reason="a slip"):
    changes.move(database, changes.Move([("cot", test_id)], patient, reason, "ann"))


def audited(database, action, detail, patient=None):
    own = patient and register.baby_called(database, patient, simulated=False).id
    entry = {"actor": "ann", "address": "127.0.0.1", "device": None, "outcome": "done"}
    audit.record(database, action=action, detail=detail, baby_id=own, **entry)


def monitor(database, patient, period, from_s):
    told.tell(database, told.period(period, patient, from_s), from_s)
    told.fill(database, from_s, from_s + 100, told.trend(period=period, recording=f"{period}.bdf"))
    told.tell(database, told.mark(from_s + 20, f"{patient} is asleep", period=period), from_s + 20)
    told.tell(database, told.seizure(from_s + 30, period=period), from_s + 90)
    for state in ("raised", "cleared"):
        told.tell(database, say.alarm(f"a-{period}", state, period=period), from_s + 40)


def fill(database):
    """The baby was referred and is overdue. A twin was cleared, and was monitored next."""
    place(database, cot="North", bed="North")
    set_details(database, ID, Details(name=NAME, birth_date=BORN, contact=PHONE))
    set_details(database, TWIN, Details(name=TWINS_NAME, contact=f"as for {ID}"))
    start(database, ID, "own", days_ago=90)
    screen(database, ID, "refer", "pass", days_ago=90, test_id="own", recording="own.bdf")
    screen(database, ID, "pass", "pass", test_id="twins")
    move(database, "twins", TWIN, f"it was made as {NAME}")
    screen(database, "TYPO-1", "refer", "refer", days_ago=80, test_id="mistyped")
    move(database, "mistyped", ID)
    infants.store(database, "gram", ID)
    screen(database, ID, "pass", "pass", test_id="adult", protocol="cortical")
    note(database, ID, f"Zelda is the twin of {TWINS_NAME}, {TWIN}")
    note(database, TWIN, f"Twin of QUIXOTE, Zelda ({ID.lower()}). Ring {PHONE}. Born at 34 weeks.")
    began_s = time.time() - 3000
    monitor(database, ID, "p-own", began_s)
    monitor(database, TWIN, "p-twin", began_s + 1000)
    corrected = told.period("p-twin", TWIN, began_s + 1000, revision=1, corrected_from=ID)
    told.tell(database, corrected, began_s + 1050)
    hear(database, "cot", say.status(), say.health(), say.progress("own"))
    audited(database, "open-record", f"patient {ID}", ID)
    audited(database, "search", "for quixo, on /babies")
    audited(database, "record", f"told apart {ID}, {TWIN}")
    audited(database, "search", "for marlowe, on /babies")
    importing.keep_upload(
        database, "ann", "may.csv", f"id,name\n{ID},{NAME}".encode("utf-16"), False
    )
    broken = msgspec.json.encode({"patient": ID, "test_id": 7})
    handlers.store(database, [handlers.set_aside("eegd/cot/verdict", "bad", broken, time.time())])
    waiting = {"digest": "d", "heard_s": 1, "sender": "PAS", "control_id": "1", "codec": "ascii"}
    message = f"MSH|^~\\&|PAS\rPID|1||{ID}^^^H^MR||Quixote^Zelda||tomorrow\r"
    with database.write() as connection:
        connection.execute(
            tables.feed_waiting.insert(), waiting | {"problem": "PID-7", "content": message}
        )
        reading = {"device": "bed", "period": "p-own", "from_s": 1, "to_s": 2, "at_s": 3}
        connection.execute(
            tables.readings.insert(), reading | {"text": f"{NAME}: normal", "actor": "bo"}
        )
