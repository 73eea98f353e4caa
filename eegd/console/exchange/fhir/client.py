"""HTTP to a FHIR server: its token, TLS, and limits of time and size. No redirect is followed."""

import base64
import contextlib
import http.client
import json
import os
import re
import socket
import ssl
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote_plus, urlencode, urlsplit

from eegd.console.exchange.fhir.config import FhirConfig
from eegd.console.exchange.results.report import UnreachableError
from eegd.errors import EegdError
from eegd.telemetry.fhir import MEDIA_TYPE
from eegd.tls import trusting

TOKEN_VARIABLE = "EEGD_FHIR_TOKEN"
MOST_REPLY_BYTES = 4 << 20

_CONNECT_S = 10
_RENEW_BEFORE_S = 60


@dataclass(frozen=True)
class Reply:
    status: int
    body: Any
    """Its JSON, or None if it is not JSON or is too long."""
    is_too_long: bool = False


class FhirHttp:
    """Each request has a connection of its own. Every `deadline_s` is on the monotonic clock."""

    def __init__(self, base: str, config: FhirConfig) -> None:
        """Raises `EegdError` if a file that the config names cannot be used."""
        self._base, self._config = base, config
        self._granted, self._granted_until_s = "", 0.0
        try:
            self._tls = trusting(config.ca_file)
        except (OSError, ValueError):
            raise EegdError("console.fhir.ca_file is no readable PEM certificate") from None
        self._secret()

    def reach(self, deadline_s: float) -> None:
        """Raise `UnreachableError` unless there is a token, and the server takes a connection."""
        self._token(deadline_s)
        with self._connection(self._base, "the FHIR server", deadline_s):
            pass

    def ask(self, path: str, deadline_s: float, body: bytes | None = None) -> Reply:
        """GET a path under the base, or POST a body to it. Raises `UnreachableError`."""
        headers = {"Accept": MEDIA_TYPE, "Cache-Control": "no-cache"}
        if body is not None:
            headers |= {"Content-Type": f"{MEDIA_TYPE}; charset=utf-8", "Prefer": "return=minimal"}
        if token := self._token(deadline_s):
            headers["Authorization"] = f"Bearer {token}"
        url = f"{self._base.rstrip('/')}/{path}" if path else self._base
        reply = self._request(url, "the FHIR server", headers, body, deadline_s)
        if reply.status == 401:
            self._granted_until_s = 0.0
        return reply

    def _secret(self) -> str:
        """The token or the client's secret. Its file is read each time, so it can be replaced."""
        key = "client_secret_file" if self._config.token_url else "token_file"
        if path := getattr(self._config, key):
            name, secret = f"console.fhir.{key}", ""
            with contextlib.suppress(OSError, ValueError):
                secret = Path(path).read_text("utf-8-sig").strip()
            if not secret:  # The path is left out, in case the secret was typed in its place.
                raise EegdError(f"{name} cannot be read, or is empty")
        else:
            name, secret = TOKEN_VARIABLE, os.environ.get(TOKEN_VARIABLE, "").strip()
        if secret and key == "token_file" and not _is_token(secret):
            raise EegdError(f"{name} must hold the token alone, with no space or second line")
        return secret

    def _token(self, deadline_s: float) -> str:
        try:
            secret = self._secret()
        except EegdError as error:
            raise UnreachableError(str(error)) from None
        if not self._config.token_url:
            return secret
        if time.monotonic() >= self._granted_until_s:
            self._renew(self._config.token_url, secret, deadline_s)
        return self._granted

    def _renew(self, url: str, secret: str, deadline_s: float) -> None:
        """OAuth's client credentials grant, with `client_secret_basic` (RFC 6749, 4.4)."""
        login = f"{quote_plus(self._config.client_id or '')}:{quote_plus(secret)}"
        headers = {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}
        headers["Content-Type"] = "application/x-www-form-urlencoded"
        form = {"grant_type": "client_credentials", "scope": self._config.scope}
        body = urlencode({key: value for key, value in form.items() if value}).encode()
        reply = self._request(url, "console.fhir.token_url", headers, body, deadline_s)
        answer = reply.body if isinstance(reply.body, dict) else {}
        if reply.status != 200 or not _is_token(answer.get("access_token")):
            cause = f"status {reply.status}, {str(answer.get('error', 'and no reason'))[:60]}"
            raise UnreachableError(f"console.fhir.token_url gave no token: {cause}")
        lasts_s = answer.get("expires_in")
        lasts_s = min(lasts_s, 86_400) if isinstance(lasts_s, int | float) else 300
        self._granted = answer["access_token"]
        self._granted_until_s = time.monotonic() + max(lasts_s - _RENEW_BEFORE_S, lasts_s / 2)

    def _request(
        self, url: str, who: str, headers: dict[str, str], body: bytes | None, deadline_s: float
    ) -> Reply:
        target = urlsplit(url)._replace(scheme="", netloc="", fragment="").geturl() or "/"
        with self._connection(url, who, deadline_s) as connection:
            connection.request("GET" if body is None else "POST", target, body, headers)
            with connection.getresponse() as response:
                data = response.read(MOST_REPLY_BYTES + 1)
            if time.monotonic() >= deadline_s:
                raise TimeoutError
        if len(data) > MOST_REPLY_BYTES:
            return Reply(response.status, None, is_too_long=True)
        try:
            return Reply(response.status, json.loads(data))
        except (ValueError, RecursionError):
            return Reply(response.status, None)

    @contextlib.contextmanager
    def _connection(
        self, url: str, who: str, deadline_s: float
    ) -> Iterator[http.client.HTTPConnection]:
        """A connection that is cut at the deadline: a socket's timeout starts anew at each byte."""
        parts = urlsplit(url)
        timeout_s = max(0.001, min(_CONNECT_S, deadline_s - time.monotonic()))
        connection = (
            http.client.HTTPSConnection(parts.netloc, timeout=timeout_s, context=self._tls)
            if parts.scheme == "https"
            else http.client.HTTPConnection(parts.netloc, timeout=timeout_s)
        )
        try:
            with contextlib.closing(connection):
                connection.connect()
                connection.sock.settimeout(None)
                cutter = threading.Timer(deadline_s - time.monotonic(), _cut, [connection.sock])
                cutter.daemon = True
                cutter.start()
                try:
                    yield connection
                finally:
                    cutter.cancel()
        except ssl.SSLCertVerificationError as error:
            problem = f"the certificate of {who} is not trusted ({error.verify_message})"
            raise UnreachableError(f"{problem}; see console.fhir.ca_file") from None
        except (OSError, UnicodeError, http.client.HTTPException) as error:
            if isinstance(error, TimeoutError) or time.monotonic() >= deadline_s:
                raise UnreachableError(f"{who} did not answer in time") from None
            cause = getattr(error, "strerror", None) or "it gave no whole HTTP answer"
            raise UnreachableError(f"{who} cannot be reached: {cause}") from None


def _cut(own: socket.socket) -> None:
    with contextlib.suppress(OSError):
        socket.socket.shutdown(own, socket.SHUT_RDWR)  # Beneath TLS, which another thread is in.


def _is_token(text: object) -> bool:
    return isinstance(text, str) and bool(re.fullmatch(r"[!-~]{1,16000}", text))
