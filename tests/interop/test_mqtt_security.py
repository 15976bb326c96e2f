"""TLS, logins, WebSockets and MQTT 5, against Mosquitto."""

import asyncio
import json
import signal
import subprocess
from types import SimpleNamespace

import pytest

from bridge.config.load import load_site
from bridge.outputs.common.broker.connecting import connect
from bridge.outputs.common.broker.connection import WINDOW, ConnectionLost
from bridge.service.service import run_fast
from tests.support.certificates import Authority
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.peers import need
from tests.support.processes import FIELDBRIDGE, Process
from tests.support.waiting import PATIENCE_S, accepts, free_port, until

PASSWORD, GUESS = "pässword of this test", "a-wrong-guess"
LARGEST_PACKET = 100_000


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    folder = tmp_path_factory.mktemp("broker")
    ca, other = Authority(folder, "plant-ca"), Authority(folder, "other-ca")
    (folder / "passwords").write_text(f"bridge:{PASSWORD}\nguest:{PASSWORD}\n")
    subprocess.run([need("mosquitto_passwd"), "-U", folder / "passwords"], check=True)
    (folder / "rules").write_text(
        "topic readwrite #\nuser bridge\ntopic readwrite #\nuser guest\ntopic readwrite open/#\n"
    )

    def tls(identity):
        return f"cafile {ca.cert}\ncertfile {identity.cert}\nkeyfile {identity.key}\n"

    right, demanding = tls(ca.issue("broker")), "require_certificate true\n"
    websockets = "protocol websockets\nsocket_domain ipv4\n"
    listeners = {
        "mutual": ("mqtts", right + demanding),
        "misnamed": ("mqtts", tls(ca.issue("broker", "DNS:other.test"))),
        "expired": ("mqtts", tls(ca.issue("broker", days=0))),
        "ws": ("ws", websockets),
        "wss": ("wss", websockets + right),
    }
    config = f"password_file {folder}/passwords\nacl_file {folder}/rules\n"
    config += f"max_packet_size {LARGEST_PACKET}\n"
    ports = {name: free_port() for name in listeners}
    config += "".join(f"listener {ports[n]} 127.0.0.1\n{own}" for n, (_, own) in listeners.items())
    broker = Mosquitto(folder, config)
    try:
        until(lambda: all(map(accepts, ports.values())))
        urls = {name: f"{listeners[name][0]}://127.0.0.1:{port}" for name, port in ports.items()}
        yield SimpleNamespace(
            ca=ca,
            other=other,
            broker=broker,
            urls=urls | {"plain": f"mqtt://127.0.0.1:{broker.port}"},
            trust={"ca_file": str(ca.cert)},
            identity=ca.issue("bridge").keys,
        )
    finally:
        broker.stop()


def right_settings(world, listener="mutual"):
    block = {"url": world.urls[listener], "username": "bridge", "password": PASSWORD}
    secure = listener not in ("plain", "ws")
    return block | ({"tls": world.trust | world.identity} if secure else {})


def write_site(folder, block, name="test"):
    device = {"address": 5, "profile": "pbus/furnace-das"}
    bus = {"protocol": "pbus", "port": "absent.port", "devices": {"das": device}}
    site = {"version": 1, "name": name, "mqtt": block, "buses": {"furnace": bus}}
    (folder / "site.yaml").write_text(json.dumps(site))
    return folder / "site.yaml"


def converse(folder, block, scenario):
    """Run `scenario(connection, messages)` on a connection with these settings."""
    settings = load_site(write_site(folder, block)).outputs["mqtt"]

    async def main():
        messages = asyncio.Queue()
        async with (
            asyncio.timeout(PATIENCE_S),
            connect(settings, "test", None, messages.put_nowait) as connection,
        ):
            return await scenario(connection, messages)

    return run_fast(main)


async def echo(connection, messages):
    connection.subscribe("echo")
    connection.publish_qos1("echo", b"hello")
    await connection.drain()
    return (await messages.get()).payload


@pytest.mark.parametrize("version", ["3.1.1", 5])
@pytest.mark.parametrize("listener", ["plain", "mutual", "ws", "wss"])
def test_the_right_client_gets_in(world, tmp_path, listener, version):
    block = right_settings(world, listener) | {"version": version}

    assert converse(tmp_path, block, echo) == b"hello"


def another_scheme(world, listener, scheme):
    return scheme + world.urls[listener][world.urls[listener].index(":") :]


