"""Serves a bus in each of its three modes."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Set
from typing import Literal

import anyio

from adapters.kit import Driver, Line
from adapters.tokenbus import base_station, metrics, review, upload
from adapters.tokenbus.base_station import BaseStation
from adapters.tokenbus.batch import Batch
from adapters.tokenbus.ledger import Ledger
from adapters.tokenbus.listener import Listener
from adapters.tokenbus.master import Master
from adapters.tokenbus.metering import Metering, Reading
from adapters.tokenbus.modem import Modem
from adapters.tokenbus.observer import Observer, Sample
from adapters.tokenbus.settings import TokenBus
from bridge.model import Host, LinkError, Metric
from bridge.model.host import MISSES_UNTIL_OFFLINE

log = logging.getLogger(__name__)

LATE_S = 0.15
"""A packet that may have waited for longer than this cannot time a reading."""


class _Driver(Observer, ABC):
    def __init__(self, bus: TokenBus, host: Host) -> None:
        self._bus = bus
        self._host = host
        self._metering = Metering(bus, host.notes, lambda time: host.utc() - (host.now() - time))
        self._keys = self._metering.keys
        self._ledger = Ledger(host)
        self._strangers: set[int] = set()

    async def drive(self, line: Line) -> None:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._ledger.run)
            await self._serve(line)

    @abstractmethod
    async def _serve(self, line: Line) -> None:
        """Until cancelled."""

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

    def _notice(self, address: int) -> None:
        if address not in self._keys and address not in self._strangers:
            self._strangers.add(address)
            log.info("station %d answers, but is not in the site file", address)


class _RadioDriver(_Driver):
    def message(self, address: int, sample: Sample | None) -> None:
        self._notice(address)
        if sample and (reading := self._metering.take(address, sample)):
            self._report(reading)
        if address in self._keys:
            self._host.answered(self._keys[address])

    def round_ended(self, present: Set[int]) -> None:
        self._ledger.post(*self._metering.settle())
        for address, key in self._keys.items():
            if address not in present:
                self._host.missed(key)


class MasterDriver(_RadioDriver):
    async def _serve(self, line: Line) -> None:
        host, keys = self._host, self._keys
        master = Master(
            self._bus.settings, keys, self, host.now, lambda a: host.is_offline(keys[a])
        )
        await Modem(line, self._damaged).perform(master.forever())

    def attempt(self, address: int, seconds: float, error: LinkError | None, retry: bool) -> None:
        key = self._keys[address]
        self._host.requested(key, seconds)
        if retry:
            self._host.retried(key)
        if error:
            self._host.link_error(key, error)


class ListeningDriver(_RadioDriver):
    async def _serve(self, line: Line) -> None:
        listener, modem = Listener(self), Modem(line, self._damaged)
        period = review.period(self._bus)
        while True:
            packet = await modem.receive(line.now() + period)
            if packet is None:
                self.round_ended(frozenset())
            elif line.now() - line.arrived > LATE_S:
                listener.follower.forget()
                listener.tally(line.arrived, packet)
            else:
                listener.hear(line.arrived, packet)

    def count(self, metric: Metric, address: int = 0, amount: float = 1) -> None:
        super().count(metric, address, amount)
        if metric is metrics.ROUND_DURATION:
            self._host.busy(amount)


class BaseStationDriver(_Driver):
    def __init__(self, bus: TokenBus, host: Host) -> None:
        super().__init__(bus, host)
        self._timeout = review.run_timeout(bus)
        self._base = BaseStation(host.notes, host.save, self._timeout, host.utc, self._damaged)
        self._next: Literal["A", "C"] = "A"  # only a reset initialises the base's radio

    async def _serve(self, line: Line) -> None:
        while True:
            if self._base.under_way:
                log.info("waiting up to %.0f s for the run that the base has begun", self._timeout)
            else:
                await self._base.start(line, self._next)
                if self._next == "C":
                    log.info("the base is taking 288 samples, and says nothing until it has them")
            self._account(await self._base.finish(line))
            await self._host.save({base_station.NOTE: None})

    def _account(self, batch: Batch) -> None:
        if not batch.lines:
            log.warning("no upload has come in %.0f s: taking the base as restarted", self._timeout)
        self.count(metrics.ROUNDS, 0, len(batch.lines))
        for reading in self._metering.take_batch(batch):
            self._report(reading)
        self._ledger.post(*self._metering.settle())
        records = batch.records()
        for address in records:
            self._notice(address)
        for address, key in self._keys.items():
            answers = [record.echo != upload.FAILED for record in records.get(address, ())]
            self.count(metrics.MESSAGES, address, sum(answers))
            self.count(metrics.FAILURES, address, len(answers) - sum(answers))
            if any(answers[-MISSES_UNTIL_OFFLINE:]):
                self._host.answered(key, batch.ended)
            else:
                for _ in range(MISSES_UNTIL_OFFLINE):
                    self._host.missed(key)
        works = any(r.echo != upload.FAILED for each in records.values() for r in each)
        self._next = "C" if works else "A"


DRIVERS: dict[str, Callable[[TokenBus, Host], Driver]] = {
    "master": MasterDriver,
    "listen": ListeningDriver,
    "base_station": BaseStationDriver,
}
