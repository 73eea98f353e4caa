"""The administrator's page of results that go out to the hospital."""

import time
from datetime import datetime

from starlette.exceptions import HTTPException
from starlette.responses import Response

from eegd.console.exchange.results import backlog, queue
from eegd.console.exchange.results.backlog import TITLES
from eegd.console.web.pages.baby import day_of
from eegd.console.web.request import ROWS, Page, PageRequest
from eegd.errors import EegdError

_LISTS = {
    "refused": "Refused",
    "waiting": "Waiting",
    "held": "Held back",
    "no-id": "No id",
    "sent": "Accepted",
}


def listing(request: PageRequest) -> Response:
    """One list of one destination: unless it is chosen, the most urgent that has anything."""
    with request.services.database.read() as connection:
        if not (names := backlog.names(connection)):
            return request.page("outgoing", own=None)
        own = backlog.backlog_of(connection, request.choice("to", names))
        counts = {"refused": own.refused, "waiting": own.waiting, "held": own.held}
        counts |= {"no-id": own.without_id, "sent": backlog.count_sent(connection, own.name)}
        urgent = next((state for state, count in counts.items() if count), "sent")
        state = request.choice("state", dict.fromkeys([urgent, *counts]))
        if state == "no-id":
            shown = backlog.without_id(connection, own.name, ROWS, request.offset)
        else:
            shown = backlog.lines(connection, own.name, state, ROWS, request.offset)
    senders = {each.destination.name: each for each in request.services.senders}
    return request.page(
        "outgoing",
        own=own,
        sender=senders.get(own.name),
        titles={name: TITLES[name] for name in names},
        lists=_LISTS,
        counts=counts,
        state=state,
        shown=shown,
        offset=request.offset,
    )


def send_again(request: PageRequest) -> Response:
    """Send one refused result at once, or else all."""
    name = _destination(request)
    count = queue.send_again(request.services.database, name, request.text("message"), time.time())
    request.audit("exchange", f"sent again to {name}: {count} refused")
    return request.redirect("/outgoing", to=name)


def give_up(request: PageRequest) -> Response:
    name = _destination(request)
    effect = "The console stops trying. Do this only once the hospital's record has been put right."
    request.ask_first("Has this result been entered by hand?", effect, "Stop sending it")
    report = queue.give_up(request.services.database, name, request.text("message"))
    detail = f"patient {report.patient}: stopped sending test {report.test_id} to {name}"
    request.audit("exchange", detail, report.device)
    return request.redirect("/outgoing", to=name)


def send_earlier(request: PageRequest) -> Response:
    """Send the results from before the destination was first set."""
    name, day = _destination(request), day_of(request, "since")
    if day is None or not 2000 <= day.year <= datetime.now().year:
        raise EegdError("give the day from which results are to be sent")
    effect = "Any that was entered at the hospital by hand will be there twice."
    request.ask_first(f"Send every result since {day} that has not been sent?", effect, "Send")
    since_s = datetime(day.year, day.month, day.day).timestamp()
    queue.owe_since(request.services.database, name, since_s)
    request.audit("exchange", f"sent to {name}: the results since {day}")
    return request.redirect("/outgoing", to=name)


def _destination(request: PageRequest) -> str:
    with request.services.database.read() as connection:
        if request.text("to") not in backlog.names(connection):
            raise HTTPException(404, "no results go to such a destination")
    return request.text("to")


PAGES = [
    Page("GET", "/outgoing", "admin", listing),
    Page("POST", "/outgoing/again", "admin", send_again),
    Page("POST", "/outgoing/stop", "admin", give_up),
    Page("POST", "/outgoing/earlier", "admin", send_earlier),
]
