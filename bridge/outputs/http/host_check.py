"""Refuses requests that are addressed to a name that is not in `http.hosts`.

A web page can point its own name at this machine (DNS rebinding), and then read the bridge through
the browser of anyone in the plant. Such a request still carries the page's name as its Host.
"""

import ipaddress
import re
from collections.abc import Iterable

from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from bridge.outputs.common.rate_limited_log import RateLimitedLog

MISDIRECTED_REQUEST = 421
_PORT = re.compile(r":[0-9]*\Z")
_MAX_LOGGED_NAME = 100


class HostCheck:
    """Wraps the application. Addresses and `localhost` are always answered."""

    def __init__(self, app: ASGIApp, names: Iterable[str], refusals: RateLimitedLog) -> None:
        self._app = app
        self._names = {"localhost", *names}
        self._refusals = refusals

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        header = dict(scope["headers"]).get(b"host", b"").decode("latin-1")
        name = _PORT.sub("", header).lower().removesuffix(".")
        # HTTP/1.0 probes may send no Host at all. A browser always sends one.
        if not header or name in self._names or _is_address(name):
            await self._app(scope, receive, send)
            return
        cause = f"a request for {name[:_MAX_LOGGED_NAME]!a} is refused: it is not in http.hosts"
        self._refusals.note((scope["client"] or "?")[0], cause)
        advice = "This bridge does not answer to that name. Use its address, or add the name to "
        reply = PlainTextResponse(f"{advice}http.hosts.\n", MISDIRECTED_REQUEST)
        await reply(scope, receive, send)


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name.removeprefix("[").removesuffix("]"))
    except ValueError:
        return False
    return True
