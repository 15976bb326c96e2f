import anyio
import pytest

from adapters.serialpower.settings import Times
from bridge.model import Duration, Faults
from tests.adapters.serialpower.networks import bench_of, device

PROCESSES = range(1, 49)


# The document lets a master pause for much longer between slots, which makes a day affordable
# here. benchmarks/serialpower_cycle.py runs an hour at the default pace.
@pytest.mark.parametrize(("gap", "hours"), [(6, 24), (0.02, 0.25)])
def test_no_process_of_48_is_starved(gap, hours):
    devices = [device(f"p{n}", f"from.{n}.{'event' if n % 6 == 0 else 'word'}") for n in PROCESSES]
    bench = bench_of(
        *devices,
        user_ids=(1, 48),
        process_id=49,
        plug_and_play=True,
        timing=Times(gap=Duration(gap)),
        simulate=Faults(loss=0.01),
    )
    cycle = bench.adapter.timing(bench.bus).period("p1", "from.1.word")
    slots, last_slot, longest_wait, readings = dict.fromkeys(PROCESSES, 0), {}, 0.0, {}

    async def scenario(bench):
        bench.core.keep_history = False
        bench.wire.batch = 0.03
        await bench.until(
            lambda: bench.core.gauges.get(("registered_processes", "")) == 48, 9 * cycle
        )
        from_bridge = bench.wire.from_bridge

        def watch(data, *rest):
            nonlocal longest_wait
            if data[0] == 250:
                now = bench.now()
                slots[data[1]] += 1
                longest_wait = max(longest_wait, now - last_slot.get(data[1], now))
                last_slot[data[1]] = now
            from_bridge(data, *rest)

        bench.wire.from_bridge = watch
        bench.core.on_reading = lambda r: readings.update({r.device: readings.get(r.device, 0) + 1})
        for _ in range(int(hours * 3600 / cycle) + 1):
            await anyio.sleep(cycle)
            assert list(bench.core.online.values()) == [True] * 48

    bench.run(scenario)
    assert max(slots.values()) - min(slots.values()) <= 1
    assert longest_wait < 1.3 * cycle
    for n in PROCESSES:
        assert readings[f"p{n}"] > slots[n] * (0.2 if n % 6 == 0 else 0.7)
