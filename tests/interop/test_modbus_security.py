"""Who may read and write over Modbus, with TLS and without."""

import shutil
import ssl
import struct
import subprocess
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest
from pymodbus.client import ModbusTlsClient

from bridge.outputs.common.tls_server import MAX_HANDSHAKES
from tests.support.access_rules import (
    FURNACE,
    POWER,
    POWER_REGISTER,
    dial,
    is_closed_by_peer,
    reaching_the_node,
)
from tests.support.bridge_fixture import Plant
from tests.support.certificates import Authority
from tests.support.modbus import Master, code_of, frame, mbpoll
from tests.support.peers import need
from tests.support.waiting import free_port, until

READER, WRITER, TLS_WRITER, STRANGER = "127.0.0.1", "127.0.0.2", "127.0.0.3", "127.9.0.1"
MAX_CONNECTIONS = 8
WATER = """
water:
  protocol: spiral
  baud: 9600
  key_up: 20ms
  rest: 20ms
  timeout: 10s
  dialect:
    parity: even
    address_digits: 2
    central: 0
    checksum_digits: 2
    analog_request: A
    analog_reply: A{samples}
    digital_request: D
    digital_reply: D{ports}
    relay_write: R{port}{on}{off}
  devices:
    tank:
      address: 1
      unit_id: 1
      poll: 1s
      stale_after: 1m
      points:
        running: {source: input.A.0, bit: 0}
        pump: {source: relay.A.0, writable: true, bit: 1}
        valve: {source: relay.A.1, writable: true, bit: 2}
        lamp: {source: relay.A.2, writable: true, bit: 3}
"""
READ = struct.pack(">BHH", 3, 0x4000, 1)
WRITES = {
    5: struct.pack(">BHH", 5, 1, 0xFF00),
    6: struct.pack(">BHH", 6, POWER_REGISTER, 6),
    15: struct.pack(">BHHBB", 15, 2, 1, 1, 1),
    16: struct.pack(">BHHBH", 16, POWER_REGISTER, 1, 2, 16),
    23: struct.pack(">BHHHHBH", 23, 0x4000, 1, POWER_REGISTER, 1, 2, 23),
}


class SecureMaster(Master):
    def __init__(self, port, context, source=READER, name="127.0.0.1"):
        self.socket = context.wrap_socket(dial(port, source), server_hostname=name)
        self._replies = self.socket.makefile("rb")


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    directory = tmp_path_factory.mktemp("pki")
    ca, other = Authority(directory, "plant-ca"), Authority(directory, "other-ca")
    return SimpleNamespace(ca=ca, other=other, bridge=ca.issue("bridge"), scada=ca.issue("scada-1"))


@pytest.fixture(scope="module")
def plant(tmp_path_factory, pki):
    directory, port = tmp_path_factory.mktemp("plant"), free_port()
    shutil.copy(pki.ca.cert, directory / "clients.pem")
    tls = {"listen": f"127.0.0.1:{port}", "ca_file": "clients.pem", "allow_write": [TLS_WRITER]}
    modbus = {
        "allow_read": ["127.0.0.0/16"],
        "allow_write": [WRITER],
        "max_connections": MAX_CONNECTIONS,
        "tls": tls | pki.bridge.keys,
    }
    with Plant(directory, FURNACE + WATER, modbus=modbus, mqtt=None) as running:
        running.tls_port = port
        until(lambda: running.metric("device_up") == 2)
        yield running


def sent_during(plant, action):
    def write(value):
        with Master(plant.modbus_port, WRITER) as master:
            master.write(1, POWER_REGISTER, "H", value)

    return reaching_the_node(plant, action, write)


@contextmanager
def reloaded(plant, block, **changes):
    before = dict(block)
    block.update(changes)
    try:
        yield plant.reload()
    finally:
        block.clear()
        block.update(before)
        plant.reload()


def test_a_client_outside_allow_write_reads_and_cannot_write_by_any_function(plant):
    start, codes = len(plant.bridge.lines), {}

    def try_everything():
        for function in set(range(256)) - {1, 2, 3, 4}:
            for unit in (0, 1, 255):
                for pdu in WRITES.values():
                    code = code_of(master.ask, unit, bytes([function]) + pdu[1:])
                    codes.setdefault(code, set()).add(function)

    with Master(plant.modbus_port, READER) as master:
        assert sent_during(plant, try_everything) == []
        assert all(master.ask(1, struct.pack(">BHH", f, 0, 1))[0] == f for f in (1, 2, 3, 4))

    assert codes.keys() == {1, 3}
    assert codes[3] == {17}  # It only reads, and takes no data.
    line = plant.bridge.wait_for(f"audit: {POWER} = 16 by modbus {READER}:", start)
    assert line.endswith("rejected: the client is not in allow_write")
    water = plant.simulators["water"]
    with Master(plant.modbus_port, WRITER) as master:
        master.write_bits(1, 3, True)
        water.wait_for("relay A.2 = on")
        assert water.text.count("= on") == 1

        # The very same requests do work for a client that may write.
        sent = sent_during(plant, lambda: [master.ask(1, pdu) for pdu in WRITES.values()])
        assert sent == ["das: dac = 6", "das: dac = 16", "das: dac = 23"]
        water.wait_for("relay A.0 = on")
        water.wait_for("relay A.1 = on")


