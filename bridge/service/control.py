"""The Unix socket by which the command line reaches a running bridge.

A client sends one request and reads replies until the socket closes, each a line of JSON. An
empty line only shows that the bridge is alive. The exchange is internal, so both ends must be of
one release.
"""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import aclosing, asynccontextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec

from bridge.core.core import Core
from bridge.model import UserError
from bridge.service import control_socket
from bridge.service.control_socket import SOCKET_NAME
from bridge.service.operations import OPERATIONS

MAX_REQUEST_BYTES = 64 * 1024 * 1024
"""A restore carries a whole backup."""
PULSE_S = 1.0
SILENCE_S = 20.0
"""A client gives up on a bridge that has sent nothing for this long."""


class NotRunning(UserError):
    """No bridge uses this state directory."""


class NoAnswer(UserError):
    """The bridge has been silent for too long."""


@asynccontextmanager
async def serving(core: Core) -> AsyncIterator[None]:
    """Answer the command line while the context lasts."""
    listener = control_socket.listen(core.directory)
    clients: set[asyncio.Task[Any] | None] = set()

    async def attend(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.current_task()
        clients.add(task)
        try:
            with suppress(ConnectionError, asyncio.CancelledError):
                if control_socket.admits(writer.get_extra_info("socket")):
                    await _answer(core, reader, writer)
                else:
                    writer.write(b'{"error": "only the user that runs the bridge may use it"}\n')
        finally:
            clients.discard(task)
            writer.close()

    server = await asyncio.start_unix_server(attend, sock=listener, limit=MAX_REQUEST_BYTES)
    try:
        yield
    finally:
        server.close()
        for client in filter(None, clients):
            client.cancel()
        with suppress(OSError):
            (core.directory / SOCKET_NAME).unlink()


async def _answer(core: Core, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    async def send(reply: Mapping[str, Any]) -> None:
        if writer.is_closing():
            raise ConnectionError
        writer.write(msgspec.json.encode(reply) + b"\n")
        await writer.drain()

    try:
        request = msgspec.json.decode(await reader.readline(), type=dict[str, Any])
        operation: Callable[..., Any] = OPERATIONS[request.pop("do")]
        replies = operation(core, **request)
    except (ValueError, KeyError, TypeError):
        await send({"error": "the running bridge does not know this request: is it older?"})
        return
    watcher = asyncio.create_task(_watch_client(reader, writer, asyncio.current_task()))
    try:
        async with aclosing(replies):
            async for reply in replies:
                await send(reply)
    except UserError as error:
        await send({"error": str(error)})
    finally:
        watcher.cancel()


async def _watch_client(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, task: asyncio.Task[Any] | None
) -> None:
    """End the operation as soon as its client has left."""
    with suppress(ConnectionError):
        while not reader.at_eof() and not writer.is_closing():
            try:
                await asyncio.wait_for(reader.read(4096), PULSE_S)
            except TimeoutError:
                if not writer.is_closing() and not writer.transport.get_write_buffer_size():
                    writer.write(b"\n")
    if task:
        task.cancel()


def ask(directory: Path, do: str, **arguments: Any) -> Iterator[dict[str, Any]]:
    """Return the replies of the bridge whose state is in `directory`, or raise `NotRunning`."""
    request = msgspec.json.encode({"do": do} | arguments) + b"\n"
    if len(request) > MAX_REQUEST_BYTES:
        raise UserError(
            f"a running bridge takes at most {MAX_REQUEST_BYTES >> 20} MiB at once: stop it first"
        )
    try:
        connection = control_socket.connect(directory, SILENCE_S)
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        raise NotRunning(f"no bridge is running with the state in {directory}") from None
    except OSError as error:
        raise UserError(
            f"cannot reach the bridge at {directory / SOCKET_NAME}: {error.strerror}. "
            "Only the user that runs it may"
        ) from error
    try:
        with suppress(ConnectionError):  # The bridge may have refused already, and said why.
            connection.sendall(request)
    except OSError as error:
        connection.close()
        raise UserError(f"the bridge did not take the request: {error}") from error
    return _replies(connection)


def _replies(connection: socket.socket) -> Iterator[dict[str, Any]]:
    with connection, connection.makefile("rb") as lines, suppress(ConnectionError):
        while True:
            try:
                line = lines.readline()
            except TimeoutError:
                raise NoAnswer(f"the bridge has not answered for {SILENCE_S:g} s") from None
            if not line.endswith(b"\n"):
                return
            if line.strip():
                reply = msgspec.json.decode(line)
                if "error" in reply:
                    raise UserError(reply["error"])
                yield reply
