"""Faults of the processes, the broker, the disk and the clocks."""

import json
import os
import random
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from time import monotonic, sleep

from tests.soak import site
from tests.soak.bridge_process import CORE, HUB, Bridge
from tests.soak.plant import REFRESH_S, Plant
from tests.soak.records import Fault
from tests.support.mqtt import retained
from tests.support.processes import fieldbridge

JUMPS_H = (-24 * 365 * 30, -24, -12, 12, 24, 24 * 365)
EXPIRED_S = 3 * REFRESH_S + 2
"""Nothing retained may vouch for a bridge that has been dead for this long."""
SAVING_S = 2.0
"""A bridge has stored its state again this long after its disk has returned."""
_FORBIDDEN = {
    "events": f"{site.BASE}/+/+/event",
    "states": f"{site.BASE}/+/+/level",
    "status": f"{site.BASE}/status",
    "sparkplug": "spBv1.0/plant/DDATA/#",
}
FORBIDDEN = tuple(_FORBIDDEN)


def _bridge_of(plant: Plant, target: str) -> Bridge:
    return plant.hub if target == HUB else plant.bridge


@contextmanager
def _signalled(pid: int | None, number: signal.Signals) -> Iterator[None]:
    if pid is None:
        raise ProcessLookupError
    # The core may replace a frozen adapter, and its id may then become a stranger's.
    handle = os.pidfd_open(pid)
    try:
        signal.pidfd_send_signal(handle, number)
        yield
    finally:
        with suppress(ProcessLookupError):
            signal.pidfd_send_signal(handle, signal.SIGCONT)
        os.close(handle)


@contextmanager
def _all_frozen(bridge: Bridge) -> Iterator[None]:
    with ExitStack() as stack:
        for pid in list(bridge.processes().values()) or [None]:
            stack.enter_context(_signalled(pid, signal.SIGSTOP))
        yield


@contextmanager
def kill_adapter(plant: Plant, fault: Fault) -> Iterator[None]:
    with _signalled(plant.bridge.processes().get(fault.target), signal.SIGKILL):
        yield


@contextmanager
def freeze(plant: Plant, fault: Fault) -> Iterator[None]:
    name = CORE if fault.target == HUB else fault.target
    with _signalled(_bridge_of(plant, fault.target).processes().get(name), signal.SIGSTOP):
        yield


@contextmanager
def kill_core(plant: Plant, fault: Fault) -> Iterator[None]:
    _bridge_of(plant, fault.target).kill()
    yield
    _bridge_of(plant, fault.target).start()


@contextmanager
def suspend(plant: Plant, fault: Fault) -> Iterator[None]:
    with _all_frozen(plant.bridge):
        sleep(0.05)  # A signal takes a moment, and the clock must not run backwards.
        since = monotonic()
        yield
        plant.clocks.leave_out(monotonic() - since)


@contextmanager
def cut_power(plant: Plant, fault: Fault) -> Iterator[None]:
    """The bridge and the broker go together, so no will is sent. The broker is back first."""
    with _all_frozen(plant.bridge):
        plant.broker.cut_power()
        plant.bridge.kill()
    died = monotonic()
    yield
    has_expired = monotonic() - died > EXPIRED_S
    plant.broker.start()
    if has_expired:
        for topic, text in retained(plant.broker.port).items():
            if topic.startswith(site.BASE) and _vouches(text):
                plant.journal.vouchers.append((monotonic(), topic))
    plant.bridge.start()


def _vouches(text: str) -> bool:
    return text == "online" or (text.startswith("{") and json.loads(text).get("quality") == "good")


@contextmanager
def reload(plant: Plant, fault: Fault) -> Iterator[None]:
    chance = random.Random(fault.seed)
    for bus in chance.sample(site.BUSES, chance.randint(1, 3)):
        site.edit(plant.site, bus, restart=chance.random() < 0.3)
    plant.write_site()
    plant.bridge.hang_up()
    yield


@contextmanager
def stop_broker(plant: Plant, fault: Fault) -> Iterator[None]:
    plant.broker.stop()
    yield
    plant.broker.start()


@contextmanager
def freeze_broker(plant: Plant, fault: Fault) -> Iterator[None]:
    with _signalled(plant.broker.process.pid, signal.SIGSTOP):
        yield


@contextmanager
def forbid_topics(plant: Plant, fault: Fault) -> Iterator[None]:
    plant.broker.forbid(_FORBIDDEN[fault.target])
    yield
    plant.broker.forbid("")


@contextmanager
def fail_disk(plant: Plant, fault: Fault) -> Iterator[None]:
    plant.bridge.bar_files(True)
    yield
    plant.bridge.bar_files(False)


@contextmanager
def fill_disk(plant: Plant, fault: Fault) -> Iterator[None]:
    if not plant.disk.mounted:
        with fail_disk(plant, fault):
            yield
        return
    plant.disk.fill()
    yield
    plant.disk.free()


@contextmanager
def start_on_read_only_disk(plant: Plant, fault: Fault) -> Iterator[None]:
    plant.bridge.kill()
    with ExitStack() as stack:
        try:
            if plant.disk.mounted:
                plant.disk.remount("ro")
                stack.callback(plant.disk.remount, "rw")
            else:
                stack.enter_context(fail_disk(plant, fault))
        finally:
            plant.bridge.start()
        yield
    sleep(SAVING_S)


@contextmanager
def damage_file(plant: Plant, fault: Fault) -> Iterator[None]:
    """Afterwards an operator accepts the totals, as the log asks."""
    plant.bridge.kill()
    plant.disk.clear_damaged_files()
    plant.disk.damage(fault.target, random.Random(fault.seed))
    if fault.target == "fieldbridge" and not plant.setup.is_live(site.TOKENBUS):
        plant.order(site.TOKENBUS, "base restart")  # The docs ask for this too.
    plant.bridge.start()
    plant.bridge.lives[-1].wait_for("listening on")
    yield
    if fault.target == "fieldbridge":
        fieldbridge("state", "accept", plant.site_file)


@contextmanager
def jump_clock(plant: Plant, fault: Fault) -> Iterator[None]:
    plant.clocks.shift(random.Random(fault.seed).choice(JUMPS_H))
    yield
    plant.clocks.shift(0)