def test_mbpoll_outside_allow_write_is_told_so(plant):
    assert mbpoll(plant.modbus_port, 1, 0x4000) == [1]
    with pytest.raises(OSError, match="Illegal function"):
        mbpoll(plant.modbus_port, 1, POWER_REGISTER, "4", 7)


def test_a_client_on_neither_list_is_closed_and_logged_once_a_minute(plant):
    for port in (plant.modbus_port, plant.tls_port) * 20:
        with dial(port, STRANGER) as connection:
            assert is_closed_by_peer(connection)
    with dial(plant.modbus_port, "127.9.0.2"):
        plant.bridge.wait_for("127.9.0.2: it is in neither allow_read nor allow_write")

    assert plant.bridge.text.count(f"{STRANGER}: it is in neither") in (1, 2)  # a minute may end


def test_a_reload_changes_the_rights_of_open_connections(plant):
    with Master(plant.modbus_port, WRITER) as writer, Master(plant.modbus_port, READER) as reader:
        writer.write(1, POWER_REGISTER, "H", 1)
        reader.ask(1, READ)
        with reloaded(plant, plant.blocks["modbus"], allow_write=[], allow_read=[WRITER]):
            assert code_of(writer.write, 1, POWER_REGISTER, "H", 2) == 1
            assert is_closed_by_peer(reader.socket)


def test_a_reload_takes_tls_rights_and_another_authority(plant, pki):
    tls = plant.blocks["modbus"]["tls"]
    master = SecureMaster(plant.tls_port, pki.ca.client(pki.scada), TLS_WRITER)
    with master, reloaded(plant, tls, allow_write=[]):
        assert code_of(master.write, 1, POWER_REGISTER, "H", 2) == 1
    with reloaded(plant, tls, ca_file=str(pki.other.cert)):
        with SecureMaster(plant.tls_port, pki.ca.client(pki.other.issue("new"))) as newcomer:
            newcomer.ask(1, READ)
        with pytest.raises(OSError), SecureMaster(plant.tls_port, pki.ca.client(pki.scada)) as old:  # noqa: PT011
            old.ask(1, READ)


def test_a_host_that_fills_the_table_displaces_only_itself(plant):
    with Master(plant.modbus_port, WRITER) as scada, ExitStack() as stack:
        scada.ask(1, READ)
        crowd = []
        for _ in range(3 * MAX_CONNECTIONS):
            crowd.append(stack.enter_context(Master(plant.modbus_port, "127.0.1.1")))
            crowd[-1].ask(1, READ)

        assert is_closed_by_peer(crowd[0].socket)
        assert scada.read(1, 0x4000) == 1
        assert plant.metric("modbus_connections") == MAX_CONNECTIONS


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_the_right_certificate_gets_in_and_is_named_in_the_audit_line(plant, pki, version):
    with SecureMaster(plant.tls_port, pki.ca.client(pki.scada, version), TLS_WRITER) as master:
        master.write(1, POWER_REGISTER, "H", version)
        assert master.read(1, POWER_REGISTER) == version

    plant.simulators["furnace"].wait_for(f"das: dac = {version.value}")
    line = plant.bridge.wait_for(f"audit: {POWER} = {version.value} by modbus {TLS_WRITER}:")
    assert line.endswith(' "scada-1": confirmed')


@pytest.mark.parametrize(
    ("name", "shown"), [(None, '"hmi.plant.test"'), ('Süd": x\ny', r'"Süd\": x\ny"')]
)
def test_a_certificates_name_stays_text(plant, pki, name, shown):
    context = pki.ca.client(pki.ca.issue(name, "DNS:hmi.plant.test"))
    with SecureMaster(plant.tls_port, context, TLS_WRITER) as master:
        master.write(1, POWER_REGISTER, "H", 9)

    assert plant.bridge.wait_for(f" {shown}: confirmed")


def test_each_port_has_its_own_writers(plant, pki):
    with SecureMaster(plant.tls_port, pki.ca.client(pki.scada), WRITER) as secure:
        assert code_of(secure.write, 1, POWER_REGISTER, "H", 2) == 1
    with Master(plant.modbus_port, TLS_WRITER) as plain:
        assert code_of(plain.write, 1, POWER_REGISTER, "H", 2) == 1


def test_pipelined_requests_over_tls_are_all_answered_in_order(plant, pki):
    write = frame(1, WRITES[6], 0)
    with SecureMaster(plant.tls_port, pki.ca.client(pki.scada), TLS_WRITER) as master:
        master.socket.sendall(write + b"".join(frame(1, READ, n) for n in range(1, 3000)))

        assert [master.receive()[0] for _ in range(3000)] == list(range(3000))


