"""The processes of a simulated network, and how they answer messages."""

import math
import random
from collections import deque
from collections.abc import Callable

from adapters.serialpower.settings import Network
from adapters.serialpower.simulator.process import Body, Kind, Process
from adapters.serialpower.sources import parse

LATE_JOINER_S = 20.0
_DEFAULT_LAST_ID = 40


class SimulatedNetwork:
    """The site's processes, and up to three that it does not name, where IDs are free for them.

    Those are a display, a thermometer that talks to it, and another that is plugged in late.
    """

    def __init__(self, bus: Network, now: float, silent: set[str]) -> None:
        settings = bus.settings
        self.processes: dict[int, Process] = {}
        self.miss = 0.0
        """The share of messages that a process misses, besides those while it is busy."""
        self.say: Callable[[str], None] = lambda line: None
        self._ids = settings.system
        self._data_bytes = settings.data_bytes
        self._silent = silent
        self._random = random.Random(settings.simulate.seed)
        self._add_named(bus)
        self._add_managed(bus)
        own = settings.process_id if settings.mode != "listen" else None
        last = max(_DEFAULT_LAST_ID, own or 0, *self.processes)
        self.user_ids = settings.user_range or range(last + 1)
        taken = {own, *self.processes, *self._ids.by_number()}
        free = (number for number in self.user_ids if number not in taken)
        kinds: tuple[Kind, ...] = ("receiver", "thermometer", "thermometer")
        extras = [self.add(number, kind) for kind, number in zip(kinds, free, strict=False)]
        self.display = extras[0].number if extras else min({*range(256)} - taken, default=0)
        for process in self.processes.values():
            process.calls = deque(self._destinations(bus, process.number))
        for late in extras[2:]:
            late.connected_at, late.wants_slots = now + LATE_JOINER_S, True

    def _add_named(self, bus: Network) -> None:
        named = [(device, parse(name)) for device in bus.devices for name in device.sources]
        named = [(device, part) for device, part in named if part.prefix != "registered"]
        for number in sorted({part.process for _, part in named}):
            own = [(device, part) for device, part in named if part.process == number]
            quiet = [
                part.name == "event" or device.settings.poll == math.inf
                for device, part in own
                if part.prefix == "from"
            ]
            kind: Kind = "thermometer"
            if not quiet:
                kind = "receiver"
            elif all(quiet):
                kind = "button"
            process = self.add(number, kind)
            process.devices = {device.key for device, _ in own}
            process.measures &= len(quiet) == len(own)

    def _add_managed(self, bus: Network) -> None:
        """Add the processes that the bridge queries, configures or registers."""
        manager = bus.settings.manager
        for number in manager.register:
            if number not in self.processes:
                self.add(number, "thermometer")
            self.processes[number].answers_roams = False
        queries = [call for device in bus.devices for call in device.settings.query]
        for call in (*manager.configure, *queries):
            if call.to not in self.processes:
                self.add(call.to, "receiver")
        for device in bus.devices:
            for call in device.settings.query[-1:]:
                for process in self.processes.values():
                    if device.key in process.devices:
                        process.query = self.padded((call.to, 0, *call.data))

    def _destinations(self, bus: Network, number: int) -> list[int]:
        parts = [parse(name) for device in bus.devices for name in device.sources]
        own = [part for part in parts if (part.prefix, part.process) == ("from", number)]
        if named := {part.destination for part in own if part.destination is not None}:
            return sorted(named)
        if own and all(part.name == "event" for part in own) and self._ids.flash_led is not None:
            return [self._ids.flash_led]  # as the document's push-button does
        return [self.display]

    def padded(self, body: Body) -> Body:
        return body + (255,) * (2 + self._data_bytes - len(body))

    def add(self, number: int, kind: Kind) -> Process:
        process = self.processes[number] = Process(number, kind, self._random)
        return process

    def join(self, number: int) -> None:
        if number not in self.processes:
            self.add(number, "thermometer").calls = deque([self.display])
        self.processes[number].connected_at = -math.inf
        self.processes[number].wants_slots = self.processes[number].kind != "receiver"

    def hear(self, body: Body, now: float) -> Body | None:
        """Every node takes a message. Returns the reply, if it earns one."""
        called, caller, high, low = body[:4]
        ids = self._ids
        if called == ids.available_time_slot:
            process = self._awake(caller, now)
            return process.use_slot(now) if process else None
        if called == ids.roam_sending_process:
            process = self._awake(caller, now)
            return self._registration(caller) if process and process.answers_roams else None
        if called == ids.roam_plug_and_play:
            return self._newcomers(now)
        for number, each in self.processes.items():
            if each.query == (called, 0, *body[2:]) and self._awake(number, now):
                each.asked = True
        if process := self._awake(called, now):
            process.received.append(bytes(body[2:]))
            process.told = high * 256 + low
            more = f", then {bytes(body[4:]).hex(' ').upper()}" if body[4:] else ""
            for key in sorted(process.devices):
                self.say(f"{key}: to.{called} = {process.told} (high {high}, low {low}){more}")
        return None

    def _newcomers(self, now: float) -> Body | None:
        waiting = [number for number, each in self.processes.items() if each.wants_slots]
        # The document does not say how newcomers avoid each other. These toss a coin.
        numbers = [n for n in waiting if self._awake(n, now) and self._random.random() < 0.5]
        if not numbers:
            return None
        mixed = 255
        for number in numbers:
            mixed &= number  # on this line, whoever pulls low wins
        return self._registration(mixed)

    def _registration(self, number: int) -> Body:
        return self._ids.register_sending_process, number, number, number

    def _awake(self, number: int, now: float) -> Process | None:
        process = self.processes.get(number)
        if process is None or not process.hears(now) or process.devices & self._silent:
            return None
        return None if self.miss and self._random.random() < self.miss else process
