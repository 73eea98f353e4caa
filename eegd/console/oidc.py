"""Asks an OpenID provider who someone is. Authlib does the protocol: a code, with PKCE."""

import contextlib
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import requests
from authlib.common.errors import AuthlibBaseError
from authlib.integrations.base_client import BaseApp, FrameworkIntegration, OAuth2Mixin, OpenIDMixin
from authlib.integrations.requests_client import OAuth2Session
from joserfc.errors import JoseError
from requests.adapters import HTTPAdapter

from eegd.console.oidc_config import OidcConfig, is_private
from eegd.errors import EegdError
from eegd.tls import trusting

_TIMEOUT_S = 10
_ENDPOINTS = ("authorization_endpoint", "token_endpoint", "jwks_uri")

_MOST_AT_ONCE = 8
"""Each waits for the provider on one of the server's threads, and alarms need the others."""


class _PrivateAuthority(HTTPAdapter):
    """Checks certificates as the rest of eegd does, against `ca_file` alone."""

    def build_connection_pool_key_attributes(
        self, request: Any, verify: Any, cert: Any = None
    ) -> Any:
        host, options = super().build_connection_pool_key_attributes(request, verify, cert)
        return host, options | {"ssl_context": trusting(verify)}


class _Session(OAuth2Session):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if isinstance(self.verify, str):
            self.mount("https://", _PrivateAuthority())

    def request(self, *arguments: Any, **options: Any) -> Any:
        """Name the authority each time, or REQUESTS_CA_BUNDLE would outrank `ca_file`."""
        return super().request(*arguments, **options | {"verify": self.verify})


class _Client(OAuth2Mixin, OpenIDMixin, BaseApp):  # type: ignore[misc]
    client_cls = _Session


@dataclass(frozen=True)
class Identity:
    """Someone, as the provider has vouched for them."""

    subject: str
    """The issuer and its id for the person. Unlike a name, it is never given to another."""
    name: str
    groups: list[str] | None
    """None if the claim is missing, which may be a provider's way to say that there are none."""


class Provider:
    """One provider. It is first called at a sign-in, so the console starts even if it is down."""

    def __init__(self, config: OidcConfig) -> None:
        self.config = config
        self._secret = _secret(config)
        self._client: _Client | None = None
        self._calls = threading.BoundedSemaphore(_MOST_AT_ONCE)
        if config.ca_file:
            try:
                trusting(config.ca_file)
            except (OSError, ValueError):
                raise EegdError("console.oidc.ca_file is no readable PEM certificate") from None

    def begin(self, callback: str, asks_again: bool) -> dict[str, str]:
        """The `url` to send a person to, and the `state`, `nonce` and `code_verifier` to keep.

        With `asks_again`, the provider is told not to go by a session that it still has.
        """
        with self._calling() as client:
            more = {"prompt": "login"} if asks_again else {}
            return dict(client.create_authorization_url(callback, **more))

    def finish(self, callback: str, code: str, nonce: str, code_verifier: str) -> Identity:
        """Trade a code for an ID token, and check its signature, issuer, audience and nonce."""
        config = self.config
        with self._calling() as client:
            token = client.fetch_access_token(callback, code=code, code_verifier=code_verifier)
            if not (claims := client.parse_id_token(token, nonce)):
                raise EegdError("the identity provider sent no ID token")
            has_more = "userinfo_endpoint" in client.server_metadata
            if _claim(claims, config.groups_claim) is None and has_more:
                claims = client.userinfo(token=token | {"userinfo": claims}) | claims
        groups = _claim(claims, config.groups_claim)
        name = _claim(claims, config.name_claim) or claims.get("email") or claims["sub"]
        if groups is not None:
            groups = list(map(str, groups if isinstance(groups, list) else [groups]))
        return Identity(f"{config.issuer} {claims['sub']!r}", str(name), groups)

    @contextlib.contextmanager
    def _calling(self) -> Iterator[_Client]:
        if not self._calls.acquire(timeout=1):
            raise EegdError("the identity provider is slow to answer; try again")
        try:
            self._client = self._client or self._discover()
            yield self._client
        except requests.exceptions.SSLError:
            raise EegdError("the identity provider's certificate is not trusted") from None
        except (requests.ConnectionError, requests.Timeout):
            raise EegdError("the identity provider is not answering") from None
        except (AuthlibBaseError, JoseError) as error:
            raise EegdError(f"the sign-in did not check out ({str(error)[:200]})") from None
        except (requests.RequestException, ValueError, LookupError, TypeError):
            raise EegdError(f"{self.config.issuer} did not answer as an OpenID provider") from None
        finally:
            self._calls.release()

    def _discover(self) -> _Client:
        config = self.config
        session = {"scope": config.scopes, "code_challenge_method": "S256"}
        client = _Client(
            FrameworkIntegration("oidc"),
            client_id=config.client_id,
            client_secret=self._secret,
            server_metadata_url=f"{config.issuer.rstrip('/')}/.well-known/openid-configuration",
            client_kwargs=session
            | {"default_timeout": _TIMEOUT_S, "verify": config.ca_file or True},
        )
        found = client.load_server_metadata()
        if found["issuer"] != config.issuer:
            raise EegdError(f"console.oidc.issuer must be exactly {str(found['issuer'])[:200]}")
        endpoints = [*(found[name] for name in _ENDPOINTS), found.get("userinfo_endpoint")]
        if not all(map(is_private, filter(None, endpoints))):
            raise EegdError("the identity provider names an address without TLS")
        return client


def _claim(claims: Mapping[str, Any], name: str) -> Any:
    """A claim by its whole name, or else by a path such as `realm_access.roles`."""
    first, _, rest = name.partition(".")
    if name not in claims and isinstance(claims.get(first), dict):
        return _claim(claims[first], rest)
    return claims.get(name)


def _secret(config: OidcConfig) -> str | None:
    """No error names the file, in case the secret itself was typed in its place."""
    if config.client_secret_file is None:
        return None
    try:
        if secret := Path(config.client_secret_file).read_text("utf-8-sig").strip():
            return secret
    except (OSError, ValueError):
        pass
    raise EegdError("console.oidc.client_secret_file cannot be read, or is empty")
