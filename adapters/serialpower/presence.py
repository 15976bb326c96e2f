"""From processes that are heard or lost to devices that are online or offline."""

import logging
import math

from adapters.serialpower.settings import Network
from adapters.serialpower.sources import Senders
from bridge.model import Host

log = logging.getLogger(__name__)

NETWORK_REPORT_S = 1.0


class Presence:
    """A device is online while any of its sending processes is.

    One without any can never answer. It is as present as the network, which is all that is known.
    """

    def __init__(self, bus: Network, host: Host, senders: Senders) -> None:
        self._host = host
        self._wanted = senders.devices
        self._processes = {
            device.key: {process for process, keys in self._wanted.items() if device.key in keys}
            for device in bus.devices
        }
        self._mute = [key for key, processes in self._processes.items() if not processes]
        self._present: set[int] = set()
        self._lost: set[int] = set()
        self._network_reported = -math.inf

    def heard(self, process: int, when: float) -> None:
        self._present.add(process)
        self._lost.discard(process)
        for key in self._wanted.get(process, ()):
            self._host.answered(key, when)

    def lose(self, process: int) -> None:
        if process in self._lost:
            return
        self._lost.add(process)
        for key, wanted in self._wanted[process].items():
            if self._processes[key] <= self._lost:
                self._take_offline(key)
                continue
            log.warning(
                "%s: process %d is silent, while others of the device are not", key, process
            )
            if process in self._present:
                # Its last value may never go stale, and the device stays online.
                self._host.report(key, dict.fromkeys(wanted))

    def network_works(self, when: float) -> None:
        if when - self._network_reported >= NETWORK_REPORT_S:
            self._network_reported = when
            for key in self._mute:
                self._host.answered(key, when)

    def lose_network(self) -> None:
        for key in self._mute:
            self._take_offline(key)

    def _take_offline(self, key: str) -> None:
        while not self._host.is_offline(key):
            self._host.missed(key)
