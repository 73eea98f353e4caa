"""`[console.hl7]`: where births come from, and where results go."""

import ipaddress
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import replace

from eegd.console.exchange.hl7v2.charsets import codec_of
from eegd.daemon.config.credentials import locate
from eegd.errors import EegdError


class Hl7Config(Struct, frozen=True, forbid_unknown_fields=True):
    """The manual's pages on the hospital's feed and on results explain each key."""

    application: str = "EEGD"
    facility: str = ""
    processing_id: Literal["P", "T", "D"] = "P"
    """MSH-11 of the messages that are taken and sent: production, training or debugging."""
    id_type: str = "MR"
    id_authority: str = ""
    allow: tuple[str, ...] = ()
    """Addresses and networks beyond loopback."""

    port: Annotated[int, Meta(ge=0, le=65_535)] | None = None
    host: str = "127.0.0.1"
    tls_cert: str | None = None
    tls_key: str | None = None
    client_ca_file: str | None = None
    charset: str = "8859/1"
    """For a message that declares none, and is not UTF-8."""
    acknowledge: Literal["as-asked", "original"] = "as-asked"
    oldest_days: Annotated[int, Meta(ge=1, le=3660)] = 183
    intensive_care_wards: tuple[str, ...] = ("NICU",)
    sites: dict[str, str] = {}
    """For each of the hospital's facilities, its site."""
    silent_hours: Annotated[float, Meta(gt=0)] = 6

    to: str | None = None
    to_tls: bool = False
    to_ca_file: str | None = None
    to_cert: str | None = None
    to_key: str | None = None
    to_application: str = ""
    to_facility: str = ""
    to_risks: bool = True
    to_withdrawal: Literal["C", "W", "D"] = "C"
    """OBX-11 in a message that takes a result back."""

    def located(self, folder: Path) -> "Hl7Config":
        """The config with its files found, beside it in `folder`."""
        files = ("tls_cert", "tls_key", "client_ca_file", "to_ca_file", "to_cert", "to_key")
        named = {key: getattr(self, key) for key in files}
        return replace(self, **{key: locate(name, folder) for key, name in named.items() if name})

    def check(self) -> None:
        """Raise `EegdError` if the keys do not fit together."""
        for network in self.allow:
            try:
                ipaddress.ip_network(network, strict=False)
            except ValueError:
                raise EegdError(
                    f"console.hl7.allow: {network!r} is not like 10.1.2.3 or 10.1.2.0/24"
                ) from None
        needs = {"tls_key": "tls_cert", "client_ca_file": "tls_cert", "to_key": "to_cert"}
        for key, needed in (needs | {"to_ca_file": "to_tls", "to_cert": "to_tls"}).items():
            if getattr(self, key) and not getattr(self, needed):
                raise EegdError(f"console.hl7.{key} needs {needed}")
        if codec_of(self.charset) is None:
            raise EegdError(f"console.hl7.charset: {self.charset!r} is no known character set")
        if self.to is not None:
            self.check_receiver(self.receiver[0])

    @property
    def receiver(self) -> tuple[str, int]:
        """The host and the port in `to`."""
        host, _, port = (self.to or "").rpartition(":")
        if not (host and port.isdecimal() and len(port) < 6 and 0 < int(port) < 1 << 16):
            raise EegdError(f"--hl7-to, or console.hl7.to, is HOST:PORT, and not {self.to!r}")
        return host.strip("[]"), int(port)

    def check_receiver(self, host: str) -> None:
        """Refuse to send in the clear to an unlisted address. A name is judged once resolved."""
        try:
            is_safe = self.to_tls or self.lists(host)
        except ValueError:
            return
        if not is_safe:
            raise EegdError(
                f"results would go unencrypted to {host}: "
                "set console.hl7.to_tls, or list that address in console.hl7.allow"
            )

    def lists(self, address: str) -> bool:
        """Whether an IP address is this machine's loopback, or is in `allow`."""
        own = ipaddress.ip_address(address)
        own = getattr(own, "ipv4_mapped", None) or own
        return own.is_loopback or any(own in ipaddress.ip_network(e, False) for e in self.allow)
