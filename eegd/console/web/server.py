"""The HTTP server, on a thread of its own."""

import ipaddress
import logging
import socket
import ssl
import threading

import uvicorn
from starlette.types import ASGIApp

from eegd.console.settings import Settings
from eegd.errors import EegdError

MOST_CONNECTIONS = 500
_STOP_S = 2

_log = logging.getLogger(__name__)


class Server:
    """Serves HTTP or HTTPS. It takes the port at once, and listens on it from `start`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._running: tuple[uvicorn.Server, threading.Thread] | None = None
        _check_tls(settings)
        self._socket = bind(settings.host, settings.port)
        host, port = self._socket.getsockname()[:2]
        address = ipaddress.ip_address(host)
        if not (address.is_loopback or settings.tls_cert or settings.behind_proxy):
            _log.warning("passwords and patient ids cross the network unencrypted; see --tls-cert")
        name = socket.gethostname() if address.is_unspecified else settings.host
        name = f"[{name}]" if ":" in name else name
        self.url = f"{'https' if settings.tls_cert else 'http'}://{name}:{port}"

    @property
    def is_alive(self) -> bool:
        return self._running is not None and self._running[1].is_alive()

    def start(self, application: ASGIApp) -> None:
        settings = self._settings
        config = uvicorn.Config(
            application,
            log_config=None,
            log_level="error",
            access_log=False,  # An address may hold a patient's id.
            server_header=False,
            lifespan="off",
            ws="none",
            proxy_headers=settings.behind_proxy,
            limit_concurrency=MOST_CONNECTIONS,
            timeout_graceful_shutdown=_STOP_S,
            ssl_certfile=settings.tls_cert,
            ssl_keyfile=settings.tls_key,
        )
        config.load()
        server = uvicorn.Server(config)
        self._socket.listen()
        thread = threading.Thread(
            target=server.run, args=([self._socket],), name="web", daemon=True
        )
        thread.start()
        self._running = server, thread

    def reload_certificate(self) -> None:
        """Serve the certificate that is in its file now. Open connections go on as they are."""
        settings, context = self._settings, self._running and self._running[0].config.ssl
        if context and settings.tls_cert:
            _check_tls(settings)  # A failed load would leave the context with no usable key.
            context.load_cert_chain(settings.tls_cert, settings.tls_key)

    def close(self) -> None:
        if self._running:
            server, thread = self._running
            while thread.is_alive() and not server.started:
                thread.join(0.01)  # Asked to stop while it starts, it would leave its socket open.
            server.should_exit = True
            thread.join()
        self._socket.close()


def bind(host: str, port: int) -> socket.socket:
    """A socket that has this address, and does not listen yet."""
    own = None
    try:
        family, kind, protocol, _, at = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        own = socket.socket(family, kind, protocol)
        own.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        own.bind(at)
    except (OSError, UnicodeError) as error:
        if own:
            own.close()
        why = getattr(error, "strerror", None) or "it is no address"
        raise EegdError(f"cannot listen on {host} port {port}: {why.lower()}") from None
    return own


def _check_tls(settings: Settings) -> None:
    if settings.tls_cert is None:
        return
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except ssl.SSLError:
        raise EegdError(
            "--tls-cert and --tls-key are not a PEM certificate and its key without a passphrase"
        ) from None
    except OSError as error:
        raise EegdError(f"cannot read --tls-cert or --tls-key: {error.strerror}") from None
