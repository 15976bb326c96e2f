"""uvicorn, inside the core's own event loop."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio
import uvicorn

from bridge.config.settings.http import HttpSettings
from bridge.core.core import Core
from bridge.outputs.http.routes import application
from bridge.outputs.listening import listen_on

log = logging.getLogger("http")

MAX_CONNECTIONS = 64
_CLOSE_S = 1


class HttpServer:
    def __init__(self, core: Core, settings: HttpSettings) -> None:
        self._core = core
        self._settings = settings

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        config = uvicorn.Config(
            application(self._core, self._settings),
            http="h11",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level=logging.ERROR,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            date_header=False,
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=_CLOSE_S,
        )
        config.load()
        # Not `serve`, which would take over the signals and wake ten times a second.
        server = uvicorn.Server(config)
        server.lifespan = config.lifespan_class(config)
        sockets = [listen_on(self._settings.listen, "http")]
        await server.startup(sockets)
        log.info("listening on %s", self._settings.listen)
        try:
            yield
        finally:
            with anyio.CancelScope(shield=True):
                await server.shutdown(sockets)
