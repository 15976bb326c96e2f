"""The kinds of fault, and how one is struck."""

import random
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from time import monotonic, sleep
from typing import NamedTuple

from tests.soak import site
from tests.soak.bridge_process import CORE, HUB
from tests.soak.clients import rogues
from tests.soak.faults import hosts, lines
from tests.soak.plant import Plant
from tests.soak.records import Fault, Strike
from tests.soak.setups import NETWORK, Setup

TARGET_PATIENCE_S = 20.0
"""How long a fault waits for a process or a port that another fault has taken away."""
_LOOK_S = 0.1

Injection = Callable[[Plant, Fault], AbstractContextManager[None]]


class Kind(NamedTuple):
    inject: Injection
    targets: tuple[str, ...]
    seconds: tuple[float, float]
    """The shortest and the longest."""
    claims: tuple[str, ...] = ()
    """Faults that claim the same thing take turns. So do those of one kind on one target."""
    in_a_storm: float = 1.0
    """How many a storm has, on average."""


def _rogue(misbehave: Callable[[Plant, str, float, random.Random], None]) -> Injection:
    @contextmanager
    def inject(plant: Plant, fault: Fault) -> Iterator[None]:
        misbehave(plant, fault.target, monotonic() + fault.seconds, random.Random(fault.seed))
        yield

    return inject


_PORTS = ("modbus", "http")
_WITH_CHECKSUM = (site.PBUS, site.TOKENBUS, site.SPIRAL)
_ON_SHARED_LINES = tuple(each for each in site.DEVICES if each.startswith((site.PBUS, site.SPIRAL)))
_BROKER, _DISK = "broker", "disk"
_NOT_IN_THE_FIRST_RELEASE = (
    "killed hub",
    "frozen hub",
    "forbidden topics",
    "damaged history",
    "clients without the right",
    "read-only disk",
    "damaged state",
)
"""Its plant lacks their targets, or it cannot start after them."""
KINDS = {
    "line noise": Kind(lines.noise, site.BUSES, (2, 8), in_a_storm=4),
    "stray bytes": Kind(lines.stray_bytes, _WITH_CHECKSUM, (2, 8), in_a_storm=2),
    "late replies": Kind(lines.late_replies, site.BUSES, (2, 6), in_a_storm=2),
    "slow device": Kind(lines.slow_device, _ON_SHARED_LINES, (2, 6), in_a_storm=2),
    "silent device": Kind(lines.silence, site.DEVICES, (2, 8), in_a_storm=3),
    "unplugged port": Kind(lines.unplug, site.BUSES, (0.1, 6), in_a_storm=2),
    "cut network cable": Kind(lines.cut_cable, site.BUSES, (0.3, 6), in_a_storm=2),
    "killed adapter": Kind(hosts.kill_adapter, site.BUSES, (0, 0)),
    "frozen adapter": Kind(hosts.freeze, site.BUSES, (0.3, 6), in_a_storm=2),
    "killed core": Kind(hosts.kill_core, (CORE,), (0, 2), (CORE,), 0.5),
    "frozen core": Kind(hosts.freeze, (CORE,), (0.3, 6), (CORE,), 0.5),
    "suspend": Kind(hosts.suspend, (CORE,), (1, 6), (CORE,), 0.5),
    "power cut": Kind(hosts.cut_power, (CORE,), (1, 12), (_BROKER, CORE), 0.5),
    "reload": Kind(hosts.reload, (CORE,), (0, 0), (CORE,), 3),
    "killed hub": Kind(hosts.kill_core, (HUB,), (0, 2), (HUB,), 0.3),
    "frozen hub": Kind(hosts.freeze, (HUB,), (0.3, 6), (HUB,), 0.5),
    "broker outage": Kind(hosts.stop_broker, (_BROKER,), (0.5, 6), (_BROKER,), 0.7),
    "broker stops reading": Kind(hosts.freeze_broker, (_BROKER,), (2, 10), (_BROKER,), 0.7),
    "forbidden topics": Kind(hosts.forbid_topics, hosts.FORBIDDEN, (2, 6), (_BROKER,), 0.7),
    "full disk": Kind(hosts.fill_disk, (_DISK,), (2, 10), (_DISK,), 0.7),
    "failing disk": Kind(hosts.fail_disk, (_DISK,), (2, 8), (_DISK,), 0.7),
    "read-only disk": Kind(hosts.start_on_read_only_disk, (_DISK,), (3, 8), (CORE, _DISK), 0.5),
    "damaged state": Kind(hosts.damage_file, ("fieldbridge",), (1, 3), (CORE, _DISK), 0.5),
    "damaged history": Kind(hosts.damage_file, ("history",), (0, 0), (CORE, _DISK), 0.3),
    "clock jump": Kind(hosts.jump_clock, ("clock",), (3, 12)),
    "stalling clients": Kind(_rogue(rogues.stall), _PORTS, (3, 12)),
    "flooding clients": Kind(_rogue(rogues.flood), (*_PORTS, "mqtt"), (1, 3)),
    "vanishing clients": Kind(_rogue(rogues.vanish), _PORTS, (1, 3)),
    "clients without the right": Kind(_rogue(rogues.trespass), ("modbus", "tls"), (1, 2)),
}


def targets(kind: str, setup: Setup) -> list[str]:
    """Only a serial server has a network cable."""
    if setup.is_first_release and kind in _NOT_IN_THE_FIRST_RELEASE:
        return []
    if kind == "cut network cable":
        return [bus for bus, port in setup.ports.items() if port in NETWORK]
    return list(KINDS[kind].targets)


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
