"""A bearer token or basic auth, around the whole application."""

import base64
import hashlib
import hmac
from typing import NamedTuple

from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from bridge.config.credentials.files import read_secret
from bridge.outputs.common.credential_watcher import WatchedCredentials
from bridge.outputs.common.rate_limited_log import RateLimitedLog
from bridge.outputs.http.settings import HttpSettings

OPEN_PATHS = ("/healthz", "/readyz")


class CredentialDigests(NamedTuple):
    """The secrets as digests, so that the time of a comparison does not even tell their length."""

    token: bytes | None
    login: bytes | None


def read_digests(settings: HttpSettings) -> CredentialDigests:
    token = read_secret("token_file", settings.token, settings.token_file)
    password = read_secret("password_file", settings.password, settings.password_file)
    login = None if password is None else f"{settings.username}:{password}"
    return CredentialDigests(_digest(token and token.strip()), _digest(login))


class LoginCheck:
    """Wraps the application, and answers 401 unless the request has the token or the login."""

    def __init__(
        self, app: ASGIApp, keys: WatchedCredentials[CredentialDigests], refusals: RateLimitedLog
    ) -> None:
        self._app = app
        self._keys = keys
        self._refusals = refusals

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        keys = self._keys.current
        header = dict(scope["headers"]).get(b"authorization")
        is_open = keys == (None, None) or scope["path"] in OPEN_PATHS
        why = None if is_open else _fault(header, keys)
        if why is None:
            await self._app(scope, receive, send)
            return
        self._refusals.note((scope["client"] or "?")[0], f"a request is refused: {why}")
        hint = " In a browser, give the token as the password." if keys.token else ""
        reply = PlainTextResponse(f"A login is needed.{hint}\n", 401, {"Cache-Control": "no-store"})
        reply.headers.append("WWW-Authenticate", 'Basic realm="Fieldbridge", charset="UTF-8"')
        if keys.token:
            reply.headers.append("WWW-Authenticate", 'Bearer realm="Fieldbridge"')
        await reply(scope, receive, send)


def _fault(header: bytes | None, keys: CredentialDigests) -> str | None:
    """Say what is wrong, but not what was sent: people type passwords into the name's field."""
    if header is None:
        return "it has no token or password"
    scheme, _, rest = header.partition(b" ")
    if scheme.lower() == b"bearer":
        if keys.token is None:
            return "it has a token, but this site takes a user name and password"
        return None if _fits(rest.strip(), keys.token) else "the token is wrong"
    if scheme.lower() != b"basic":
        return "its Authorization is neither Bearer nor Basic"
    try:
        login = base64.b64decode(rest.strip(), validate=True)
    except ValueError:
        return "its basic auth is not Base64"
    # A browser cannot send a bearer token, so the token is taken as a password too. Both
    # comparisons are always made, so that the time does not tell which has matched.
    if _fits(login, keys.login) | _fits(login.partition(b":")[2], keys.token):
        return None
    return "the user name or password is wrong" if keys.login else "the token is wrong"


def _digest(secret: str | None) -> bytes | None:
    if secret is None:
        return None
    return hashlib.sha256(secret.encode(errors="surrogateescape")).digest()


def _fits(offered: bytes, key: bytes | None) -> bool:
    return key is not None and hmac.compare_digest(hashlib.sha256(offered).digest(), key)
