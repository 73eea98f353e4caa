"""MLLP: the frames in which HL7 messages cross TCP, and a client that sends them."""

import socket
import ssl
import time
from dataclasses import dataclass

from eegd.console.exchange.hl7v2.config import Hl7Config
from eegd.errors import EegdError
from eegd.tls import trusting

LARGEST_BYTES = 1 << 20
READ_BYTES = 1 << 16

_START, _END = b"\x0b", b"\x1c"


@dataclass(frozen=True)
class Frame:
    """What came between a start and an end."""

    content: bytes
    is_cut: bool = False
    """Whether it was longer than `LARGEST_BYTES`, so that this is only its beginning."""


def framed(content: bytes) -> bytes:
    return _START + content + _END + b"\r"


class Frames:
    """Finds the frames in a stream, however it is split, and passes over what is between them."""

    def __init__(self) -> None:
        self._content: bytearray | None = None

    @property
    def is_within(self) -> bool:
        """Whether a frame has begun and not ended."""
        return self._content is not None

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that these bytes complete. A second start abandons the first."""
        frames = []
        for index, piece in enumerate(data.split(_START)):
            if index:
                self._content = bytearray()
            if (content := self._content) is None:
                continue
            body, end, _ = piece.partition(_END)
            content += body[: LARGEST_BYTES + 1 - len(content)]
            if end:
                frames.append(Frame(bytes(content[:LARGEST_BYTES]), len(content) > LARGEST_BYTES))
                self._content = None
        return frames


class Client:
    """One connection to the receiver in `config.to`.

    Its methods raise `OSError` if the receiver is unreachable, silent or gone, and the constructor
    raises `EegdError` if the config forbids the connection.
    """

    def __init__(self, config: Hl7Config, timeout_s: float = 30) -> None:
        host, port = config.receiver
        context = client_context(config)
        self._timeout_s, self._frames, self._received = timeout_s, Frames(), list[Frame]()
        self._socket = socket.create_connection((host, port), timeout_s)
        try:
            config.check_receiver(self._socket.getpeername()[0])
            if context:
                self._socket = context.wrap_socket(self._socket, server_hostname=host)
        except BaseException:
            self._socket.close()
            raise

    def send(self, content: bytes) -> None:
        self._socket.settimeout(self._timeout_s)
        self._socket.sendall(framed(content))

    def receive(self) -> bytes:
        """The next message from the receiver."""
        deadline_s = time.monotonic() + self._timeout_s
        while not self._received:
            if (left_s := deadline_s - time.monotonic()) <= 0:
                raise TimeoutError("timed out")
            self._socket.settimeout(left_s)
            if not (data := self._socket.recv(READ_BYTES)):
                raise ConnectionError("the receiver closed the connection")
            self._received += self._frames.feed(data)
        return self._received.pop(0).content

    def close(self) -> None:
        self._socket.close()


def client_context(config: Hl7Config) -> ssl.SSLContext | None:
    """How to speak TLS to the receiver, if at all. Raises `EegdError` for an unusable file."""
    if not config.to_tls:
        return None
    try:
        context = trusting(config.to_ca_file)
        if config.to_cert:
            context.load_cert_chain(config.to_cert, config.to_key, password="")
    except OSError as error:
        raise _unusable("to_ca_file, to_cert or to_key", error) from None
    return context


def server_context(config: Hl7Config) -> ssl.SSLContext | None:
    """How to speak TLS to senders, if at all. Raises `EegdError` for an unusable file."""
    if not config.tls_cert:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(config.tls_cert, config.tls_key, password="")
        if config.client_ca_file:
            context.load_verify_locations(config.client_ca_file)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise _unusable("tls_cert, tls_key or client_ca_file", error) from None
    return context


def _unusable(keys: str, error: OSError) -> EegdError:
    is_malformed = isinstance(error, ssl.SSLError)
    why = "it is not PEM, or has a passphrase" if is_malformed else error.strerror
    return EegdError(f"console.hl7: cannot use {keys}: {why}")
