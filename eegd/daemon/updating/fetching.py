"""Fetches a bundle and its signature. The signature, and not the server, makes it trusted."""

import contextlib
import http.client
import shutil
import ssl
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

from eegd.daemon.config.credentials import locate
from eegd.daemon.config.location import read_table
from eegd.daemon.updating import bundle
from eegd.errors import EegdError, os_errors
from eegd.telemetry.broker import IGNORE_DATES, why_unreachable
from eegd.tls import trusting

_TIMEOUT_S = 60
_CHUNK_BYTES = 1 << 20
_INSTALLED_BYTES = 800 << 20
"""A release takes about 550 MB. The rest is for pip's own files."""


class AwayError(EegdError):
    """The server did not answer, or the download broke off. It may work later."""


def fetch(url: str, path: Path, config: Path, between: Callable[[], None]) -> None:
    """Download to `path`, and go on from where an earlier try ended.

    `between` is called after each piece of the bundle, and may raise.
    """
    trust = _trust(config)
    signature = bundle.signature_of(path)
    signature.unlink(missing_ok=True)
    _download(f"{url}&part=signature", signature, trust, bundle.MOST_SIGNATURE_BYTES, lambda: None)
    _download(url, path, trust, bundle.MOST_BYTES, between)


def _trust(config: Path) -> ssl.SSLContext:
    """The authority of the device's broker, or else the system's. A wrong clock is allowed for."""
    ca_file = read_table(config).get("mqtt", {}).get("ca_file")
    with os_errors("mqtt.ca_file cannot be read"):
        trust = trusting()
        if ca_file:
            trust.load_verify_locations(locate(str(ca_file), config.parent))
    trust.verify_flags |= IGNORE_DATES
    return trust


def _download(
    url: str, path: Path, trust: ssl.SSLContext, most_bytes: int, between: Callable[[], None]
) -> None:
    had = path.stat().st_size if path.exists() else 0
    try:
        address = urlsplit(url)
        connection = (
            http.client.HTTPSConnection(address.netloc, timeout=_TIMEOUT_S, context=trust)
            if address.scheme == "https"
            else http.client.HTTPConnection(address.netloc, timeout=_TIMEOUT_S)
        )
        with contextlib.closing(connection):
            rest = {"Range": f"bytes={had}-"} if had else {}
            connection.request("GET", f"{address.path}?{address.query}", headers=rest)
            with connection.getresponse() as response:
                _save(response, path, had, most_bytes, between)
    except (ssl.SSLCertVerificationError, ValueError, http.client.InvalidURL) as error:
        raise EegdError(f"cannot fetch the bundle: {why_unreachable(error)}") from None
    except (OSError, http.client.HTTPException) as error:
        raise AwayError(f"cannot fetch the bundle: {why_unreachable(error)}") from None


def _save(
    response: http.client.HTTPResponse,
    path: Path,
    had: int,
    most_bytes: int,
    between: Callable[[], None],
) -> None:
    status, left = response.status, response.length
    if status == http.client.REQUESTED_RANGE_NOT_SATISFIABLE:
        return  # It was whole already.
    if status == http.client.NOT_FOUND and path.suffix == ".minisig":
        return  # `verify` says what that means.
    if status not in (http.client.OK, http.client.PARTIAL_CONTENT):
        kind = AwayError if status >= 500 or status == http.client.TOO_MANY_REQUESTS else EegdError
        raise kind(f"cannot fetch the bundle: the server answered with status {status}")
    had = had if status == http.client.PARTIAL_CONTENT else 0
    if left is None or had + left > most_bytes:
        raise EegdError(f"the download is not known to fit in {most_bytes} bytes")
    # It is stored once as it comes and once unpacked.
    needed, free = 2 * left + had + _INSTALLED_BYTES, shutil.disk_usage(path.parent).free
    if free < needed:
        raise EegdError(f"the update needs {needed >> 20} MB, and {free >> 20} MB are free")
    with path.open("ab" if had else "wb") as file:
        while chunk := response.read(_CHUNK_BYTES):
            with os_errors("cannot store the bundle"):
                left -= file.write(chunk)
            between()
    if left:
        raise AwayError("cannot fetch the bundle: the download broke off")
