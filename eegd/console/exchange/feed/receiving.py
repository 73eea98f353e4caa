"""Runs the hospital's feed in a console, and watches over it."""

import contextlib
import threading
import time
from typing import TYPE_CHECKING

from sqlalchemy.exc import SQLAlchemyError

from eegd.console.exchange.feed import inbox
from eegd.console.exchange.feed.listener import Listener
from eegd.console.exchange.hl7v2.config import Hl7Config
from eegd.console.storage.database import Database
from eegd.errors import require

if TYPE_CHECKING:
    from eegd.console.exchange.feed.answering import Feed

_LOOK_EVERY_S = 10
_EXPIRE_EVERY_S = 3600


class RunningFeed:
    """Listens if the config has a port. Waiting messages expire even if it no longer has."""

    def __init__(self, database: Database, config: Hl7Config) -> None:
        self._database, self._config, self._started_s = database, config, time.time()
        self.status = inbox.status(database)
        self.listener = None if config.port is None else Listener(config, self.feed().answer)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="feed", daemon=True)
        self._thread.start()

    @property
    def is_silent(self) -> bool:
        """Whether the feed is on, and no message of any kind has come for too long."""
        quiet_s = time.time() - (self.status.last_heard_s or self._started_s)
        return self.listener is not None and quiet_s > 3600 * self._config.silent_hours

    def feed(self) -> "Feed":
        require("hl7", "hl7")
        from eegd.console.exchange.feed.answering import Feed

        return Feed(self._database, self._config)

    def look(self) -> inbox.Status:
        self.status = inbox.status(self._database)
        return self.status

    def close(self) -> None:
        self._stop.set()
        if self.listener:
            self.listener.close()
        self._thread.join()

    def _watch(self) -> None:
        expired_s = 0.0
        while not self._stop.wait(_LOOK_EVERY_S):
            with contextlib.suppress(SQLAlchemyError):  # Every page already tells of an outage.
                has_any = self.look().last_heard_s or self.status.waiting
                if has_any and abs(time.time() - expired_s) > _EXPIRE_EVERY_S:
                    inbox.expire(self._database, time.time())
                    expired_s = time.time()
