"""How each kind of fault is injected, and taken away again."""

import os
import random
import signal
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from time import monotonic, sleep
from typing import NamedTuple

from tests.soak import site
from tests.soak.bridge_process import CORE
from tests.soak.clients import rogues
from tests.soak.plant import Plant
from tests.soak.records import Lag, Strike

LATE_REPLY_S = 0.6
"""Longer than any bus of the site waits for a reply."""
JUMPS_H = (-24 * 365 * 30, -24, -1, 1, 24, 24 * 365)
TARGET_PATIENCE_S = 20.0
"""How long a fault waits for a process or a port that another fault has taken away."""
_LOOK_S = 0.1


class Fault(NamedTuple):
    kind: str
    target: str
    at: float
    """Seconds after the start of its storm."""
    seconds: float
    seed: int = 0


class Kind(NamedTuple):
    inject: Callable[[Plant, Fault], AbstractContextManager[None]]
    """Raises `OSError` if its target is not there."""
    targets: tuple[str, ...]
    seconds: tuple[float, float]
    """The shortest and the longest."""
    claims: str = ""
    """Kinds that claim the same thing of one target take turns."""


@contextmanager
def _orders(plant: Plant, bus: str, begin: str, end: str) -> Iterator[None]:
    plant.order(bus, begin)
    yield
    plant.order(bus, end)


@contextmanager
def _noise(plant: Plant, fault: Fault) -> Iterator[None]:
    chance = random.Random(fault.seed)
    with (
        _orders(plant, fault.target, f"damage {chance.uniform(0.05, 0.4)}", "damage 0"),
        _orders(plant, fault.target, f"loss {chance.uniform(0, 0.3)}", "loss 0"),
    ):
        yield


@contextmanager
def _late_replies(plant: Plant, fault: Fault) -> Iterator[None]:
    start = monotonic()
    with _orders(plant, fault.target, f"delay {LATE_REPLY_S}s", "delay 0"):
        yield
    plant.journal.lags.append(Lag(fault.target, start, monotonic() + LATE_REPLY_S, LATE_REPLY_S))


def _silence(plant: Plant, fault: Fault) -> AbstractContextManager[None]:
    bus, device = fault.target.split("/")
    return _orders(plant, bus, f"silence {device}", f"resume {device}")


def _unplug(plant: Plant, fault: Fault) -> AbstractContextManager[None]:
    return _orders(plant, fault.target, "unplug", "plug")


@contextmanager
def _signalled(plant: Plant, name: str, number: signal.Signals) -> Iterator[None]:
    if (pid := plant.bridge.processes().get(name)) is None:
        raise ProcessLookupError(name)
    # The core may replace a frozen adapter, and its id may then become a stranger's.
    handle = os.pidfd_open(pid)
    try:
        signal.pidfd_send_signal(handle, number)
        yield
    finally:
        with suppress(ProcessLookupError):
            signal.pidfd_send_signal(handle, signal.SIGCONT)
        os.close(handle)


def _kill_adapter(plant: Plant, fault: Fault) -> AbstractContextManager[None]:
    return _signalled(plant, fault.target, signal.SIGKILL)


def _freeze(plant: Plant, fault: Fault) -> AbstractContextManager[None]:
    return _signalled(plant, fault.target, signal.SIGSTOP)


@contextmanager
def _kill_core(plant: Plant, fault: Fault) -> Iterator[None]:
    plant.bridge.kill()
    yield
    plant.bridge.start()


@contextmanager
def _stop_broker(plant: Plant, fault: Fault) -> Iterator[None]:
    plant.broker.stop()
    yield
    plant.broker.start()


@contextmanager
def _freeze_broker(plant: Plant, fault: Fault) -> Iterator[None]:
    plant.broker.process.send_signal(signal.SIGSTOP)
    yield
    plant.broker.process.send_signal(signal.SIGCONT)


@contextmanager
def _fail_disk(plant: Plant, fault: Fault) -> Iterator[None]:
    plant.bridge.bar_files(True)
    yield
    plant.bridge.bar_files(False)


@contextmanager
def _fill_disk(plant: Plant, fault: Fault) -> Iterator[None]:
    if not plant.disk.mounted:
        with _fail_disk(plant, fault):
            yield
        return
    plant.disk.fill()
    yield
    plant.disk.free()


@contextmanager
def _jump_clock(plant: Plant, fault: Fault) -> Iterator[None]:
    plant.clock.shift(random.Random(fault.seed).choice(JUMPS_H))
    yield
    plant.clock.shift(0)


def _rogue(
    misbehave: Callable[[Plant, str, float, random.Random], None],
) -> Callable[[Plant, Fault], AbstractContextManager[None]]:
    @contextmanager
    def inject(plant: Plant, fault: Fault) -> Iterator[None]:
        misbehave(plant, fault.target, monotonic() + fault.seconds, random.Random(fault.seed))
        yield

    return inject


_PORTS = ("modbus", "http")
KINDS = {
    "line noise": Kind(_noise, site.BUSES, (2, 8)),
    "late replies": Kind(_late_replies, site.BUSES, (2, 6)),
    "silent device": Kind(_silence, site.DEVICES, (2, 8)),
    "unplugged port": Kind(_unplug, site.BUSES, (0.1, 6)),
    "killed adapter": Kind(_kill_adapter, site.BUSES, (0, 0)),
    "frozen adapter": Kind(_freeze, site.BUSES, (0.3, 6)),
    "killed core": Kind(_kill_core, (CORE,), (0, 2), "process"),
    "frozen core": Kind(_freeze, (CORE,), (0.3, 6), "process"),
    "broker outage": Kind(_stop_broker, ("broker",), (0.5, 6), "process"),
    "broker stops reading": Kind(_freeze_broker, ("broker",), (2, 10), "process"),
    "full disk": Kind(_fill_disk, ("disk",), (2, 10), "space"),
    "failing disk": Kind(_fail_disk, ("disk",), (2, 8), "space"),
    "clock jump": Kind(_jump_clock, ("clock",), (3, 12)),
    "stalling clients": Kind(_rogue(rogues.stall), _PORTS, (3, 12)),
    "flooding clients": Kind(_rogue(rogues.flood), (*_PORTS, "mqtt"), (1, 3)),
    "vanishing clients": Kind(_rogue(rogues.vanish), _PORTS, (1, 3)),
}


def strike(plant: Plant, fault: Fault) -> None:
    """Inject a fault for its time. Only one that has found its target enters the journal."""
    give_up = monotonic() + TARGET_PATIENCE_S
    while (began := monotonic()) < give_up:
        with suppress(OSError):
            with KINDS[fault.kind].inject(plant, fault):
                sleep(max(0, began + fault.seconds - monotonic()))
            plant.journal.strikes.append(Strike(fault.kind, fault.target, began, monotonic()))
            return
        sleep(_LOOK_S)
