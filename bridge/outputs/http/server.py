"""uvicorn, inside the core's own event loop."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, cast

import anyio
import uvicorn
from starlette.types import ASGIApp

from bridge.config.credentials.files import server_context
from bridge.core.output_host import OutputHost
from bridge.outputs.common.credential_watcher import WatchedCredentials
from bridge.outputs.common.rate_limited_log import RateLimitedLog
from bridge.outputs.common.sockets import listen_on
from bridge.outputs.common.tls_server import TlsAcceptor
from bridge.outputs.http.auth import LoginCheck, read_digests
from bridge.outputs.http.connection import HttpConnection
from bridge.outputs.http.host_check import HostCheck
from bridge.outputs.http.routes import application
from bridge.outputs.http.settings import HttpSettings
from bridge.outputs.http.status_page.state import PageState
from bridge.outputs.plugin import Output

log = logging.getLogger("http")

MAX_HEAD_BYTES = 16 * 1024
_CLOSE_S = 1


class HttpServer(Output[HttpSettings]):
    """Serves the metrics, the API and the status page."""

    def __init__(self, host: OutputHost, settings: HttpSettings) -> None:
        self._host = host
        self._settings = settings
        self._hosts: dict[HttpConnection, str] = {}
        self._refusals = RateLimitedLog(log)
        load = partial(read_digests, settings)
        self._keys = WatchedCredentials(log, load, settings.token_file, settings.password_file)
        self._tls: TlsAcceptor | None = None
        if tls := settings.tls:
            context = WatchedCredentials(
                log, partial(server_context, tls), tls.cert_file, tls.key_file
            )
            self._tls = TlsAcceptor(context, self._refusals)

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        page = PageState(self._host)
        app: ASGIApp = application(self._host, self._settings, page)
        app = LoginCheck(app, self._keys, self._refusals)
        if self._settings.hosts is not None:
            app = HostCheck(app, self._settings.hosts, self._refusals)
        config = uvicorn.Config(
            app,
            http=cast(Any, self._connection),
            ws="none",
            lifespan="off",
            log_config=None,
            log_level=logging.ERROR,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            date_header=False,
            h11_max_incomplete_event_size=MAX_HEAD_BYTES,
            timeout_graceful_shutdown=_CLOSE_S,
        )
        config.load()
        # uvicorn's `serve` would take over the signals, and wake ten times a second.
        server = uvicorn.Server(config)
        server.lifespan = config.lifespan_class(config)
        sockets = [listen_on(self._settings.listen, "http")]
        await server.startup(sockets)
        log.info("listening on %s%s", self._settings.listen, " with TLS" if self._tls else "")
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(page.record)
                tasks.start_soon(self._keys.watch)
                if self._tls:
                    tasks.start_soon(self._tls.context.watch)
                yield
                tasks.cancel_scope.cancel()
        finally:
            if self._tls:
                self._tls.close()
            with anyio.CancelScope(shield=True):
                await server.shutdown(sockets)

    def _connection(self, **uvicorn_arguments: Any) -> asyncio.Protocol:
        connection = HttpConnection(self._hosts, self._refusals, **uvicorn_arguments)
        return self._tls.around(connection) if self._tls else connection
