"""Faults of the lines, their ports and their devices."""

import random
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from time import monotonic

from tests.soak.plant import Plant
from tests.soak.records import Fault, Lag

LATE_REPLY_S = 0.6
"""Longer than any bus of the site waits for a reply."""


@contextmanager
def _orders(plant: Plant, bus: str, begin: str, end: str) -> Iterator[None]:
    plant.order(bus, begin)
    yield
    plant.order(bus, end)


@contextmanager
def _lagging(plant: Plant, bus: str, seconds: float) -> Iterator[None]:
    start = monotonic()
    yield
    plant.journal.lags.append(Lag(bus, start, monotonic() + LATE_REPLY_S, seconds))


@contextmanager
def noise(plant: Plant, fault: Fault) -> Iterator[None]:
    chance = random.Random(fault.seed)
    with (
        _orders(plant, fault.target, f"damage {chance.uniform(0.05, 0.4)}", "damage 0"),
        _orders(plant, fault.target, f"loss {chance.uniform(0, 0.3)}", "loss 0"),
    ):
        yield


def stray_bytes(plant: Plant, fault: Fault) -> AbstractContextManager[None]:
    return _orders(plant, fault.target, f"stray {random.Random(fault.seed).random()}", "stray 0")


@contextmanager
def late_replies(plant: Plant, fault: Fault) -> Iterator[None]:
    with (
        _lagging(plant, fault.target, LATE_REPLY_S),
        _orders(plant, fault.target, f"delay {LATE_REPLY_S}s", "delay 0"),
    ):
        yield


@contextmanager
def slow_device(plant: Plant, fault: Fault) -> Iterator[None]:
    """It answers when the line has moved on to another device."""
    bus, device = fault.target.split("/")
    delay = random.Random(fault.seed).uniform(0.1, LATE_REPLY_S)
    with (
        _lagging(plant, bus, delay),
        _orders(plant, bus, f"slow {device} {delay:.3f}s", f"slow {device} 0"),
    ):
        yield


def silence(plant: Plant, fault: Fault) -> AbstractContextManager[None]:
    bus, device = fault.target.split("/")
    return _orders(plant, bus, f"silence {device}", f"resume {device}")


def unplug(plant: Plant, fault: Fault) -> AbstractContextManager[None]:
    return _orders(plant, fault.target, "unplug", "plug")


def cut_cable(plant: Plant, fault: Fault) -> AbstractContextManager[None]:
    """The serial server keeps what the devices say, and sends it when the cable is back."""
    return _orders(plant, fault.target, "cut", "mend")
