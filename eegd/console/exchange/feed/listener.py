"""The MLLP server of the hospital's feed, with a thread for each connection."""

import contextlib
import ipaddress
import logging
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from sqlalchemy.exc import SQLAlchemyError

from eegd.console.exchange.hl7v2.config import Hl7Config
from eegd.console.exchange.hl7v2.mllp import READ_BYTES, Frame, Frames, framed, server_context
from eegd.console.storage.database import cause_of
from eegd.console.web.server import bind
from eegd.errors import EegdError

MOST_CONNECTIONS = 32
MOST_PER_S = 500
"""On one connection. A faster sender is slowed down, and loses nothing."""

STALL_S = 60.0
"""The longest that a frame, a TLS handshake or the sending of an answer may take."""

MOST_UNANSWERED_BYTES = 16 << 20
"""A connection that sends this much without ending a frame is closed."""

_KEEPALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPINTVL": 15, "TCP_KEEPCNT": 4}
_WARN_EVERY_S = 60

_log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Peer:
    link: socket.socket
    address: str
    answered_s: float = 0.0
    thread: threading.Thread = field(init=False)

    def hang_up(self) -> None:
        with contextlib.suppress(OSError):
            self.link.shutdown(socket.SHUT_RDWR)


class Listener:
    """Gives each frame to `answer`, in the order of its connection, and sends what that returns."""

    def __init__(self, config: Hl7Config, answer: Callable[[Frame, str], list[bytes]]) -> None:
        self._config, self._answer, self._tls = config, answer, server_context(config)
        self._peers, self._lock, self._stop = list[_Peer](), threading.Lock(), threading.Event()
        self._warned_s: dict[str, float] = {}
        self._socket = bind(config.host, config.port or 0)
        try:
            host, self.port = self._socket.getsockname()[:2]
            _check_exposure(config, host)
            self._socket.listen()
        except BaseException:
            self._socket.close()
            raise
        self._thread = threading.Thread(target=self._accept, name="hl7", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()
        self._thread.join(1)
        with self._lock:
            peers = list(self._peers)
            for peer in peers:
                peer.hang_up()
        for peer in peers:
            peer.thread.join()

    def _accept(self) -> None:
        config = self._config
        while not self._stop.is_set():
            try:
                link, (address, *_) = self._socket.accept()
            except OSError:
                self._stop.wait(0.1)
                continue
            if config.lists(address) or (self._tls and not config.allow):
                self._admit(_Peer(link, address))
            else:
                link.close()
                self._warn("refused %s, which is not in console.hl7.allow", address)

    def _admit(self, peer: _Peer) -> None:
        """A new connection displaces the quietest, so dead ones cannot shut the hospital out."""
        peer.thread = threading.Thread(target=self._serve, args=(peer,), name="hl7", daemon=True)
        with self._lock:
            if len(self._peers) >= MOST_CONNECTIONS:
                quietest = min(self._peers, key=lambda each: each.answered_s)
                self._peers.remove(quietest)
                quietest.hang_up()
                self._warn("closed the quietest of %s connections", MOST_CONNECTIONS)
            self._peers.append(peer)
            peer.thread.start()

    def _serve(self, peer: _Peer) -> None:
        try:
            with self._prepared(peer.link.dup()) as link:
                self._converse(link, peer)
        except SQLAlchemyError as error:
            # Engines skip a message that gets an error, and repeat one that gets no answer.
            self._warn("no message is acknowledged, as the database fails: %s", cause_of(error))
        except OSError as error:
            self._warn("lost a connection from %s: %s", peer.address, error)
        finally:
            with self._lock:
                self._peers = [each for each in self._peers if each is not peer]
                peer.link.close()

    def _prepared(self, link: socket.socket) -> socket.socket:
        link.settimeout(STALL_S)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        if self._tls is None:
            return link
        with contextlib.suppress(EegdError):  # A renewed certificate is served without a restart.
            self._tls = server_context(self._config) or self._tls
        return self._tls.wrap_socket(link, server_side=True)

    def _converse(self, link: socket.socket, peer: _Peer) -> None:
        """Between frames a sender may be silent for any time."""
        frames, unanswered, began_s = Frames(), 0, 0.0
        while unanswered <= MOST_UNANSWERED_BYTES:
            if not frames.is_within:
                link.settimeout(None)
            elif (left_s := began_s + STALL_S - time.monotonic()) > 0:
                link.settimeout(left_s)
            else:
                raise TimeoutError("timed out")
            if not (data := link.recv(READ_BYTES)):
                return
            was_within, found = frames.is_within, frames.feed(data)
            unanswered = 0 if found else unanswered + len(data)
            link.settimeout(STALL_S)
            for frame in found:
                if self._stop.wait(max(0, peer.answered_s + 1 / MOST_PER_S - time.monotonic())):
                    return
                peer.answered_s = time.monotonic()
                if frame.content.strip():  # Some senders keep a link alive with empty frames.
                    link.sendall(b"".join(map(framed, self._answer(frame, peer.address))))
            if found or not was_within:
                began_s = time.monotonic()
        raise ConnectionError(f"{MOST_UNANSWERED_BYTES >> 20} MiB came without the end of a frame")

    def _warn(self, template: str, *values: object) -> None:
        """Each kind of warning at most once a minute, as a sender may reconnect at once."""
        now_s = time.monotonic()
        if now_s >= self._warned_s.get(template, 0) and not self._stop.is_set():
            self._warned_s[template] = now_s + _WARN_EVERY_S
            _log.warning(f"HL7 feed: {template}", *values)


def _check_exposure(config: Hl7Config, host: str) -> None:
    if ipaddress.ip_address(host).is_loopback:
        return
    if not (config.tls_cert or config.allow):
        raise EegdError("beyond loopback, the HL7 feed needs console.hl7.tls_cert or allow")
    if not config.tls_cert:
        _log.warning("the HL7 feed crosses the network unencrypted; see console.hl7.tls_cert")
    elif not (config.allow or config.client_ca_file):
        _log.warning("anyone can send to the HL7 feed; see console.hl7.allow and client_ca_file")
