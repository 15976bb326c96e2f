"""The tests that every adapter passes."""

import pickle
import random
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any, ClassVar

import anyio
import msgspec
import pytest

from adapters.kit.adapter import SerialAdapter
from adapters.kit.testing.bench import Bench
from bridge.model import Bus, Outcome, UnknownSource, Value, metrics


class AdapterContract:
    """The tests that every adapter passes on a perfect line.

    Subclass it as `Test...` and set the attributes. Every test runs on virtual time.
    """

    adapter: ClassVar[type[SerialAdapter[Any, Any]]]
    bus: ClassVar[Bus[Any, Any]]
    """A healthy bus. Its simulator must report every readable source that its devices use."""
    patience: ClassVar[float] = 60.0
    """Seconds within which every source is read, and a change of liveness is noticed."""
    write: ClassVar[tuple[str, dict[str, Value]] | None] = None
    """A device and raw values, if this bus can be written."""

    def written(self, bench: Bench) -> bool:
        """Whether `write` has taken effect in `bench.simulator`."""
        raise AssertionError("a contract with `write` must define `written`")

    def _run(self, scenario: Callable[[Bench], Awaitable[None]], **settings: Any) -> Bench:
        bus = replace(self.bus, settings=msgspec.structs.replace(self.bus.settings, **settings))
        bench = Bench(self.adapter, bus)
        bench.run(scenario)
        return bench

    async def _all_read(self, bench: Bench) -> None:
        """Wait until every device is online and every source has a new, valid reading."""
        since, core = bench.now(), bench.core
        wanted = [
            (device.key, name)
            for device in self.bus.devices
            for name in device.sources
            if bench.adapter.source(self.bus.settings, device.settings, name).readable
        ]

        def done() -> bool:
            return all(core.online.get(device.key) for device in self.bus.devices) and all(
                (reading := core.latest.get(key))
                and reading.reported >= since
                and reading.value is not None
                for key in wanted
            )

        await bench.until(done, self.patience)

    def _needs_write(self) -> tuple[str, dict[str, Value]]:
        if self.write is None:
            pytest.skip("this bus has no outputs")
        return self.write

    def test_its_example_passes_its_own_review_and_can_cross_to_another_process(self) -> None:
        assert not [problem for problem in self.adapter().review(self.bus) if not problem.warning]
        assert pickle.loads(pickle.dumps(self.bus)) == self.bus

    def test_an_unknown_source_is_refused(self) -> None:
        for name in ("", "no.such.source", "..", "9" * 5000):
            with pytest.raises(UnknownSource):
                self.adapter().source(self.bus.settings, self.bus.devices[0].settings, name)

    def test_readings_have_their_declared_kind_and_are_never_from_the_future(self) -> None:
        bench = self._run(self._all_read)
        devices = {device.key: device.settings for device in self.bus.devices}
        assert bench.core.readings
        for reading in bench.core.readings:
            source = bench.adapter.source(
                self.bus.settings, devices[reading.device], reading.source
            )
            assert reading.fits(source.kind), reading
            assert reading.sampled <= reading.reported, reading

    def test_a_healthy_bus_never_goes_stale(self) -> None:
        async def scenario(bench: Bench) -> None:
            await self._all_read(bench)
            timing = bench.adapter.timing(self.bus)
            for _ in range(50):
                await anyio.sleep(self.patience / 37)
                for device in self.bus.devices:
                    assert bench.core.online[device.key]
                    for name in device.sources:
                        if reading := bench.core.latest.get((device.key, name)):
                            limit = 3 * timing.period(device.key, name) + timing.retry_time
                            assert bench.now() - reading.sampled <= max(2.0, limit), reading

        self._run(scenario)

    def test_it_measures_only_the_metrics_that_it_declares(self) -> None:
        bench = self._run(self._all_read)
        declared = {m.name: m for m in (*metrics.STANDARD, *bench.adapter.metrics(self.bus))}
        assert bench.core.counts
        for name, device in bench.core.counts:
            assert declared[name].per_device == bool(device), name

    def test_a_silent_device_goes_offline_reports_nothing_and_returns(self) -> None:
        key = self.bus.devices[0].key

        async def scenario(bench: Bench) -> None:
            await self._all_read(bench)
            bench.simulator.order(["silence", key])
            await bench.until(lambda: not bench.core.online[key], self.patience)
            before = len(bench.core.readings)
            await anyio.sleep(self.patience)
            later = bench.core.readings[before:]
            assert not [r for r in later if r.device == key and r.value is not None]
            assert not bench.core.online[key]
            bench.simulator.order(["resume", key])
            await self._all_read(bench)

        self._run(scenario)

    def test_a_removed_port_is_reported_at_once_and_reopened(self) -> None:
        async def scenario(bench: Bench) -> None:
            await self._all_read(bench)
            bench.unplug()
            await bench.until(lambda: not bench.core.port_up, 0.1)
            assert not bench.wire.rts
            await anyio.sleep(30)
            bench.plug()
            await self._all_read(bench)

        self._run(scenario)

    def test_it_goes_on_after_a_restart(self) -> None:
        async def scenario(bench: Bench) -> None:
            await self._all_read(bench)
            await bench.stop_driver()
            assert not bench.wire.rts
            bench.start_driver()
            await self._all_read(bench)

        self._run(scenario)

    def test_noise_is_counted_and_survived(self) -> None:
        async def scenario(bench: Bench) -> None:
            await self._all_read(bench)
            noise = random.Random(1)
            for _ in range(60):
                bench.wire.send(noise.randbytes(noise.randint(1, 20)))
                await anyio.sleep(noise.uniform(0, self.patience / 30))
            await self._all_read(bench)
            assert bench.core.link_errors

        self._run(scenario)

    def test_its_decoder_finds_the_readings_of_the_live_run(self) -> None:
        bench = self._run(self._all_read)
        decoder = bench.adapter.decoder(self.bus)
        if decoder is None:
            pytest.skip("this adapter has no decoder")
        end = (bench.core.readings[-1].reported + 1e-3, "rx", b"")
        replayed = [
            (device, source, value)
            for time, direction, data in (*bench.core.traffic, end)
            for frame in decoder.feed(time, direction, data)  # type: ignore[arg-type]
            for device, values in frame.readings
            for source, value in values.items()
        ]
        live = [(r.device, r.source, r.value) for r in bench.core.readings]
        assert [r[:2] for r in replayed[: len(live)]] == [r[:2] for r in live]
        for again, first in zip(replayed, live, strict=False):
            # What is worked out from times differs by the moment between hearing and handling.
            exact = not isinstance(first[2], float)
            assert again[2] == (first[2] if exact else pytest.approx(first[2], 1e-4, 1e-3)), first

    def test_a_write_reaches_the_device(self) -> None:
        device, values = self._needs_write()

        async def scenario(bench: Bench) -> None:
            await self._all_read(bench)
            assert not self.written(bench)
            outcome, _ = await bench.write(device, values)
            assert outcome in (Outcome.CONFIRMED, Outcome.SENT)
            if outcome is Outcome.SENT:
                await anyio.sleep(0.001)  # the last bit has left; let the device act on it
            assert self.written(bench)

        self._run(scenario)

    def test_a_write_is_never_sent_after_its_deadline(self) -> None:
        device, values = self._needs_write()

        async def scenario(bench: Bench) -> None:
            await self._all_read(bench)
            assert (await bench.write(device, values, within=1e-5)).outcome is Outcome.FAILED
            await anyio.sleep(self.patience)
            assert not self.written(bench)

        self._run(scenario)

    def test_a_write_to_a_missing_port_fails_and_is_not_sent_later(self) -> None:
        device, values = self._needs_write()

        async def scenario(bench: Bench) -> None:
            await self._all_read(bench)
            bench.unplug()
            assert (await bench.write(device, values)).outcome is Outcome.FAILED
            bench.plug()
            await self._all_read(bench)
            assert not self.written(bench)

        self._run(scenario)

    def test_a_read_only_bus_rejects_writes(self) -> None:
        device, values = self._needs_write()

        async def scenario(bench: Bench) -> None:
            await self._all_read(bench)
            assert (await bench.write(device, values)).outcome is Outcome.REJECTED
            await anyio.sleep(self.patience)
            assert not self.written(bench)

        self._run(scenario, read_only=True)