def test_pymodbus_reads_over_tls(plant, pki):

    context = pki.ca.client(pki.scada)
    context.check_hostname = False  # pymodbus passes no name to check
    with ModbusTlsClient("127.0.0.1", port=plant.tls_port, sslctx=context, timeout=30) as client:
        assert client.read_holding_registers(0x4000, device_id=1).registers == [1]


@pytest.mark.parametrize("version", [2, 3], ids=["1.2", "1.3"])
@pytest.mark.parametrize(
    ("case", "told", "logged"),
    [
        (1, "ALERT", "the client sent no certificate"),
        (2, "UNKNOWN_CA", "the client's certificate is from a CA that is not trusted"),
        (3, "CERTIFICATE_EXPIRED", "(certificate has expired)"),
        (4, "issuer|self.signed", "the bridge's certificate: it does not know the CA"),
        (5, "Hostname mismatch", "the bridge's certificate: is it for another host name?"),
    ],
    ids=["no certificate", "wrong CA", "expired", "client has wrong CA", "wrong host name"],
)
def test_a_wrong_client_is_refused_and_both_sides_learn_why(
    plant, pki, case, told, logged, version
):
    issue = {1: lambda: None, 2: lambda: pki.other.issue("x"), 3: lambda: pki.ca.issue("x", days=0)}
    identity = issue[case]() if case in issue else pki.scada
    context = (pki.other if case == 4 else pki.ca).client(identity, ssl.TLSVersion(0x301 + version))
    source, name = f"127.0.{version}.{case}", "other.test" if case == 5 else "127.0.0.1"

    with (
        pytest.raises(ssl.SSLError, match=told),
        SecureMaster(plant.tls_port, context, source, name) as master,
    ):
        master.receive()

    assert logged in plant.bridge.wait_for(f"modbus: {source}: the TLS handshake failed: ")


def test_plain_modbus_on_the_tls_port_writes_nothing(plant):
    def write():
        with Master(plant.tls_port, TLS_WRITER) as master, pytest.raises(ConnectionError):
            master.ask(1, WRITES[6])

    assert sent_during(plant, write) == []
    plant.bridge.wait_for(f"{TLS_WRITER}: the TLS handshake failed: the client does not speak TLS")


def test_tls_1_1_is_refused(plant):
    command = [need("openssl"), "s_client", "-connect", f"127.0.0.1:{plant.tls_port}", "-tls1_1"]
    command += ["-cipher", "DEFAULT@SECLEVEL=0"]

    done = subprocess.run(command, input="", capture_output=True, text=True, timeout=60)

    assert "alert protocol version" in done.stderr
    plant.bridge.wait_for("the bridge needs 1.2 or later")


def test_unfinished_handshakes_keep_nobody_out(plant, pki):
    context = pki.ca.client(pki.scada)
    with SecureMaster(plant.tls_port, context) as early, ExitStack() as stack:
        for _ in range(2 * MAX_HANDSHAKES):
            stack.enter_context(dial(plant.tls_port, "127.0.1.2"))
        plant.bridge.wait_for("127.0.1.2: the TLS handshake failed: it is the oldest of 64")

        with SecureMaster(plant.tls_port, context) as late:
            assert early.read(1, 0x4000) == late.read(1, 0x4000) == 1


def test_a_new_ca_file_is_taken_while_running_and_a_broken_one_is_not(plant, pki):
    file, newcomer = plant.directory / "clients.pem", pki.ca.client(pki.other.issue("newcomer"))

    def gets_in(context):
        with SecureMaster(plant.tls_port, context, "127.0.1.3") as master:
            return master.read(1, 0x4000)

    file.write_text("half a file")
    plant.bridge.wait_for("clients.pem holds no certificate in PEM form; going on")
    assert gets_in(pki.ca.client(pki.scada))

    file.write_text(pki.ca.cert.read_text() + pki.other.cert.read_text())
    assert until(lambda: gets_in(newcomer))

    start = len(plant.bridge.lines)
    shutil.copy(pki.ca.cert, file)
    plant.bridge.wait_for("clients.pem again", start)
    with pytest.raises(OSError, match=r"UNKNOWN_CA|EOF|reset|pipe|closed"):
        gets_in(newcomer)


def test_tls_takes_the_place_of_the_plain_port_and_read_only_binds_it_too(tmp_path, pki):
    tls = pki.bridge.keys | {"ca_file": str(pki.ca.cert)}
    site = Plant(tmp_path, FURNACE, modbus={"tls": tls}, mqtt=None, top={"read_only": True})
    with site as plant:
        until(lambda: plant.metric("device_up") == 1)
        with Master(plant.modbus_port) as plain, pytest.raises(ConnectionError):
            plain.ask(1, READ)
        with SecureMaster(plant.modbus_port, pki.ca.client(pki.scada)) as master:
            assert master.read(1, 0x4000) == 1
            assert code_of(master.write, 1, POWER_REGISTER, "H", 5) == 2
            plant.bridge.wait_for("rejected: the bus is read-only")
            with dial(plant.modbus_port):
                assert plant.bridge.stop() == 0

        assert plant.bridge.text.count("modbus: listening on") == 1
        assert "dac = " not in plant.simulators["furnace"].text
