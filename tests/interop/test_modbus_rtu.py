"""mbpoll and pymodbus as RTU masters of a whole bridge, judged by what the node received."""

import re
import subprocess

import pytest
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from tests.support.bridge_fixture import Plant
from tests.support.peers import need
from tests.support.processes import Process
from tests.support.waiting import free_port, until

BUSES = """
furnace:
  protocol: pbus
  timeout: 500ms
  devices:
    das:
      address: 1
      unit_id: 1
      poll: 100ms
      points:
        level: {source: adc.0, register: 0}
        power: {source: dac, register: 2, type: uint16, writable: true}
"""


@pytest.fixture
def plant(tmp_path):
    ends = [f"pty,raw,echo=0,link={tmp_path / name}" for name in ("plc", "bridge")]
    with Process(need("socat"), *ends):
        until((tmp_path / "bridge").exists)
        port = free_port()
        serial = {"port": str(tmp_path / "bridge"), "allow_write": True, "reply_within": "10s"}
        rtu = [serial, {"listen": f"127.0.0.1:{port}", "reply_within": "10s"}]
        with Plant(tmp_path, BUSES, modbus={"rtu": rtu}) as running:
            running.plc, running.rtu_port = str(tmp_path / "plc"), port
            running.order("furnace", "adc das 0 1234")
            running.wait_for("furnace/das/level", value=1234)
            until(lambda: running.metric("modbus_rtu_port_up") == 1)
            yield running


def received(plant):
    return re.findall(r"das: dac = (\d+)", plant.simulators["furnace"].text)


def test_mbpoll_reads_and_writes(plant):
    def mbpoll(*arguments):
        command = [need("mbpoll"), "-m", "rtu", "-P", "none", "-1", "-0", "-B", "-o", "10"]
        return subprocess.check_output([*command, *arguments], text=True, timeout=60)

    assert re.search(r"\[0\]:\s+1234\b", mbpoll("-r", "0", "-t", "4:float", plant.plc))
    assert "Written 1 references" in mbpoll("-r", "2", plant.plc, "2222")
    assert until(lambda: received(plant)) == ["2222"]
    assert "Fieldbridge" in mbpoll("-u", plant.plc)


@pytest.mark.parametrize("carrier", ["serial", "tcp"])
def test_pymodbus_reads_and_writes(plant, carrier):
    if carrier == "serial":
        client = ModbusSerialClient(plant.plc, baudrate=19200, timeout=15)
    else:
        client = ModbusTcpClient(
            "127.0.0.1", port=plant.rtu_port, framer=FramerType.RTU, timeout=15
        )
    with client:
        assert client.read_input_registers(0, count=2).registers == [0x449A, 0x4000]
        assert not client.write_registers(2, [0x0120]).isError()
        assert not client.mask_write_register(address=2, and_mask=0xFFFE, or_mask=1).isError()
        assert client.write_register(2, 5000).exception_code == 3
    until(lambda: received(plant) == [str(0x0120), str(0x0121)])
