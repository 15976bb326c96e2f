"""The recent past of points and of ratios."""

import asyncio
import tracemalloc

import msgspec
import pytest

from bridge.model import Metric
from bridge.model.messages import Measured
from bridge.outputs.http.status_page.ratios import CounterRatios
from bridge.outputs.http.status_page.recent_values import (
    PERIOD_S,
    SAMPLES,
    WINDOW_S,
    RecentValues,
)
from tests.support.manual_clock_core import furnace, host_of, plan, report, still_core

pytestmark = pytest.mark.anyio

FRAMES = Metric("frames_total", "counter", "Frames.", True)
BAD = Metric("bad_total", "counter", "Bad frames.", True, per=FRAMES, shown_as="Bad rate")


class Recorder:
    def __init__(self, core):
        self.core = core
        self.history = RecentValues(host_of(core))
        core.table.observers.append(self.history)

    async def period(self, *raws):
        self.core.table.now.time += PERIOD_S
        for raw in raws:
            report(self.core, "bus/d0", raw)
        await self.history.record()

    def last(self, count):
        series = self.history.series(self.core.table.find("bus/d0/p0"))
        assert len(series) == SAMPLES + 1
        return series[-count:]


@pytest.fixture
async def recorder(tmp_path):
    with still_core(plan(tmp_path, {"bus": furnace(1, 1)})) as core:
        yield Recorder(core)


async def test_a_series_ends_with_the_present_value(recorder):
    await recorder.period(1)
    await recorder.period(2)
    report(recorder.core, "bus/d0", 3)
    assert recorder.last(4) == [None, 1, 2, 3]


async def test_a_stale_value_is_not_carried_on(recorder):
    await recorder.period(1)
    await recorder.period()
    await recorder.period()
    assert recorder.last(4) == [1, None, None, None]


async def test_a_lapse_between_two_samples_breaks_the_series_at_once_and_for_good(recorder):
    await recorder.period(1)
    report(recorder.core, "bus/d0", None)
    report(recorder.core, "bus/d0", 2)
    assert recorder.last(3) == [1, None, 2]
    await recorder.period(3)
    await recorder.period(4)
    assert recorder.last(4) == [1, None, 4, 4]


async def test_periods_that_a_frozen_bridge_missed_do_not_show_the_lap_before(recorder):
    for raw in range(SAMPLES):
        await recorder.period(raw)
    recorder.core.table.now.time += 2 * PERIOD_S
    await recorder.period(100)
    assert recorder.last(5) == [SAMPLES - 1, None, None, 100, 100]


async def test_old_samples_make_room_for_new_ones(recorder):
    for raw in range(3 * SAMPLES):
        await recorder.period(raw)
    assert recorder.last(SAMPLES + 1)[:-1] == list(range(2 * SAMPLES, 3 * SAMPLES))


async def test_memory_grows_neither_with_time_nor_with_reloads(tmp_path):
    site = plan(tmp_path, {"bus": furnace(1, 200)})
    with still_core(site) as core:
        recorder = Recorder(core)
        only_history = [tracemalloc.Filter(True, "*/recent_values.py")]

        def held():
            traces = tracemalloc.take_snapshot().filter_traces(only_history).traces
            return sum(trace.size for trace in traces)

        tracemalloc.start()
        try:
            await recorder.period(1)
            at_first = held()
            for raw in range(SAMPLES + 20):
                if raw % 10 == 0:
                    core.table.remove_bus("bus")
                    core.table.add_bus(site.buses[0])
                await recorder.period(raw)
            assert 200 * 8 * SAMPLES < at_first < 200 * 700
            assert held() < 1.1 * at_first
        finally:
            tracemalloc.stop()


async def test_a_large_device_is_recorded_in_slices(tmp_path):
    with still_core(plan(tmp_path, {"bus": furnace(1, 1001)})) as core:
        recording, turns = asyncio.create_task(Recorder(core).period(1)), 0
        while not recording.done():
            turns += 1
            await asyncio.sleep(0)
        assert turns == 3


def with_metrics(site, *metrics):
    bus = msgspec.structs.replace(site.buses[0], metrics=metrics)
    return msgspec.structs.replace(site, buses=(bus,))


async def test_a_ratio_counts_for_each_device_and_forgets_what_has_left_the_window(tmp_path):
    with still_core(with_metrics(plan(tmp_path, {"bus": furnace(2, 1)}), FRAMES, BAD)) as core:
        ratios, bus = CounterRatios(host_of(core)), core.table.buses["bus"]

        def shown(device):
            (ratio,) = ratios.of(bus, device)
            return ratio["label"], ratio["part"], ratio["whole"]

        bus.counters.measure(Measured("bad_total", False, "d0", 3))
        bus.counters.measure(Measured("frames_total", False, "d0", 10))
        assert [shown("d0"), shown("d1")] == [("Bad rate", 3, 10), ("Bad rate", 0, 0)]
        assert ratios.of(bus) == []
        for period in range(1, 2 * SAMPLES):
            core.table.now.time += PERIOD_S
            bus.counters.measure(Measured("frames_total", False, "d0", 1))
            ratios.record()
            if period == SAMPLES - 1:
                assert shown("d0") == ("Bad rate", 3, 10 + period)
        assert shown("d0") == ("Bad rate", 0, pytest.approx(WINDOW_S / PERIOD_S, abs=1))


async def test_a_ratio_is_absent_where_the_bus_cannot_see_its_second_counter(tmp_path):
    with still_core(with_metrics(plan(tmp_path, {"bus": furnace(1, 1)}), BAD)) as core:
        assert CounterRatios(host_of(core)).of(core.table.buses["bus"], "d0") == []


@pytest.mark.parametrize(("kind", "per_device"), [("gauge", True), ("counter", False)])
def test_only_two_counters_of_one_kind_of_owner_make_a_ratio(kind, per_device):
    with pytest.raises(ValueError, match="bad: `per` joins two counters"):
        Metric("bad", kind, "", per_device, per=FRAMES)
