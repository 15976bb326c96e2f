"""A site with only a token, or only a password: the other way in must stay shut."""

import asyncio
import base64
import logging

import pytest
from starlette.responses import Response

from bridge.config.settings.types import Secret
from bridge.outputs.common.credential_watcher import WatchedCredentials
from bridge.outputs.common.rate_limited_log import RateLimitedLog
from bridge.outputs.http.auth import LoginCheck, read_digests
from bridge.outputs.http.settings import HttpSettings

TOKEN = HttpSettings(token=Secret("secret"))
PASSWORD = HttpSettings(username="me", password=Secret("secret"))


def basic(login):
    return b"Basic " + base64.b64encode(login)


@pytest.mark.parametrize(
    ("settings", "header", "status"),
    [
        (TOKEN, b"Bearer secret", 200),
        (TOKEN, basic(b":secret"), 200),
        (TOKEN, basic(b"None:None"), 401),
        (TOKEN, basic(b""), 401),
        (PASSWORD, basic(b"me:secret"), 200),
        (PASSWORD, basic(b"you:secret"), 401),
        (PASSWORD, basic(b"me:"), 401),
        (PASSWORD, b"Bearer secret", 401),
        (PASSWORD, b"Bearer ", 401),
        (HttpSettings(), b"Bearer anything", 200),
    ],
)
def test_only_what_the_site_names_gets_in(settings, header, status):
    log, sent = logging.getLogger("http"), []
    login = LoginCheck(
        Response(), WatchedCredentials(log, lambda: read_digests(settings)), RateLimitedLog(log)
    )
    scope = {"type": "http", "path": "/", "headers": [(b"authorization", header)], "client": None}

    async def send(message):
        sent.append(message)

    asyncio.run(login(scope, None, send))

    assert sent[0]["status"] == status
