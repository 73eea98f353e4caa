"""`[console.fhir]`: the systems of identifiers, and the server that results are sent to."""

import re
from pathlib import Path
from urllib.parse import urlsplit

from msgspec import Struct
from msgspec.structs import replace

from eegd.console.oidc_config import is_private
from eegd.daemon.config.credentials import locate
from eegd.errors import EegdError
from eegd.telemetry.fhir import check_system

_SYSTEMS = ("patient_system", "test_system", "device_system", "screener_system")
_FILES = ("token_file", "client_secret_file", "ca_file")


class FhirConfig(Struct, frozen=True, forbid_unknown_fields=True):
    """The manual's page on FHIR explains each key."""

    patient_system: str | None = None
    test_system: str | None = None
    device_system: str | None = None
    screener_system: str | None = None
    to: str | None = None
    """The server's base address."""
    create_patients: bool = False
    ca_file: str | None = None
    token_file: str | None = None
    token_url: str | None = None
    client_id: str | None = None
    client_secret_file: str | None = None
    scope: str | None = None

    def located(self, folder: Path) -> "FhirConfig":
        """The config with its files found, beside it in `folder`."""
        named = {key: getattr(self, key) for key in _FILES}
        return replace(self, **{key: locate(name, folder) for key, name in named.items() if name})

    def check(self) -> None:
        """Raise `EegdError` if a key cannot be right, or the keys do not fit together."""
        for key in _SYSTEMS:
            check_system(f"console.fhir.{key}", getattr(self, key))
        _check_address("console.fhir.to (--fhir-to)", self.to)
        _check_address("console.fhir.token_url", self.token_url)
        if self.to and re.search("[?#]", self.to):
            raise EegdError("console.fhir.to (--fhir-to) is the server's base, with no ? or #")
        client = (self.token_url, self.client_id, self.client_secret_file)
        if any(client) and not all(client):
            raise EegdError("console.fhir needs all of token_url, client_id and client_secret_file")
        if self.token_url and self.token_file:
            raise EegdError("console.fhir takes token_file or token_url, and not both")


def _check_address(key: str, url: str | None) -> None:
    if url is None:
        return
    if not (is_private(url) and re.fullmatch(r"[!-\[\]-~]+", url)):
        raise EegdError(f"{key} is an https:// address, or http:// on loopback")
    if "@" in urlsplit(url).netloc:
        raise EegdError(f"{key} may hold no password, since pages and logs show it")
    try:
        urlsplit(url).port  # noqa: B018
    except ValueError:
        raise EegdError(f"{key} has a port that is no number up to 65535") from None