MISTAKES = {
    "wrong CA": (
        lambda w: {"tls": w.identity | {"ca_file": str(w.other.cert)}},
        "the broker's certificate is from a CA that is not trusted",
    ),
    "wrong host name": (
        lambda w: {"url": w.urls["misnamed"]},
        "the broker's certificate is for another host name",
    ),
    "missing certificate": (lambda w: {"tls": w.trust}, "the broker wants a client certificate"),
    "bad password": (lambda w: {"password": GUESS}, "check username and password"),
    "no ca_file": (lambda w: {"tls": None}, "from a CA that is not trusted: see tls.ca_file"),
    "no ca_file for wss": (lambda w: {"url": w.urls["wss"], "tls": None}, "CA that is not trusted"),
    "expired broker": (lambda w: {"url": w.urls["expired"]}, "certificate has expired"),
    "foreign certificate": (
        lambda w: {"tls": w.trust | w.other.issue("bridge").keys},
        "the broker does not accept the bridge's certificate: it does not know the CA",
    ),
    "expired certificate": (
        lambda w: {"tls": w.trust | w.ca.issue("bridge", days=0).keys},
        "the broker does not accept the bridge's certificate: it has expired",
    ),
    "TLS to a plain port": (
        lambda w: {"url": another_scheme(w, "plain", "mqtts")},
        "the broker hung up during the handshake: is its port for TLS?",
    ),
    "plain to a TLS port": (
        lambda w: {"url": another_scheme(w, "mutual", "mqtt"), "tls": None},
        "check the url's scheme",
    ),
    "no WebSocket": (
        lambda w: {"url": another_scheme(w, "plain", "ws"), "tls": None},
        "the broker offers no WebSocket at /mqtt",
    ),
}


@pytest.mark.parametrize("version", ["3.1.1", 5])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_wrong_client_learns_the_cause(world, tmp_path, mistake, version):
    change, cause = MISTAKES[mistake]

    with pytest.raises(ConnectionLost) as caught:
        converse(tmp_path, right_settings(world) | change(world) | {"version": version}, echo)

    assert cause in str(caught.value)


@pytest.mark.parametrize("mistake", ["wrong CA", "wrong host name", "missing certificate"])
def test_the_bridge_logs_why_tls_fails(world, tmp_path, mistake):
    change, cause = MISTAKES[mistake]
    site = write_site(tmp_path, right_settings(world) | change(world))

    with Process(*FIELDBRIDGE, "run", site) as bridge:
        assert cause in bridge.wait_for("mqtt: cannot connect to mqtts://127.0.0.1:")

    assert "connected to" not in bridge.text


def test_a_bad_password_is_logged_once_and_a_mended_file_gets_the_bridge_in(world, tmp_path):
    (tmp_path / "password").write_text(GUESS)
    block = right_settings(world) | {"password": None, "password_file": "password"}
    site = write_site(tmp_path, block, "mended")
    listener = Subscriber(world.broker.port, "fieldbridge/mended/#")

    def refusals():
        return world.broker.process.text.count("not authorised")

    earlier = refusals()
    with Process(*FIELDBRIDGE, "run", site, "--log-level", "debug") as bridge:
        until(lambda: refusals() >= earlier + 3)
        (tmp_path / "next").write_text(PASSWORD + "\r\n")
        (tmp_path / "next").replace(tmp_path / "password")
        until(lambda: listener.latest["fieldbridge/mended/status"] == "online")
    listener.close()

    assert bridge.text.count("not authorized: check username and password") == 1
    for secret in (PASSWORD, GUESS):
        assert secret not in bridge.text + str(listener.messages)


def test_mqtt_5_tells_of_a_message_that_the_broker_refuses(world, tmp_path, caplog):
    async def scenario(connection, messages):
        messages = [("open/a", b"1")] * 30 + [("open/a", bytes(LARGEST_PACKET)), ("closed/a", b"1")]
        verdicts = [connection.publish_qos1(*message) for message in messages]
        connection.flush()
        return await asyncio.gather(*verdicts)

    block = right_settings(world) | {"version": 5, "username": "guest"}

    verdicts = converse(tmp_path, block, scenario)

    assert verdicts == [None] * 30 + ["packet too large", "not authorized"]
    assert caplog.messages == [
        f"open/a: the broker takes at most {LARGEST_PACKET} bytes",
        "closed/a: the broker refuses a message: not authorized",
    ]


@pytest.mark.parametrize("listener", ["mutual", "ws", "wss"])
def test_no_message_is_lost_or_garbled_when_the_broker_falls_behind(world, tmp_path, listener):
    payloads = [f"{number:04}".encode() * 1000 for number in range(WINDOW)]
    heard = Subscriber(world.broker.port, "burst")

    async def scenario(connection, messages):
        world.broker.process.send_signal(signal.SIGSTOP)
        try:
            for payload in payloads:
                connection.publish("burst", payload)
            connection.flush()
        finally:
            world.broker.process.send_signal(signal.SIGCONT)
        await connection.drain()
        return await echo(connection, messages)

    try:
        converse(tmp_path, right_settings(world, listener), scenario)
        until(lambda: len(heard.messages) >= WINDOW)
    finally:
        heard.close()

    assert [text.encode() for _, text, _ in heard.messages] == payloads
