"""The administrator's pages of the hospital's feed, and of each message that waits."""

import re
from typing import Any

from sqlalchemy import Row
from starlette.exceptions import HTTPException
from starlette.responses import Response

from eegd.console.exchange.feed import inbox
from eegd.console.web.request import ROWS, Page, PageRequest

OUTCOMES = {
    "baby": "About a baby, and stored",
    "repeat": "Repeats, taken once",
    "other": "About other patients, and not kept",
    "ignored": "Of other types and events",
    "unborn": "About a baby who is not born yet",
    "erased": "About a baby who has been erased",
    "rejected": "Rejected for their processing id (MSH-11)",
    "unread": "Could not be taken",
}


def overview(request: PageRequest) -> Response:
    services = request.services
    return request.page(
        "feed/overview",
        feed=services.running_feed.look(),
        config=services.settings.hl7,
        outcomes=OUTCOMES,
        messages=inbox.waiting(services.database, ROWS, request.offset),
        offset=request.offset,
        most=inbox.MOST_WAITING,
    )


def message(request: PageRequest) -> Response:
    row = _waiting(request)
    request.audit("feed", f"opened {_named(row)}")
    lines = re.split(r"[\r\n]+", row.content) if row.content else []
    return request.page("feed/message", message=row, lines=lines, kept_days=inbox.KEPT_DAYS)


def retry(request: PageRequest) -> Response:
    row, is_baby = _waiting(request), bool(request.text("is_baby"))
    request.audit("feed", f"retried {_named(row)}{', as a baby' * is_baby}")
    request.services.running_feed.feed().retry(row.digest, is_baby)
    return request.redirect("/feed")


def dismiss(request: PageRequest) -> Response:
    row = _waiting(request)
    effect = "It is deleted. If it is about a baby, first put what it says in the baby's record."
    request.ask_first("Dismiss this message?", effect, "Dismiss")
    request.audit("feed", f"dismissed {_named(row)}")
    with request.services.database.write() as connection:
        inbox.dismiss(connection, row.digest)
    return request.redirect("/feed")


def _waiting(request: PageRequest) -> Row[Any]:
    digest = request.text("message")
    if digest.isalnum() and (row := inbox.one_waiting(request.services.database, digest)):
        return row
    raise HTTPException(404, "no such message is waiting")


def _named(row: Row[Any]) -> str:
    return f"message {row.control_id or row.digest[:8]}"


PAGES = [
    Page("GET", "/feed", "admin", overview),
    Page("GET", "/feed/message", "admin", message),
    Page("POST", "/feed/retry", "admin", retry),
    Page("POST", "/feed/dismiss", "admin", dismiss),
]
