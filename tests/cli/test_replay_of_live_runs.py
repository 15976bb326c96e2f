"""A bridge runs all five protocols under `trace --save`, and `replay` must find its readings."""

import json
import re
import shutil
import signal
from collections import defaultdict
from contextlib import ExitStack, closing

import anyio
import pytest

from bridge.config.load import load_site
from bridge.config.planning import builtin_sources
from bridge.core.core import Core
from bridge.service import control
from tests.support.commissioning import BUSES, readings_in, replayed, write_site
from tests.support.processes import FIELDBRIDGE, Process

ROUNDS = 4
FIRST_POINTS = (
    "pbus/das/apparent_power",
    "tokenbus/hall/active_power",
    "spiral/well/tank_level",
    "serialpower/bed/north",
    "pqm/meter/voltage_a",
)
NEEDS_THE_WALL_CLOCK = "pqm/meter/clock_drift"
PER_SECOND = re.compile(r"tokenbus/hall/((re)?active_power|voltage)")
"""Counts divided by a measured time."""


def record_readings(table):
    """What each point shows after each reading, which an output could skip on a busy machine."""
    seen, report = defaultdict(list), table.report

    def spy(device, values, *more):
        report(device, values, *more)
        table.commit()
        sources = [source for source in values if not builtin_sources.is_builtin(source)]
        heard = [point for source in sources for point in device.by_source.get(source, ())]
        for point in heard:
            seen[point.path].append(point.reading)
        for point in {user for each in heard for user in each.dependents}:
            seen[point.path].append(point.reading)

    table.report = spy
    return seen


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    directory = tmp_path_factory.mktemp("live")
    site = write_site(directory, *BUSES)
    # A reply that a busy machine has held up past its time-out would be in the capture alone.
    settings = json.loads(site.read_text())
    for protocol in ("pbus", "spiral", "pqm"):
        settings["buses"][protocol]["timeout"] = "5s"
    site.write_text(json.dumps(settings))

    async def until(condition):
        with anyio.fail_after(120):
            while not condition():  # noqa: ASYNC110
                await anyio.sleep(0.05)

    async def main():
        with closing(Core(load_site(site), simulated=True)) as core, ExitStack() as stack:
            seen = record_readings(core.table)
            async with control.serving(core):
                commands = [("trace", site, bus, "--save", directory / bus) for bus in BUSES]
                traces = [stack.enter_context(Process(*FIELDBRIDGE, *each)) for each in commands]
                await until(lambda: all("Tracing" in trace.text for trace in traces))
                async with core.running():
                    await until(lambda: all(len(seen[path]) >= ROUNDS for path in FIRST_POINTS))
                    live = {path: list(values) for path, values in seen.items()}
                    # By then the traces have long had all that came before.
                    await until(lambda: all(len(seen[p]) > len(live[p]) + 1 for p in FIRST_POINTS))
                    for trace in traces:
                        trace.send_signal(signal.SIGINT)
                    await until(lambda: all(trace.popen.poll() == 0 for trace in traces))
        return live

    live = anyio.run(main)
    site.unlink()
    shutil.rmtree(directory / "state")
    return directory, live


@pytest.mark.parametrize("protocol", BUSES)
def test_a_replay_gives_the_readings_of_the_live_run(run, protocol):
    directory, everything = run
    again = defaultdict(list)
    for path, value in readings_in(replayed(directory / protocol)):
        again[path].append(value)
    live = {path: values for path, values in everything.items() if path.startswith(f"{protocol}/")}
    live.pop(NEEDS_THE_WALL_CLOCK, None)
    assert any(value is not None for values in live.values() for value in values)
    for path, values in live.items():
        found = again[path][: len(values)]
        if not PER_SECOND.match(path):
            assert found == values, path
            continue
        # The driver and the trace each read the clock, and a busy machine can pause between them.
        assert found == pytest.approx(values, rel=0.05, abs=1), path
        pairs = zip(found, values, strict=True)
        assert any(one == pytest.approx(other, rel=1e-3, abs=1) for one, other in pairs), path
