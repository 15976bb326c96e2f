import asyncio
import json
import os
import signal
import tty
from contextlib import closing, contextmanager

import anyio
import msgspec
import pytest

from bridge.config.load import load_site
from bridge.core.core import Core
from bridge.model import clock, messages
from bridge.service import control, control_socket
from bridge.service.operations import tracing
from tests.support.commissioning import readings_in, replayed, write_site
from tests.support.processes import FIELDBRIDGE, Process, fieldbridge
from tests.support.waiting import PATIENCE_S, until


async def soon(condition):
    with anyio.fail_after(PATIENCE_S):
        while not condition():  # noqa: ASYNC110
            await anyio.sleep(0.01)


def with_a_client(tmp_path, scenario):
    """A core whose bus does not run, and a client that reads only when the scenario does."""

    async def main():
        with closing(Core(load_site(write_site(tmp_path, "pbus")), False)) as core:
            async with control.serving(core):
                with control_socket.short_path(core.directory) as path:
                    reader, writer = await asyncio.open_unix_connection(path, limit=1 << 20)
                writer.transport.pause_reading()
                writer.write(b'{"do": "trace", "bus": null}\n')
                supervisor = core.supervisors["pbus"]
                await soon(lambda: supervisor._tracers)
                await scenario(core, supervisor, reader, writer)
                writer.close()

    anyio.run(main)


async def flood(supervisor, count):
    for start in range(0, count, 500):
        numbers = range(start, start + 500)
        supervisor.receive([messages.Traffic(clock.now(), "rx", n.to_bytes(100)) for n in numbers])
        await anyio.sleep(0.002)


def test_a_client_that_does_not_read_loses_traffic_and_is_told_where_and_how_much(tmp_path):
    async def scenario(core, supervisor, reader, writer):
        await flood(supervisor, 30_000)
        writer.transport.resume_reading()
        expected = delivered = 0
        while expected < 30_000:
            line = await reader.readline()
            for record in json.loads(line.strip() or "{}").get("records", ()):
                if "dropped" in record:
                    expected += record["dropped"] // 100
                else:
                    assert int.from_bytes(bytes.fromhex(record["rx"])) == expected
                    expected, delivered = expected + 1, delivered + 1
        assert expected == 30_000
        assert 0 < delivered * 100 < 2 * tracing.MAX_BACKLOG_BYTES

    with_a_client(tmp_path, scenario)


@pytest.mark.parametrize("traffic", [0, 10_000], ids=["on a quiet bus", "when stuck"])
def test_the_tracer_is_let_go_when_its_client_leaves(tmp_path, traffic):
    async def scenario(core, supervisor, reader, writer):
        await flood(supervisor, traffic)
        observers = len(core.table.observers)
        writer.transport.abort()
        await soon(lambda: not supervisor._tracers and len(core.table.observers) == observers - 1)

    with_a_client(tmp_path, scenario)


def test_a_reload_of_the_bus_lets_go_of_the_tracer_even_if_its_client_is_stuck(tmp_path):
    async def scenario(core, supervisor, reader, writer):
        await flood(supervisor, 10_000)
        async with core.running():
            await core.replan(core.plan)
            assert supervisor._tracers
            await core.replan(msgspec.structs.replace(core.plan, buses=()))
            assert not supervisor._tracers
        writer.transport.resume_reading()
        last = (await reader.read()).split(b"\n")[-2]
        assert json.loads(last) == {"ended": "a reload has changed bus pbus"}

    with_a_client(tmp_path, scenario)


@contextmanager
def free_port_of(site, protocol):
    """The far end of the bus's port."""
    near, far = os.openpty()
    tty.setraw(far)
    os.set_blocking(near, False)
    (site.parent / f"{protocol}.port").symlink_to(os.ttyname(far))
    with open(near, "r+b", buffering=0) as end, open(far, "rb"):
        yield end


def say_until_shown(end, data, trace, text):
    """Opening a port empties it, so what is said too early is lost."""

    def shown():
        return text in trace.text or not end.write(bytes.fromhex(data))

    until(shown, text)


def test_a_free_port_is_only_listened_to_and_a_killed_trace_leaves_its_capture(tmp_path):
    site, capture = write_site(tmp_path, "pbus"), tmp_path / "capture.jsonl"
    with (
        free_port_of(site, "pbus") as end,
        Process(*FIELDBRIDGE, "trace", site, "--readings", "--save", capture) as trace,
    ):
        exchange = "50 10 a0  0c 60 00 00 00 00 00 00 3e 80 00 00 00 00 d6"
        say_until_shown(end, exchange, trace, "pbus/das/heater_voltage = 11.8 V")
        assert " rx 50 10 A0 " in trace.wait_for("node 5 GET")
        trace.stop(signal.SIGKILL)
        assert end.read() is None
    assert ("pbus/das/heater_voltage", 11.8) in readings_in(replayed(capture))


def test_an_overheard_password_is_neither_shown_nor_saved(tmp_path):
    site, capture = write_site(tmp_path, "pqm"), tmp_path / "capture.jsonl"
    with (
        free_port_of(site, "pqm") as end,
        Process(*FIELDBRIDGE, "trace", site, "--save", capture) as trace,
    ):
        trace.wait_for("only listens")
        for _ in range(30):
            end.write(bytes.fromhex("0008 0005 c0de f00d 0001"))
            try:
                until(lambda: "2A 2A 2A 2A" in trace.text, patience=2)
                break
            except AssertionError:
                continue  # the port was not open yet
        assert trace.stop(signal.SIGINT) == 0
    records = capture.read_text().split("\n", 1)[1]
    assert "00 08 00 05 2a 2a 2a 2a 00 01" in records
    assert "c0 de" not in records + trace.text.lower()
    assert json.loads(records.splitlines()[-1])["end"]


def test_a_trace_that_cannot_begin_leaves_no_file_and_replaces_none(tmp_path):
    site, capture = write_site(tmp_path, "pbus"), tmp_path / "capture.jsonl"
    done = fieldbridge("trace", site, "--save", capture)
    assert (done.returncode, capture.exists()) == (1, False)
    assert done.stderr.endswith("pbus.port does not exist\n")
    before = site.read_text()
    assert "never replaces a file" in fieldbridge("trace", site, "--save", site).stderr
    assert site.read_text() == before


def test_a_trace_says_so_when_the_bridge_stops_under_it(tmp_path):
    site = write_site(tmp_path, "pbus")
    with Process(*FIELDBRIDGE, "run", site, "--simulate") as bridge:
        bridge.wait_for("das is online")
        with Process(*FIELDBRIDGE, "trace", site) as trace:
            assert " tx 50 10 A0 " in trace.wait_for("node 5 GET")
            bridge.stop()
            trace.wait_for("ended early: the bridge has stopped")
            assert trace.popen.wait(PATIENCE_S) == 3
    assert "Traceback" not in bridge.text
