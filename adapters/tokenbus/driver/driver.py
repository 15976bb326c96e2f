"""Serves a bus in each of its three modes."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Set

import anyio

from adapters.kit import Driver, Line
from adapters.tokenbus import metrics, validation
from adapters.tokenbus.driver import diagnosis
from adapters.tokenbus.driver.base_station import BaseStation
from adapters.tokenbus.driver.diagnosis import RadioDiagnosis
from adapters.tokenbus.driver.listener import Listener
from adapters.tokenbus.driver.metering.bus_meters import BusMeters, Reading
from adapters.tokenbus.driver.metering.energy_store import EnergyStore
from adapters.tokenbus.driver.modem import Modem
from adapters.tokenbus.driver.voltage_events import VoltageEvents
from adapters.tokenbus.protocol import upload
from adapters.tokenbus.protocol.callbacks import Callbacks, Sample
from adapters.tokenbus.protocol.codec import Damaged, Packet
from adapters.tokenbus.protocol.master import Master
from adapters.tokenbus.protocol.upload_run import UploadRun
from adapters.tokenbus.settings import TokenBus
from bridge.model import MISSES_UNTIL_OFFLINE, Host, LinkError, Metric

log = logging.getLogger(__name__)

LATE_S = 0.15
"""A packet that may have waited for longer than this cannot time a reading."""
SHORTEST_SAVE_TIMEOUT_S = 1.0
LONGEST_SAVE_TIMEOUT_S = 5.0
"""A save may take one period, within these bounds, before the totals are shown as invalid."""


class _Driver(Callbacks, ABC):
    """What all modes share: the meters, and the store of their totals."""

    def __init__(self, bus: TokenBus, host: Host) -> None:
        self._bus = bus
        self._host = host
        self._meters = BusMeters(bus, host.notes, self._utc_at)
        self._keys = self._meters.keys
        timeout = min(max(validation.period(bus), SHORTEST_SAVE_TIMEOUT_S), LONGEST_SAVE_TIMEOUT_S)
        self._store = EnergyStore(host.notes, host.save, self._report, timeout)
        self._voltage_events = VoltageEvents(bus, host)
        self._unconfigured: set[int] = set()

    async def drive(self, line: Line) -> None:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._store.run)
            tasks.start_soon(self._voltage_events.run)
            await self._serve(line)

    @abstractmethod
    async def _serve(self, line: Line) -> None:
        """Serve the bus until cancelled."""

    def _utc_at(self, time: float) -> float:
        return self._host.utc() - (self._host.now() - time)

    def count(self, metric: Metric, address: int = 0, amount: float = 1) -> None:
        if not metric.per_device:
            self._host.measure(metric, amount)
        elif address in self._keys:
            self._host.measure(metric, amount, self._keys[address])

    def _report(self, reading: Reading) -> None:
        self._host.report(reading.device, reading.values, reading.sampled)
        if reading.gap:
            self._host.measure(metrics.ENERGY_GAP, reading.gap, reading.device)

    def _damaged(self, error: LinkError = LinkError.FRAMING) -> None:
        self._host.link_error(None, error)

    def _log_if_unconfigured(self, address: int) -> None:
        if address not in self._keys and address not in self._unconfigured:
            self._unconfigured.add(address)
            log.info("station %d answers, but is not in the site file", address)


class _RadioDriver(_Driver):
    """What the two modes with a modem share."""

    def __init__(self, bus: TokenBus, host: Host) -> None:
        super().__init__(bus, host)
        memory = MISSES_UNTIL_OFFLINE * validation.period(bus)
        self._diagnosis = RadioDiagnosis(bus.settings, memory, host.now)

    def _modem(self, line: Line) -> Modem:
        return Modem(line, self._heard, self._diagnosis.hear_echo)

    def _heard(self, frame: Packet | Damaged) -> None:
        self._diagnosis.hear(frame)
        if isinstance(frame, Damaged):
            self._damaged(frame.error)

    def late(self, address: int) -> None:
        self._diagnosis.hear_late(address)

    def message(self, address: int, sample: Sample | None) -> None:
        self._log_if_unconfigured(address)
        reading = self._meters.take(address, sample) if sample else None
        if reading:
            self._report(reading)
            self._voltage_events.judge(reading)
        if address in self._keys:
            self._diagnosis.forget(address)
            self._host.answered(self._keys[address])

    def round_ended(self, present: Set[int]) -> None:
        self._store.post(*self._meters.settle())
        for address, key in self._keys.items():
            if address not in present:
                self._host.explain(key, self._diagnosis.of(address))
                self._host.missed(key)


class MasterDriver(_RadioDriver):
    """Runs the rounds in the place of the original base."""

    async def _serve(self, line: Line) -> None:
        master = Master(self._bus.settings, self._keys, self, self._host.now, self._is_offline)
        await self._modem(line).perform(master.forever())

    def _is_offline(self, address: int) -> bool:
        return self._host.is_offline(self._keys[address])

    def attempt(self, address: int, seconds: float, error: LinkError | None, retry: bool) -> None:
        key = self._keys[address]
        self._host.requested(key, seconds)
        if retry:
            self._host.retried(key)
        if error:
            self._host.link_error(key, error)


class ListeningDriver(_RadioDriver):
    """Overhears the rounds of the original base."""

    async def _serve(self, line: Line) -> None:
        listener = Listener(self, line.latency)
        modem = self._modem(line)
        period = validation.period(self._bus)
        while True:
            packet = await modem.receive(line.now() + period)
            if packet is None:
                self.round_ended(frozenset())
            # The base speaks first after a rest, so a station that does has been held up.
            elif line.now() - line.arrived > LATE_S or (
                line.came_in_burst and not packet.from_base
            ):
                listener.tracker.forget()
                listener.tally(line.arrived, packet)
            else:
                listener.hear(line.arrived, packet)

    def count(self, metric: Metric, address: int = 0, amount: float = 1) -> None:
        super().count(metric, address, amount)
        if metric is metrics.ROUND_DURATION:
            self._host.busy(amount)


class BaseStationDriver(_Driver):
    """Asks the original base for one run after another."""

    def __init__(self, bus: TokenBus, host: Host) -> None:
        super().__init__(bus, host)
        self._base = BaseStation(bus, self._store, host.utc, self._damaged)

    async def _serve(self, line: Line) -> None:
        base = self._base
        if base.under_way:
            log.info("waiting up to %.0f s for the run that the base has begun", base.timeout)
        while True:
            if not base.under_way:
                await base.reset(line, then="C")
            batch = await base.finish(line)
            if not batch.lines:
                log.warning("no upload has come: taking the base as restarted")
            elif batch.command == "A" and base.under_way:
                log.info("the base is taking 288 samples, and says nothing until it has them")
            self._account(batch)

    def _account(self, batch: UploadRun) -> None:
        self.count(metrics.ROUNDS, 0, len(batch.lines))
        for station in self._meters.take_batch(batch):
            self._host.report_earlier(station.device, station.earlier)
            for reading in station.live:
                self._report(reading)
            for reading in station.steps:
                self._voltage_events.judge(reading)
        totals, notes = self._meters.settle()
        self._store.post(totals, notes | self._base.notes())
        by_address = batch.records()
        for address in by_address:
            self._log_if_unconfigured(address)
        for address, key in self._keys.items():
            records = by_address.get(address, [])
            answers = [record.echo != upload.FAILED for record in records]
            self.count(metrics.MESSAGES, address, sum(answers))
            self.count(metrics.FAILURES, address, len(answers) - sum(answers))
            self.count(metrics.ECHOED_RETRIES, address, sum(record.retries for record in records))
            if any(answers[-MISSES_UNTIL_OFFLINE:]):
                self._host.answered(key, batch.ended)
            else:
                self._host.explain(key, diagnosis.of_batch(batch, address, self._bus.settings))
                for _ in range(MISSES_UNTIL_OFFLINE):
                    self._host.missed(key)


DRIVERS: dict[str, Callable[[TokenBus, Host], Driver]] = {
    "master": MasterDriver,
    "listen": ListeningDriver,
    "base_station": BaseStationDriver,
}
