"""Clients that are too slow, with the time limits cut short."""

import asyncio
import logging
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

import anyio
import pytest
from starlette.responses import PlainTextResponse, StreamingResponse

from bridge.config.settings.tls import ServerTls
from bridge.config.settings.types import Listen
from bridge.outputs.common import rate_limited_log, tls_server
from bridge.outputs.http import connection, server
from bridge.outputs.http.settings import HttpSettings
from bridge.service.service import run_fast
from tests.support.certificates import Authority
from tests.support.waiting import PATIENCE_S, free_port

SHORT_S = 0.2


def request(path):
    return f"GET {path} HTTP/1.1\r\nHost: bridge\r\n\r\n".encode()


async def application(scope, receive, send):
    async def endless():
        while True:
            await asyncio.sleep(0)
            yield b"x" * 65536

    reply = StreamingResponse(endless()) if scope["path"] == "/endless" else PlainTextResponse("ok")
    await reply(scope, receive, send)


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    ca = Authority(tmp_path_factory.mktemp("pki"), "ca")
    identity = ca.issue("bridge")
    return ca.client(), ServerTls(cert_file=identity.cert, key_file=identity.key)


@pytest.fixture
def serving(monkeypatch):
    monkeypatch.setattr(server, "application", lambda *_: application)
    state = SimpleNamespace(record=anyio.sleep_forever)
    monkeypatch.setattr(server, "PageState", lambda host: state)

    @asynccontextmanager
    async def start(context=None, tls=None, source="127.0.0.1"):
        settings, writers = HttpSettings(listen=Listen("127.0.0.1", free_port()), tls=tls), []

        async def connect(source=source):
            reader, writer = await asyncio.open_connection(
                "127.0.0.1", settings.listen.port, ssl=context, local_addr=(source, 0)
            )
            writers.append(writer)
            return reader, writer

        async with asyncio.timeout(PATIENCE_S), server.HttpServer(None, settings).serving():
            yield connect
            for writer in writers:
                writer.transport.abort()

    return start


async def logged(caplog, text):
    while text not in caplog.text:  # noqa: ASYNC110 - a log has no event to wait for
        await asyncio.sleep(0.01)


async def closed(reader):
    with suppress(ConnectionError):
        await reader.read()


def test_a_request_that_trickles_in_is_cut_off(serving, monkeypatch):
    monkeypatch.setattr(connection, "CLIENT_TIMEOUT_S", SHORT_S)

    async def scenario():
        async with serving() as connect:
            reader, writer = await connect()
            writer.write(b"GET / HTTP/1.1\r\nX: ")
            ended, sent = asyncio.create_task(closed(reader)), 0
            while not ended.done() and not writer.is_closing():
                writer.write(b"x")
                sent += 1
                await asyncio.wait([ended], timeout=SHORT_S / 10)
            return sent

    assert run_fast(scenario) < 20


@pytest.mark.parametrize("secure", [False, True])
def test_a_client_that_stops_reading_is_cut_off(serving, monkeypatch, caplog, pki, secure):
    async def scenario():
        async with serving(*(pki if secure else ())) as connect:
            reader, writer = await connect()
            writer.write(request("/endless"))
            await reader.readline()
            monkeypatch.setattr(connection, "CLIENT_TIMEOUT_S", SHORT_S)
            await logged(caplog, "127.0.0.1: it has not read its reply")
            await closed(reader)

    run_fast(scenario)

    assert all(record.levelno < logging.ERROR for record in caplog.records)


def test_a_handshake_that_stalls_is_cut_off(serving, monkeypatch, caplog, pki):
    monkeypatch.setattr(tls_server, "HANDSHAKE_S", SHORT_S)

    async def scenario():
        async with serving(None, pki[1]) as connect:
            reader, writer = await connect()
            writer.write(b"\x16\x03\x01\x02\x00")
            await closed(reader)

    run_fast(scenario)

    assert "the TLS handshake failed: the client did not finish it within 0.2 s" in caplog.text


def test_a_crowd_displaces_only_itself(serving, monkeypatch):
    monkeypatch.setattr(connection, "CLIENT_TIMEOUT_S", PATIENCE_S)

    async def scenario():
        async with serving(source="127.0.0.2") as connect:
            reader, writer = await connect("127.0.0.1")
            crowd = [await connect() for _ in range(connection.MAX_CONNECTIONS)]
            await closed(crowd[0][0])
            writer.write(request("/healthz"))
            return await reader.readline()

    assert run_fast(scenario) == b"HTTP/1.1 200 OK\r\n"


def test_a_request_head_that_never_ends_is_refused_by_its_size(serving):
    async def scenario():
        async with serving() as connect:
            reader, writer = await connect()
            writer.write(b"GET / HTTP/1.1\r\nX: " + b"x" * server.MAX_HEAD_BYTES)
            return await reader.readline()

    assert run_fast(scenario) == b"HTTP/1.1 400 Bad Request\r\n"


def test_refusals_beyond_the_limit_are_counted_and_then_logged_afresh(monkeypatch, caplog):
    monkeypatch.setattr(rate_limited_log, "PERIOD_S", 0.01)

    async def scenario():
        noted = rate_limited_log.RateLimitedLog(logging.getLogger("http"))
        for host in [*range(200)] * 2:
            noted.note(f"host {host}", "no")
        await logged(caplog, "not logged")
        noted.note("host 0", "no")

    run_fast(scenario)

    assert caplog.messages == [
        *(f"host {host}: no" for host in range(50)),
        "refusals that were not logged in the last 0.01 s: 350",
        "host 0: no",
    ]
