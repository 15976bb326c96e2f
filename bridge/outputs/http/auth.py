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


class Keys(NamedTuple):
    """Digests, so that the time that a comparison takes does not even tell a length."""

    token: bytes | None
    login: bytes | None


def read_keys(settings: HttpSettings) -> Keys:
    token = read_secret("token_file", settings.token, settings.token_file)
    password = read_secret("password_file", settings.password, settings.password_file)
    login = None if password is None else f"{settings.username}:{password}"
    return Keys(_key(token and token.strip()), _key(login))


class Login:
    def __init__(
        self, app: ASGIApp, keys: WatchedCredentials[Keys], refusals: RateLimitedLog
    ) -> None:
        self._app = app
        self._keys = keys
        self._refusals = refusals

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        keys = self._keys.current
        header = dict(scope["headers"]).get(b"authorization")
        if keys == (None, None) or scope["path"] in OPEN_PATHS or not (why := _fault(header, keys)):
            await self._app(scope, receive, send)
            return
        self._refusals.note((scope["client"] or "?")[0], f"a request is refused: {why}")
        hint = " In a browser, give the token as the password." if keys.token else ""
        reply = PlainTextResponse(f"A login is needed.{hint}\n", 401, {"Cache-Control": "no-store"})
        reply.headers.append("WWW-Authenticate", 'Basic realm="Fieldbridge", charset="UTF-8"')
        if keys.token:
            reply.headers.append("WWW-Authenticate", 'Bearer realm="Fieldbridge"')
        await reply(scope, receive, send)


def _fault(header: bytes | None, keys: Keys) -> str | None:
    """Never with what was sent: people type their password where the user name belongs."""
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
    # A browser cannot send a bearer token.
    if _fits(login, keys.login) | _fits(login.partition(b":")[2], keys.token):
        return None
    return "the user name or password is wrong" if keys.login else "the token is wrong"


def _key(secret: str | None) -> bytes | None:
    if secret is None:
        return None
    return hashlib.sha256(secret.encode(errors="surrogateescape")).digest()


def _fits(offered: bytes, key: bytes | None) -> bool:
    return key is not None and hmac.compare_digest(hashlib.sha256(offered).digest(), key)
