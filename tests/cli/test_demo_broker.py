"""The demo's own broker."""

import asyncio
import gc
import socket
import struct

import anyio

from bridge.cli.demo.broker import embedded_broker
from bridge.config.settings.types import Listen
from bridge.service.service import run_fast
from tests.support.waiting import free_port

SUBSCRIBE_WITH_QOS_1 = b"\x82\x06\x00\x01\x00\x01t\x01"
RETAINED_WITH_QOS_1 = b"\x33\x06\x00\x01t\x00\x01x"
RESET_ON_CLOSE = socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)


async def connect(port, name):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01" + name)
    assert await reader.readexactly(4) == b"\x20\x02\x00\x00"
    return reader, writer


def test_a_client_that_goes_with_a_message_on_its_way_is_no_error_but_our_own_are(caplog):
    async def fail():
        raise ValueError("ours")

    async def main():
        port = free_port()
        async with embedded_broker(Listen("127.0.0.1", port)):
            reader, publisher = await connect(port, b"p")
            publisher.write(RETAINED_WITH_QOS_1)
            await reader.readexactly(4)
            for turns in range(30):  # at each step of the message's way through the broker
                _, writer = await connect(port, bytes([ord("A") + turns]))
                writer.write(SUBSCRIBE_WITH_QOS_1)
                for _ in range(turns):
                    await anyio.lowlevel.checkpoint()
                writer.get_extra_info("socket").setsockopt(*RESET_ON_CLOSE)
                writer.transport.abort()
            publisher.close()
            ours = asyncio.create_task(fail())
            await anyio.sleep(0.1)
            del ours
        gc.collect()

    gc.collect()  # what earlier tests have left
    caplog.clear()
    run_fast(main)
    gc.collect()

    assert [str(each.exc_info[1]) for each in caplog.records if each.exc_info] == ["ours"]


def test_a_new_client_gets_only_the_topics_that_it_has_subscribed_to():
    async def main():
        port = free_port()
        async with embedded_broker(Listen("127.0.0.1", port)):
            reader, other = await connect(port, b"p")
            other.write(RETAINED_WITH_QOS_1 + b"\x33\x06\x00\x01u\x00\x02y")
            await reader.readexactly(8)
            other.write(SUBSCRIBE_WITH_QOS_1)
            await reader.readexactly(5)
            reader, new = await connect(port, b"n")
            new.write(b"\x82\x06\x00\x01\x00\x01u\x00")
            heard = await reader.readexactly(11)
            other.close()
            new.close()
            return heard

    heard = run_fast(main)
    assert heard.startswith(b"\x90\x03\x00\x01\x00")  # the SUBACK comes before any message
    assert heard.endswith(b"\x00\x01uy")
