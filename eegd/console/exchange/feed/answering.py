"""Takes one message from the hospital: stores what it says of babies, and only then answers."""

import hashlib
import logging
import re
import time
import traceback

from sqlalchemy import Connection
from sqlalchemy.exc import DataError, IntegrityError, SQLAlchemyError

from eegd.console.exchange.feed import admissions, adt, inbox
from eegd.console.exchange.feed.acks import VERSIONS, acknowledgements
from eegd.console.exchange.hl7v2.config import Hl7Config
from eegd.console.exchange.hl7v2.mllp import LARGEST_BYTES, Frame
from eegd.console.exchange.hl7v2.segments import FieldError, Message
from eegd.console.storage.database import Database
from eegd.errors import EegdError

_SENT_AT = re.compile(rb"^(MSH(.)(?:.*?\2){5}).*?(?=\2)")
"""MSH-7, which some senders stamp afresh on a repeat."""

_WRONG_PURPOSE = 202

_log = logging.getLogger(__name__)


class Feed:
    """Any number of threads, on any number of consoles, may use one database."""

    def __init__(self, database: Database, config: Hl7Config) -> None:
        self._database, self._config = database, config

    def answer(self, frame: Frame, address: str) -> list[bytes]:
        """Take a message, and return its acknowledgements.

        Raises `SQLAlchemyError` if it could be neither stored nor kept waiting.
        """
        heard_s, message, problem = time.time(), None, None
        digest = hashlib.sha256(_SENT_AT.sub(rb"\1", frame.content.strip(), 1)).hexdigest()
        try:
            message = Message(frame.content, self._config.charset)
            self._take(message, digest, heard_s, is_cut=frame.is_cut)
        except Exception as error:
            problem = _problem(error)
            with self._database.write_in_turn() as connection:
                if problem.code == _WRONG_PURPOSE:
                    inbox.count(connection, "rejected", heard_s)
                else:
                    inbox.count(connection, "unread", heard_s)
                    inbox.keep(
                        connection,
                        digest,
                        None if frame.is_cut else frame.content,
                        heard_s=heard_s,
                        sender=f"{message.header.text(3)} at {address}" if message else address,
                        control_id=message.header.text(10) if message else "",
                        problem=str(problem),
                    )
        return acknowledgements(message, problem, self._config)

    def retry(self, digest: str, is_baby: bool) -> None:
        """Take a waiting message, as of the time when it came. Raises `EegdError` if it fails."""
        row = inbox.one_waiting(self._database, digest)
        if row is None or row.content is None:
            raise EegdError("the text of this message is not kept; have it sent again")
        try:
            message = Message(row.content.encode(row.codec), self._config.charset)
            self._take(message, digest, row.heard_s, is_baby=is_baby, is_retry=True)
        except Exception as error:
            raise EegdError(f"it still cannot be taken. {_problem(error)}") from None

    def _take(
        self,
        message: Message,
        digest: str,
        heard_s: float,
        *,
        is_cut: bool = False,
        is_baby: bool = False,
        is_retry: bool = False,
    ) -> None:
        database, header = self._database, message.header
        if header.text(11).upper() not in ("", wanted := self._config.processing_id):
            raise header.error(
                11, f"this console takes only processing id {wanted}", _WRONG_PURPOSE
            )
        notices = adt.notices_of(message, self._config, heard_s)
        if is_cut and notices:
            raise FieldError("MSH", f"the message is over {LARGEST_BYTES >> 20} MiB")

        def finish(connection: Connection, outcome: str) -> None:
            inbox.dismiss(connection, digest)
            if not is_retry:
                inbox.count(connection, outcome, heard_s)

        def outcome_of(connection: Connection) -> str:
            outcomes = [admissions.outcome_of(connection, each, is_baby) for each in notices]
            return "baby" if "baby" in outcomes else outcomes[0] if outcomes else "ignored"

        # Most of a feed is about other patients. Those wait for no other writer's turn or flush.
        if not any(each.is_surely_a_baby for each in notices):
            with database.write(durable=False) as connection:
                if (outcome := outcome_of(connection)) != "baby":
                    return finish(connection, outcome)
        with database.write_in_turn() as connection:
            if (outcome := outcome_of(connection)) != "baby":
                return finish(connection, outcome)
            if not VERSIONS.fullmatch(header.text(12)):
                raise header.error(12, "the version is not one of 2.3 to 2.8", 203)
            if not message.has_known_charset:
                raise header.error(18, "the character set is not one that is known here", 103)
            if not inbox.is_new(connection, digest, heard_s):
                return finish(connection, "repeat")
            for each in notices:
                if len(notices) == 1 or admissions.outcome_of(connection, each, is_baby) == "baby":
                    admissions.take(connection, each)
            return finish(connection, "baby")


def _problem(error: Exception) -> FieldError:
    """Why a message was not taken. An outage is raised again, so that nothing is acknowledged.

    A fault of our own must not stop the whole feed at one message. Its words may quote a patient.
    """
    if isinstance(error, FieldError):
        return error
    if isinstance(error, SQLAlchemyError) and not isinstance(error, DataError | IntegrityError):
        raise error
    place = traceback.extract_tb(error.__traceback__)[-1]
    _log.error("a message raised %s at %s:%s", type(error).__name__, place.filename, place.lineno)
    return FieldError("MSH", "the console failed on this message; its log says where", 207)
