"""From processes that are heard or lost to devices that are online or offline."""

import logging
import math

from adapters.serialpower.settings import Network
from adapters.serialpower.sources import Senders
from bridge.model import Host

log = logging.getLogger(__name__)

NETWORK_REPORT_S = 1.0
CAUSE_MEMORY_S = 60.0
"""What was heard in place of a process's message explains its loss for this long."""
_SILENT = "it does not answer: nothing is heard from it. Check its power, the wiring and its ID"


class Presence:
    """Decides which devices are online, from the processes that are heard or lost.

    A device is online while any of its sending processes is.

    One without any can never answer. It is as present as the network, which is all that is known.
    """

    def __init__(self, bus: Network, host: Host, senders: Senders) -> None:
        self._host = host
        self._wanted = senders.devices
        self._processes = {
            device.key: {process for process, keys in self._wanted.items() if device.key in keys}
            for device in bus.devices
        }
        self._output_only = [key for key, processes in self._processes.items() if not processes]
        self._present: set[int] = set()
        self._lost: set[int] = set()
        self._network_reported = -math.inf
        self._causes: dict[int, tuple[str, float]] = {}

    def heard(self, process: int, when: float) -> None:
        self._present.add(process)
        self._lost.discard(process)
        self._causes.pop(process, None)
        for key in self._wanted.get(process, ()):
            self._host.answered(key, when)

    def suspect(self, process: int, cause: str, when: float) -> None:
        """Something was heard in place of the process's message, which may explain its loss."""
        self._causes[process] = cause, when

    def lose(self, process: int, otherwise: str | None = None) -> None:
        """Called for as long as the process is missing, which keeps the cause up to date.

        `otherwise` is the cause if nothing was heard in its place. Without one, the kit names it.
        """
        is_new = process not in self._lost
        self._lost.add(process)
        cause = self._cause(process, otherwise)
        for key, wanted in self._wanted[process].items():
            if self._processes[key] <= self._lost:
                # Of several lost processes one speaks for the device, or the cause would flap.
                if process == min(self._processes[key]) and cause:
                    self._host.explain(key, cause)
                self._take_offline(key)
            elif is_new:
                log.warning(
                    "%s: process %d is lost, while others of the device are not: %s",
                    *(key, process, cause or _SILENT),
                )
                if process in self._present:
                    # Its last value may never go stale, and the device stays online.
                    self._host.report(key, dict.fromkeys(wanted))

    def _cause(self, process: int, otherwise: str | None) -> str | None:
        if process not in self._causes:
            return otherwise
        cause, when = self._causes[process]
        return cause if self._host.now() - when < CAUSE_MEMORY_S else otherwise or _SILENT

    def network_works(self, when: float) -> None:
        if when - self._network_reported >= NETWORK_REPORT_S:
            self._network_reported = when
            for key in self._output_only:
                self._host.answered(key, when)

    def lose_network(self, cause: str | None = None) -> None:
        for key in self._output_only:
            if cause:
                self._host.explain(key, cause)
            self._take_offline(key)

    def _take_offline(self, key: str) -> None:
        while not self._host.is_offline(key):
            self._host.missed(key)
