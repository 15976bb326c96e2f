"""The master's table of sending processes, and whom to roam for next. It has no clock.

The rules for a process that the site reads:

1. It is roamed for when it has been quiet for `roam_interval`, or for its `poll` if that is longer.
2. After an unanswered roam it is a suspect, and is roamed for again after `RETRY_S`.
3. After `MISSES_UNTIL_LOST` x (`retries` + 1) such roams it is lost, and is roamed for once in
   each `roam_interval`.
4. Any message from it clears the count.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from adapters.serialpower import sources
from adapters.serialpower.protocol import timing
from adapters.serialpower.settings import Network

MISSES_UNTIL_LOST = 3
RETRY_S = 1.0
"""Between roams for a process that has not answered: longer than a temperature reading."""
SWEEP_S = 1.0
SLOTS_PER_CHECK = 4
"""A cycle has one routine roam for a quiet process for this many slots."""


@dataclass(slots=True)
class _RoamState:
    """When a process was last heard, and when it is next roamed for."""

    quiet_limit: float
    heard: float = -math.inf
    due: float = -math.inf
    unanswered: int = 0


class ProcessTable:
    """Lists the processes that get slots, and chooses those to roam for.

    It outlives the port: nodes with their own supply do not register again unasked.
    """

    def __init__(self, bus: Network) -> None:
        settings = bus.settings
        self.registered = list(dict.fromkeys(settings.manager.register))
        self.unroamed = deque(settings.user_range)
        """What is left of the roam at start."""
        named = [sources.parse(name).process for each in bus.devices for name in each.sources]
        named += self.registered
        self._system = settings.system.by_number()
        self.highest = max({*named, settings.process_id or 0} - self._system.keys(), default=0)
        self._withdrawn: set[int] = set()
        self._sweep = deque(settings.user_range)
        self._sweep_due = -math.inf
        self._interval = settings.roam_interval
        self._limit = MISSES_UNTIL_LOST * (settings.retries + 1)
        self._roam_states = {process: _RoamState(self._interval) for process in timing.periods(bus)}
        for device in bus.devices:
            for part in map(sources.parse, device.sources):
                if part.prefix == "from" and 0 < (poll := device.settings.poll or 0) < math.inf:
                    state = self._roam_states[part.process]
                    state.quiet_limit = max(state.quiet_limit, poll)

    def register(self, process: int, highest: int, *, roamed: bool) -> bool:
        """Add a process, and return True if it is new. A roam cannot undo an unregistering."""
        if process in self.registered or process in self._system:
            return False
        if roamed and process in self._withdrawn:
            return False
        self._withdrawn.discard(process)
        self.registered.append(process)
        self.highest = max(self.highest, process, 0 if highest in self._system else highest)
        return True

    def unregister(self, process: int) -> bool:
        if process not in self.registered:
            return False
        self.registered.remove(process)
        self._withdrawn.add(process)
        return True

    def withdraw(self, process: int) -> None:
        """Unregister a process, and also keep out one that has yet to answer a roam."""
        self.unregister(process)
        self._withdrawn.add(process)

    def heard(self, process: int, when: float) -> None:
        state = self._roam_states[process]
        state.heard = when
        state.due = when + state.quiet_limit
        state.unanswered = 0

    def recheck_all(self) -> None:
        for state in self._roam_states.values():
            state.due = -math.inf
            state.unanswered = 0

    def checks(self, cycle_began: float, now: float) -> Iterator[int]:
        """The site's processes to roam for after a cycle: all suspects, and some quiet ones."""
        budget = max(1, len(self.registered) // SLOTS_PER_CHECK)
        for process, state in sorted(self._roam_states.items(), key=lambda item: item[1].due):
            if state.due > now:
                return
            if state.heard >= cycle_began:
                continue
            if self.is_suspect(process):
                yield process
            elif budget:
                budget -= 1
                yield process

    def is_suspect(self, process: int) -> bool:
        return 0 < self._roam_states[process].unanswered < self._limit

    def unanswered(self, process: int, now: float) -> bool:
        """Note a roam without an answer. True if the process must count as lost."""
        state = self._roam_states[process]
        state.unanswered += 1
        lost = state.unanswered >= self._limit
        state.due = now + (self._interval if lost else RETRY_S)
        if lost:
            self._withdrawn.discard(process)  # if it answers again, its node has started afresh
        return lost

    def sweep(self, now: float) -> int | None:
        """The next ID that the site does not name, in case its node missed the roam at start."""
        if now < self._sweep_due:
            return None
        self._sweep_due = now + SWEEP_S
        known = {*self.registered, *self._withdrawn, *self._roam_states}
        for _ in range(len(self._sweep)):
            process = self._sweep[0]
            self._sweep.rotate(-1)
            if process not in known:
                return process
        return None
