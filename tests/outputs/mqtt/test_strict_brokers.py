"""Rules that Mosquitto does not hold a client to, with brokers of literal bytes that do."""

import asyncio

import pytest

from bridge.outputs.common.broker.connecting import connect
from bridge.outputs.common.broker.connection import ConnectionLost
from bridge.outputs.common.broker.settings import BrokerUrl
from bridge.outputs.mqtt.settings import MqttSettings
from bridge.service.service import run_fast
from tests.support.waiting import PATIENCE_S, free_port

CONNACK = bytes.fromhex("20 02 00 00")
CONNACK_RECEIVE_MAXIMUM_2 = bytes.fromhex("20 06 00 00 03 21 00 02")
CONNACK_KEEP_ALIVE_1_S = bytes.fromhex("20 06 00 00 03 13 00 01")
PINGREQ = 0xC0
DISCONNECT_SESSION_TAKEN_OVER = bytes.fromhex("E0 02 8E 00")
PUBLISH_QOS_1 = 0x32


async def packet(reader):
    kind, size = await reader.readexactly(2)
    return kind, await reader.readexactly(size)


def against(greeting, scenario, version=5, **keys):
    """Run `scenario(connection, reader, writer)`, whose streams are the broker's."""

    async def main():
        port, streams = free_port(), []

        async def greet(reader, writer):
            streams.extend((reader, writer))
            await packet(reader)
            writer.write(greeting)

        settings = MqttSettings(url=BrokerUrl("mqtt", "127.0.0.1", port), version=version, **keys)
        async with (
            asyncio.timeout(PATIENCE_S),
            await asyncio.start_server(greet, "127.0.0.1", port),
        ):
            try:
                async with connect(settings, "test", None, print) as connection:
                    return await scenario(connection, *streams)
            finally:
                streams[1].close()

    return run_fast(main)


def test_no_more_messages_are_in_flight_than_the_broker_takes():
    async def scenario(connection, reader, writer):
        verdicts = [connection.publish_qos1("t", bytes([number])) for number in range(5)]
        connection.flush()
        rounds = []
        while sum(map(len, rounds)) < 5:
            # Whatever the client is willing to send now comes before this mark.
            connection.publish("mark", b"")
            connection.flush()
            bodies = []
            while (received := await packet(reader))[0] == PUBLISH_QOS_1:
                bodies.append(received[1])
            rounds.append([body[-1] for body in bodies])
            writer.write(b"".join(b"\x40\x02" + body[3:5] for body in bodies))
            await verdicts[rounds[-1][-1]]
        return rounds

    assert against(CONNACK_RECEIVE_MAXIMUM_2, scenario) == [[0, 1], [2, 3], [4]]


def test_the_brokers_keep_alive_replaces_the_sites():
    async def scenario(connection, reader, writer):
        keeper = asyncio.create_task(connection.keep())
        kind, _ = await packet(reader)
        keeper.cancel()
        return kind

    assert against(CONNACK_KEEP_ALIVE_1_S, scenario, keepalive=3600) == PINGREQ


def test_a_message_carries_its_expiry():
    async def scenario(connection, reader, writer):
        connection.publish("t", b"x", retain=True, expiry=180)
        connection.flush()
        return await packet(reader)

    assert against(CONNACK_RECEIVE_MAXIMUM_2, scenario) == (
        0x31,
        bytes.fromhex("0001 74 05 02 000000B4 78"),
    )


def test_the_brokers_reason_for_hanging_up_is_passed_on():
    async def scenario(connection, reader, writer):
        writer.write(DISCONNECT_SESSION_TAKEN_OVER)
        await connection.keep()

    with pytest.raises(
        ConnectionLost, match="the broker closed the connection: session taken over"
    ):
        against(CONNACK_RECEIVE_MAXIMUM_2, scenario)


def test_a_hang_up_after_a_refusal_is_put_down_to_it():
    async def scenario(connection, reader, writer):
        connection.publish_qos1("t", b"")
        connection.flush()
        _, body = await packet(reader)
        writer.write(b"\x40\x03" + body[3:5] + b"\x87")
        writer.close()
        await connection.keep()

    with pytest.raises(ConnectionLost, match="after refusing t: check its access rules"):
        against(CONNACK_RECEIVE_MAXIMUM_2, scenario)


@pytest.mark.parametrize("version", ["3.1.1", 5])
def test_a_broker_without_the_version_points_to_the_setting(version):
    with pytest.raises(ConnectionLost, match=r"mqtt\.version"):
        against(bytes.fromhex("20 02 00 01"), None, version)


def test_a_websocket_ping_is_answered_as_servers_demand():
    serve = pytest.importorskip("websockets.asyncio.server").serve

    async def main():
        port, pinged = free_port(), asyncio.get_running_loop().create_future()

        async def broker(socket):
            await socket.recv()
            await socket.send(CONNACK)
            pinged.set_result((socket.request.path, await socket.ping()))
            await socket.wait_closed()

        settings = MqttSettings(
            url=BrokerUrl.parse(f"ws://127.0.0.1:{port}/plant"), version="3.1.1"
        )
        async with (
            asyncio.timeout(PATIENCE_S),
            serve(broker, "127.0.0.1", port, subprotocols=["mqtt"]),
            connect(settings, "test", None, print),
        ):
            path, pong = await pinged
            await pong
            return path

    assert run_fast(main) == "/plant"
