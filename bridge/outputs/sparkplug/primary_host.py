"""Follows the STATE of the primary host on one broker."""

import math

from bridge.sparkplug.host_state import parse_state


class PrimaryHost:
    """A STATE that is older than the last is the late will, or birth, of an earlier session."""

    def __init__(self) -> None:
        self.online = False
        self._timestamp: float = -math.inf

    def receive(self, payload: bytes) -> None:
        state = parse_state(payload)
        if state is not None and state.timestamp >= self._timestamp:
            self.online, self._timestamp = state.online, state.timestamp

    def forget(self) -> None:
        """Take the next STATE whatever its time, since the host's clock may have been set back."""
        self._timestamp = -math.inf
