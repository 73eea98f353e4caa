"""An MQTT broker's address and login, and a client that connects to it securely."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from urllib.parse import urlsplit

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from eegd.errors import EegdError
from eegd.tls import trusting

IGNORE_DATES = 0x200000
"""OpenSSL's X509_V_FLAG_NO_CHECK_TIME, for which Python has no name."""

_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    """An MQTT broker's address."""

    host: str
    port: int
    tls: bool

    @property
    def can_be_overheard(self) -> bool:
        """Whether traffic to it crosses a network unencrypted."""
        return not (self.tls or self.host in ("localhost", "::1") or self.host.startswith("127."))

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_broker(url: str) -> Broker:
    if "@" in url:
        raise EegdError("the broker's URL must not hold a user name or password")
    try:
        parts = urlsplit(url)
        if parts.hostname and parts.path in ("", "/") and parts.port != 0:
            parts.hostname.encode("idna")
            port = parts.port or _PORTS[parts.scheme]
            return Broker(parts.hostname, port, {"mqtt": False, "mqtts": True}[parts.scheme])
    except (KeyError, ValueError):
        pass
    raise EegdError(f"the broker {url!r} is not of the form mqtt://HOST:PORT or mqtts://HOST:PORT")


@dataclass(frozen=True)
class Login:
    """The password and TLS files with which to connect to a broker."""

    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    """None trusts the system's authorities."""
    cert_file: Path | None = None
    key_file: Path | None = None
    check_dates: bool = True
    """Off, the broker's certificate is trusted for its authority, whatever this clock says."""


ANONYMOUS = Login()


def new_client(
    broker: Broker, version_5: bool, login: Login = ANONYMOUS, client_id: str = ""
) -> mqtt.Client:
    """A paho client with its TLS and login set, not yet connected."""
    protocol = mqtt.MQTTv5 if version_5 else mqtt.MQTTv311
    context = tls_context(login) if broker.tls else None
    client = mqtt.Client(CallbackAPIVersion.VERSION2, client_id, protocol=protocol)
    if context:
        client.tls_set_context(context)
    if login.username is not None:
        client.username_pw_set(login.username, login.password)
    return client


def why_unreachable(error: BaseException | None) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {str(error.reason or error.strerror).lower().replace('_', ' ')}"
    return f"it cannot be reached: {getattr(error, 'strerror', None) or error}"


def tls_context(login: Login) -> ssl.SSLContext:
    try:
        context = trusting(login.ca_file)
    except OSError:
        raise EegdError(f"mqtt.ca_file: {login.ca_file} holds no PEM certificate") from None
    if not login.check_dates:
        context.verify_flags |= IGNORE_DATES
    try:
        if login.cert_file:
            context.load_cert_chain(login.cert_file, login.key_file, _no_passphrase)
    except OSError:
        problem = "mqtt.cert_file and mqtt.key_file are not a PEM certificate and its key"
        raise EegdError(problem) from None
    return context


def _no_passphrase() -> NoReturn:
    raise EegdError("the client's key has a passphrase, which a daemon cannot enter; remove it")
