"""`sent` means that it left the host, and `failed` that it never will, on real TCP connections."""

import socket
import threading
import time
from contextlib import suppress
from types import SimpleNamespace

import anyio
import pytest
import serial
from serial.rfc2217 import PortManager

from adapters.kit import LineSettings, PortError, open_line, run_precise
from adapters.kit.testing import Recorder
from bridge.model import Host, Outcome, Write
from tests.adapters.kit.meters import MeterAdapter, bench_of, bus_of, meter
from tests.support.network import drop_packets
from tests.support.waiting import until

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")


class SerialServer:
    """Takes one connection on loopback, and keeps what would have gone to its serial port."""

    def __init__(self, scheme):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"{scheme}://127.0.0.1:{self._listener.getsockname()[1]}"
        self.received = b""
        self.connection = None
        self.port = serial.serial_for_url("loop://")
        self.thread = threading.Thread(target=self._serve, args=[scheme], daemon=True)
        self.thread.start()

    def _serve(self, scheme):
        with self._listener:
            self.connection, _ = self._listener.accept()
        telnet = None
        if scheme == "rfc2217":
            telnet = PortManager(self.port, SimpleNamespace(write=self.connection.sendall))
        with self.connection, suppress(ConnectionError):
            while data := self.connection.recv(4096):
                self.received += b"".join(telnet.filter(data)) if telnet else data

    def pull_cable(self):
        until(lambda: self.connection)
        drop_packets([self.connection], True)

    def put_cable_back(self):
        drop_packets([self.connection], False)

    def has_been_reset(self):
        """A byte to a client that has reset the connection gets another reset, which ends it."""
        self.put_cable_back()
        self.connection.send(b"?")
        self.thread.join(30)
        return not self.thread.is_alive()


@pytest.fixture(params=["socket", "rfc2217"])
def server(request):
    return SerialServer(request.param)


def write_through_careless_driver(server, outcome, cable_out):
    """Returns the outcome that the core got, and whether the connection was gone by then."""

    async def main():
        core, seen = Recorder(), []

        def take(message):
            core.take(message)
            if core.results and not seen:  # The event loop stands still meanwhile.
                seen.append(cable_out and server.has_been_reset())
                # The test ends with a reset, which could cut the server's read short.
                until(lambda: cable_out or b"1=5\n" in server.received)

        host = Host(take, notes={}, directory=None, read_only=False)
        bus = bus_of(meter(1, a=1000.0), port=server.url)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(MeterAdapter().run, bus, host)
            with anyio.fail_after(60):
                while core.link_errors.total() < 3:
                    await core.changed.wait()
                if cable_out:
                    server.pull_cable()
                host.deliver(Write(1, "m1", {"outcome": outcome}, host.now() + 30))
                while not seen:
                    await core.changed.wait()
            tasks.cancel_scope.cancel()
        return core.results[1][0], seen[0]

    return run_precise(main)


@pytest.mark.parametrize("outcome", ["sent", "failed"])
def test_with_the_cable_out_the_connection_is_reset_before_the_write_fails(server, outcome):
    assert write_through_careless_driver(server, outcome, True) == (Outcome.FAILED, True)
    assert b"=" not in server.received


def test_a_write_that_the_server_has_acknowledged_is_sent(server):
    assert write_through_careless_driver(server, "sent", False) == (Outcome.SENT, False)
    assert b"1=5\n" in server.received


def on_line(server, scenario, **settings):
    async def main():
        async with open_line(LineSettings(port=server.url, baud=9600, **settings)) as line:
            with anyio.fail_after(60):
                await scenario(line)

    run_precise(main)


def test_a_write_is_withdrawn_even_while_the_adapter_is_frozen(server):
    async def scenario(line):
        server.pull_cable()
        await line.write(b"on", line.now() + 0.2)
        time.sleep(1.2)  # noqa: ASYNC251 - This is the freeze.
        server.put_cable_back()
        time.sleep(1.0)  # noqa: ASYNC251 - TCP would have tried again by now.

    on_line(server, scenario)
    assert server.received == b""


def test_a_write_is_withdrawn_at_its_deadline_although_more_was_written_since(server):
    async def scenario(line):
        server.pull_cable()
        await line.write(b"on", line.now() + 0.2)
        await line.write(b"poll")
        await line.lost()

    with pytest.raises(PortError, match="did not acknowledge"):
        on_line(server, scenario, latency=1000.0)
    assert server.has_been_reset()
    assert server.received == b""


def test_a_cancelled_driver_leaves_nothing_behind(server):
    async def scenario(line):
        server.pull_cable()
        await line.write(b"on")
        with anyio.move_on_after(0.1) as waiting:
            await line.drain()
        assert waiting.cancelled_caught

    on_line(server, scenario, latency=1000.0)
    assert server.has_been_reset()
    assert server.received == b""


def test_a_short_outage_only_delays_the_drain(server):
    async def scenario(line):
        server.pull_cable()
        await line.write(b"on")
        server.put_cable_back()
        await line.drain()
        assert until(lambda: server.received) == b"on"

    on_line(server, scenario, latency=1000.0)


def test_rfc2217_carries_the_format_and_the_signals_and_drops_rts_on_closing():
    server = SerialServer("rfc2217")

    async def scenario(line):
        assert (server.port.stopbits, server.port.dtr, server.port.rts) == (2, False, False)
        line.set_rts(True)
        until(lambda: server.port.rts)

    on_line(server, scenario, stop_bits=2, dtr=False, rts=False)
    until(lambda: not server.port.rts)


def test_sent_waits_for_the_last_bit_of_a_local_port():
    async def scenario(bench):
        await anyio.sleep(0.5)
        began = bench.now()
        assert (await bench.write("m1", {"outcome": "sent"})).outcome is Outcome.SENT
        assert bench.now() - began >= 4 * 10 / 1200

    bench_of(baud=1200).run(scenario)


def test_a_write_that_the_unplugged_port_cut_short_is_not_sent():
    async def scenario(bench):
        await anyio.sleep(0.5)
        bench.host.deliver(Write(9, "m1", {"outcome": "sent"}, bench.now() + 5))
        await anyio.sleep(0.01)
        bench.unplug()
        await anyio.sleep(0.01)
        assert bench.core.results[9][0] is Outcome.FAILED

    bench_of(baud=1200).run(scenario)


def test_outcomes_keep_their_order_while_one_is_held():
    async def scenario(bench):
        await anyio.sleep(0.5)
        bench.cut()
        for number, outcome in enumerate(("sent", "confirmed")):
            bench.host.deliver(Write(number, "m1", {"outcome": outcome}, bench.now() + 5))
        await anyio.sleep(0.3)
        assert not bench.core.results
        bench.mend()
        await anyio.sleep(0.1)
        assert [each[0] for each in bench.core.results.values()] == ["sent", "confirmed"]

    bench_of(port="socket").run(scenario)


def test_polls_that_the_network_held_are_not_delivered_in_a_heap():
    async def scenario(bench):
        await anyio.sleep(0.5)
        bench.cut()
        await bench.until(lambda: not bench.core.port_up, 2)
        heard = len(bench.simulator.heard)
        bench.mend()
        await anyio.sleep(0.1)
        assert len(bench.simulator.heard) == heard

    bench_of(port="socket").run(scenario)
