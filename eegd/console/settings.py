"""How one console is set up, from its config file and its flags."""

import logging
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, Struct
from msgspec.structs import replace

from eegd.console.exchange.fhir.config import FhirConfig
from eegd.console.exchange.hl7v2.config import Hl7Config
from eegd.console.oidc_config import OidcConfig
from eegd.daemon.config.credentials import locate, login_of
from eegd.daemon.config.loading import config_in
from eegd.daemon.config.location import read_table
from eegd.daemon.config.schema import MqttConfig
from eegd.daemon.config.validation import validated
from eegd.errors import EegdError, errors_about
from eegd.telemetry.broker import ANONYMOUS, Broker, Login, parse_broker

SERVER_DATA = Path("/var/lib/eegd-console")
"""The data folder of a console that was installed as a service."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A console's broker, database, address and tokens."""

    data: Path
    broker: Broker
    login: Login = ANONYMOUS
    version_5: bool = True
    """Whether to speak MQTT 5, and not 3.1.1."""
    database_url: str | None = field(default=None, repr=False)
    """A PostgreSQL URL, or None for SQLite in the data folder."""
    host: str = "127.0.0.1"
    port: int = 0
    tls_cert: Path | None = None
    tls_key: Path | None = None
    behind_proxy: bool = False
    token: str | None = field(default=None, repr=False)
    """The bearer token that opens the API and /metrics."""
    metrics_token: str | None = field(default=None, repr=False)
    """A bearer token that opens /metrics alone, which holds no patient id."""
    oidc: OidcConfig | None = None
    hl7: Hl7Config = field(default_factory=Hl7Config)
    fhir: FhirConfig = field(default_factory=FhirConfig)

    @property
    def password_file(self) -> Path:
        """Holds the first user's first password, until that is changed."""
        return self.data / "first-password"


class _Section(Struct, forbid_unknown_fields=True):
    """`[console]`: what the flags of the same names say."""

    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65_535)] = 8080
    tls_cert: str | None = None
    tls_key: str | None = None
    database: str | None = None
    oidc: OidcConfig | None = None
    hl7: Hl7Config = Hl7Config()
    fhir: FhirConfig = FhirConfig()


class _File(Struct):
    console: _Section


def default_data() -> Path:
    return (Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share") / "eegd-console").expanduser()


def load_settings(config: Path | None, broker: str | None = None, **flags: Any) -> Settings:
    """The settings in a config file. Each flag that is not None overrides its field.

    A server's data folder has a config of its own. The daemon's is read only if it is named: its
    login would be the wrong one.
    """
    data = flags.get("data") or default_data()
    if config is None and os.access(data / "fleet/server.json", os.F_OK):
        config = data / "console.toml"
    own, mqtt = _Section(), MqttConfig(broker=broker) if broker else MqttConfig()
    if config:
        table = read_table(config)
        with errors_about(str(config)):
            own = validated({"console": table.pop("console", {})}, _File).console
            own.oidc = own.oidc and own.oidc.checked(config.parent)
        own.hl7, own.fhir = own.hl7.located(config.parent), own.fhir.located(config.parent)
        mqtt = config_in(table, config, {"mqtt.broker": broker}).mqtt
    fields: dict[str, Any] = {"data": data, "database_url": own.database}
    fields |= {"host": own.host, "port": own.port, "oidc": own.oidc}
    for name in ("tls_cert", "tls_key"):
        if config and getattr(own, name) and not flags.get("tls_cert"):
            fields[name] = Path(locate(getattr(own, name), config.parent))
    for section, key in (("hl7", "port"), ("hl7", "to"), ("fhir", "to")):
        fields.setdefault(section, getattr(own, section))
        if (value := flags.pop(f"{section}_{key}", None)) is not None:
            fields[section] = replace(fields[section], **{key: value})
    fields["hl7"].check()
    fields["fhir"].check()
    fields |= {name: value for name, value in flags.items() if value is not None}
    if "tls_key" in fields and "tls_cert" not in fields:
        raise EegdError("--tls-key needs --tls-cert")
    address, login = parse_broker(mqtt.broker), login_of(mqtt)
    if login.password and address.can_be_overheard:
        _log.warning("the broker's password crosses the network unencrypted; use mqtts://")
    return Settings(broker=address, login=login, version_5=mqtt.version == "5", **fields)
