"""The tests that an adapter passes on lines that behave like real ones."""

import re
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any, ClassVar

import anyio
import msgspec
import pytest

from adapters.kit.testing.bench import PORTS, Bench, on_port
from adapters.kit.testing.contract import AdapterContract
from adapters.kit.testing.recorder import Reading
from bridge.model import Bus, Duration, Faults, Outcome

_SLOW_BY_S = (0.045, 0.085, 0.26, 0.6)
"""Times that are a little over the usual time-outs, where a reply lands in the next turn."""


class LineContract(AdapterContract):
    """All of `AdapterContract`, and the same bus on each kind of port and on troubled lines.

    Give `bus` two devices with different values, so that a swapped reply shows.
    """

    ports: ClassVar[tuple[str, ...]] = tuple(PORTS)
    """The kinds of port that this bus can use."""
    checksummed: ClassVar[bool] = True
    """False if the protocol cannot tell a damaged message from a good one."""

    def is_true(self, bench: Bench, reading: Reading) -> bool:
        """Whether that device of `bench.simulator` can really have had this value."""
        raise AssertionError("a LineContract must define `is_true`")

    def bus_on(self, port: str) -> Bus[Any, Any]:
        """`bus`, with any keys that a user must set on that kind of port."""
        return self.bus

    def _run_on(
        self, port: str, scenario: Callable[[Bench], Awaitable[None]], **settings: Any
    ) -> Bench:
        if port not in self.ports:
            pytest.skip(f"this bus cannot use a {port} port")
        bus = on_port(self.bus_on(port), port)
        bus = replace(bus, settings=msgspec.structs.replace(bus.settings, **settings))
        assert not [problem for problem in self.adapter().review(bus) if not problem.warning]
        bench = Bench(self.adapter, bus, port)
        bench.run(scenario)
        return bench

    def _check_values(self, bench: Bench) -> None:
        for reading in bench.core.readings:
            assert reading.value is None or self.is_true(bench, reading), reading

    async def _works(self, bench: Bench) -> None:
        await self._all_read(bench)
        await self._all_read(bench)
        assert not bench.core.causes, "a device went offline"
        if self.write:
            outcome, reason = await bench.write(*self.write)
            assert outcome in (Outcome.CONFIRMED, Outcome.SENT), reason
            await bench.until(lambda: self.written(bench), 5 if outcome is Outcome.SENT else 0)

    def _is_served_or_explained(
        self, port: str, cause: str, log: pytest.LogCaptureFixture, **settings: Any
    ) -> Bench:
        """Each device is read, or else its cause or the log matches the pattern `cause`."""

        async def scenario(bench: Bench) -> None:
            await anyio.sleep(self.patience)

        bench = self._run_on(port, scenario, **settings)
        for device in self.bus.devices:
            if not bench.core.online.get(device.key):
                said = bench.core.causes.get(device.key) or log.text
                assert re.search(cause, said), f"{device.key}: {said!r}"
        return bench

    def _some_port(self, *preferred: str) -> str:
        return next((port for port in preferred if port in self.ports), self.ports[0])

    def _needs_echo(self, port: str) -> None:
        settings = msgspec.structs.replace(self.bus_on(port).settings, echo=True)
        line = self.adapter().line_settings(settings)
        if not (line.echo and line.transmit):
            pytest.skip("this bus has no echo")

    @pytest.mark.parametrize("port", PORTS)
    def test_it_works_on_each_kind_of_port_with_default_settings(self, port: str) -> None:
        self._check_values(self._run_on(port, self._works))

    def test_it_works_with_echo_over_a_slow_network_that_latency_allows_for(self) -> None:
        port = self._some_port("socket", "rfc2217", "usb")
        self._needs_echo(port)
        faults = Faults(round_trip=Duration(0.3))

        self._run_on(port, self._all_read, echo=True, latency=Duration(0.4), simulate=faults)

    @pytest.mark.parametrize("slow_by", _SLOW_BY_S)
    def test_a_slow_device_never_gives_a_wrong_value(self, slow_by: float) -> None:
        async def scenario(bench: Bench) -> None:
            await anyio.sleep(self.patience / 2)

        keys = [device.key for device in self.bus.devices]
        port = self._some_port("socket", "usb") if slow_by > 0.2 else self._some_port("usb")
        for slow in (keys[:1], keys):
            faults = Faults(slow=dict.fromkeys(slow, Duration(slow_by)))
            self._check_values(self._run_on(port, scenario, simulate=faults))

    @pytest.mark.parametrize("slow_by", _SLOW_BY_S)
    def test_a_write_that_no_device_took_is_never_confirmed(self, slow_by: float) -> None:
        device, values = self._needs_write()

        async def scenario(bench: Bench) -> None:
            await self._all_read(bench)
            for each in self.bus.devices:
                bench.simulator.order(["slow", each.key, f"{slow_by}s"])
            await anyio.sleep(2)
            bench.simulator.order(["silence", device])
            for _ in range(5):
                outcome, _ = await bench.write(device, values)
                assert outcome is not Outcome.CONFIRMED or self.written(bench)

        self._run_on(self._some_port("usb"), scenario)

    def test_a_noisy_network_never_gives_a_wrong_value_or_a_false_confirmation(self) -> None:
        faults = Faults(seed=1, loss=0.05, jitter=Duration(0.25))
        if self.checksummed:
            faults = msgspec.structs.replace(faults, damage=0.05, stray=0.2)

        async def scenario(bench: Bench) -> None:
            await anyio.sleep(self.patience)
            if self.write:
                outcome, _ = await bench.write(*self.write)
                assert outcome is not Outcome.CONFIRMED or self.written(bench)

        port = self._some_port("socket", "rfc2217", "usb")
        self._check_values(self._run_on(port, scenario, simulate=faults))

    def test_a_stray_byte_beside_each_reply_is_passed_over_or_named(
        self, caplog: pytest.LogCaptureFixture
    ) -> None:
        port, faults = self._some_port("usb"), Faults(stray=1.0)
        if self.checksummed:
            self._check_values(self._run_on(port, self._works, simulate=faults))
        else:
            self._is_served_or_explained(port, "damaged|stray", caplog, simulate=faults)

    @pytest.mark.parametrize("expected", [False, True])
    def test_a_wrong_echo_setting_is_harmless_or_named(
        self, expected: bool, caplog: pytest.LogCaptureFixture
    ) -> None:
        port = self._some_port("usb")
        self._needs_echo(port)
        cause = "echo: false" if expected else "echo: true"
        faults = Faults(echo=not expected)

        bench = self._is_served_or_explained(port, cause, caplog, echo=expected, simulate=faults)

        if self.checksummed:
            self._check_values(bench)

    def test_replies_beyond_the_latency_are_served_or_called_late(
        self, caplog: pytest.LogCaptureFixture
    ) -> None:
        port, faults = self._some_port("socket", "usb"), Faults(round_trip=Duration(0.4))
        self._check_values(self._is_served_or_explained(port, r"\blate\b", caplog, simulate=faults))

    def test_a_silent_device_is_not_called_late_or_damaged(self) -> None:
        key = self.bus.devices[0].key

        async def scenario(bench: Bench) -> None:
            await self._all_read(bench)
            bench.simulator.order(["silence", key])
            await bench.until(lambda: not bench.core.online[key], self.patience)
            await anyio.sleep(self.patience / 2)

        cause = self._run_on(self._some_port("usb"), scenario).core.causes[key]
        assert cause
        assert not re.search(r"\blate\b|damaged|another master", cause), cause

    @pytest.mark.parametrize("port", ["socket", "rfc2217"])
    @pytest.mark.parametrize("cut_for", [0.3, 0.9, 3.0, 100.0])
    def test_a_write_during_a_network_outage_arrives_or_fails_for_good(
        self, port: str, cut_for: float
    ) -> None:
        device, values = self._needs_write()

        async def mend_later(bench: Bench) -> None:
            await anyio.sleep(cut_for)
            bench.mend()

        async def scenario(bench: Bench) -> None:
            await self._all_read(bench)
            bench.cut()
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(mend_later, bench)
                outcome, _ = await bench.write(device, values)
                await anyio.sleep(0.001)
                had_left = not bench.is_cut
                tasks.cancel_scope.cancel()
            bench.mend()
            await self._all_read(bench)
            await anyio.sleep(5)
            if outcome is not Outcome.FAILED:
                assert had_left, f"it was {outcome} with the network away"
                assert self.written(bench)
            elif not had_left:
                assert not self.written(bench), "the failed write arrived later"

        self._run_on(port, scenario)
