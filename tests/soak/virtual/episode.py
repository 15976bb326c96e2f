"""One episode: a new plant, a storm of faults, a calm, and the verdict. Its seed decides it all."""

import hashlib
import logging
import os
import random
import tempfile
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import anyio
import msgspec

from adapters.kit import run_virtual
from adapters.kit.testing.bench import PORTS
from tests.soak import healing, setups, site
from tests.soak.checker import crashes, values, writes
from tests.soak.checker.totals import Totals
from tests.soak.checker.verdict import Rule, Verdict
from tests.soak.devices import Devices
from tests.soak.records import Journal, Strike
from tests.soak.setups import Setup
from tests.soak.virtual import clients
from tests.soak.virtual.faults import BRIDGE, KINDS, ON_THE_LINE, Plant
from tests.soak.virtual.machine import Machine
from tests.support.virtual_plant import now

FAULTS = 200
FAULTS_A_SECOND = 2.0
HEALING_S = 120.0
BASE_STATION_PACE = 80
"""At the token bus's original base, everything takes this many times as long."""
_IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None


class Episode(NamedTuple):
    seed: int
    setup: Setup
    verdict: Verdict
    strikes: list[Strike]
    digest: str
    """Of all that was asked, seen and carried out, with its times."""

    @property
    def faults(self) -> Counter[str]:
        return Counter(each.kind for each in self.strikes)


class _Log(logging.Handler):
    """A traceback in the log is a crash. With `shown`, every line is printed too."""

    def __init__(self, verdict: Verdict, shown: bool) -> None:
        super().__init__()
        self._verdict = verdict
        self._shown = shown

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info:
            self._verdict.violate(Rule.CRASH, record.name, record.created, self.format(record))
        if self._shown:
            with suppress(RuntimeError):
                print(f"{now():9.3f} {record.name}: {self.format(record)}")


def run_episode(seed: int, faults: int = FAULTS, show_log: bool = False) -> Episode:
    logged, root = Verdict(), logging.getLogger()
    handlers, level = root.handlers, root.level
    root.handlers = [_Log(logged, show_log)]
    root.setLevel(logging.INFO if show_log else logging.ERROR)
    try:
        with tempfile.TemporaryDirectory(dir=_IN_MEMORY) as directory:
            episode = run_virtual(partial(_run, Path(directory), seed, faults))
    finally:
        root.handlers = handlers
        root.setLevel(level)
    return episode._replace(verdict=episode.verdict + logged)


async def _run(directory: Path, seed: int, faults: int) -> Episode:
    chance, verdict = random.Random(seed), Verdict()
    setup = setups.on_virtual_time(chance, list(PORTS))
    journal, machine = Journal(setup), Machine(directory, seed, setup)
    with machine.in_place(seed):
        devices = Devices(machine.plan.buses, seed, journal.note, now)
        machine.connect(devices.simulators)
        async with anyio.create_task_group() as tasks:
            plant = Plant(machine, devices, journal, chance, tasks)
            tasks.start_soon(devices.run)
            tasks.start_soon(machine.run_bridge)
            _start_clients(plant)
            await _heal(journal, verdict)
            await _storm(plant, faults)
            await _heal(journal, verdict)
            await machine.stop(power_cut=False)
            await anyio.sleep(writes.TRANSIT_S)
            tasks.cancel_scope.cancel()
    sightings = journal.sightings
    verdict += values.check(journal, sightings) + Totals(journal).check(sightings)
    verdict += writes.check(journal, journal.asks) + writes.check_assumed(journal, sightings)
    verdict += writes.check_order(journal) + writes.check_sent(journal, journal.asks, ON_THE_LINE)
    verdict += crashes.check_peers(journal)
    history = msgspec.msgpack.encode([journal.asks, sightings, journal.effects])
    return Episode(seed, setup, verdict, journal.strikes, hashlib.sha256(history).hexdigest()[:16])


def _start_clients(plant: Plant) -> None:
    def own_chance() -> random.Random:
        return random.Random(plant.chance.random())

    machine, journal, over_mqtt = plant.machine, plant.journal, {}
    plant.tasks.start_soon(clients.read, machine, journal, own_chance(), _pace(journal))
    for via, points in site.writers(journal.setup):
        writer = clients.Writer(machine, journal, own_chance(), via, points)
        plant.tasks.start_soon(writer.run)
        if via == "mqtt":
            over_mqtt |= {point.path: writer for point in points}
    machine.on_result = partial(clients.take_result, over_mqtt)


async def _storm(plant: Plant, count: int) -> None:
    """Only faults that have found their target count."""
    claimed: set[tuple[str, str]] = set()
    begun = 0

    async def strike(name: str, target: str, seconds: float) -> None:
        nonlocal begun
        claim, start = (KINDS[name].claims or name, target), now()
        if claim in claimed:
            return
        claimed.add(claim)
        try:
            async with KINDS[name].inject(plant, target):
                begun += 1
                await anyio.sleep(seconds)
        except LookupError as error:
            if error.args != (target,):
                raise
        else:
            plant.journal.strikes.append(Strike(name, target, start, now()))
        claimed.remove(claim)

    chance, weights = plant.chance, [kind.weight for kind in KINDS.values()]
    async with anyio.create_task_group() as faults:
        while begun < count:
            (name,) = chance.choices(list(KINDS), weights)
            kind = KINDS[name]
            target, seconds = chance.choice(kind.targets), chance.uniform(0, kind.longest_s)
            if target in BRIDGE or target.split("/")[0] in plant.machine.kinds:
                faults.start_soon(strike, name, target, seconds)
                await anyio.sleep(chance.expovariate(FAULTS_A_SECOND / _pace(plant.journal)))


async def _heal(journal: Journal, verdict: Verdict) -> None:
    since, pace = now(), _pace(journal)
    while amiss := _amiss(journal, since):
        if now() > since + HEALING_S * pace:
            for subject in amiss:
                verdict.violate(Rule.NOT_HEALED, subject, now(), f"after {HEALING_S * pace:g} s")
            return
        await anyio.sleep(pace)


def _amiss(journal: Journal, since: float) -> list[str]:
    if journal.setup.is_live(site.TOKENBUS):
        return healing.unread(journal, "modbus", since) + healing.unwritten(journal, since)
    latched = {(each.path, each.value) for each in journal.truths if each.time > since}
    served = {(each.path, each.value) for each in journal.latest.values()} & latched
    return sorted({point.path for point in site.COUNTERS} - {path for path, _ in served})


def _pace(journal: Journal) -> int:
    return 1 if journal.setup.is_live(site.TOKENBUS) else BASE_STATION_PACE
