"""What the protocol's logic tells whoever runs it: a driver, a decoder or a command."""

from collections.abc import Set
from typing import NamedTuple

from bridge.model import LinkError, Metric


class Sample(NamedTuple):
    """A station's 36 bytes, and what is known of when it latched them."""

    payload: bytes
    time: float | None
    """The time is None if it is too uncertain for power and voltage."""
    earliest: float
    latest: float
    interval_known: bool = True
    """This is false if the time since the last timed sample is too rough for power and voltage."""


class Callbacks:
    """Receives what happens in the rounds. A station need not be in the site file."""

    def count(self, metric: Metric, address: int = 0, amount: float = 1) -> None:
        """Add to one of `metrics`."""

    def message(self, address: int, sample: Sample | None) -> None:
        """The station's message of this round is whole. Only a new measurement has a sample."""

    def attempt(self, address: int, seconds: float, error: LinkError | None, retry: bool) -> None:
        """The master has waited for one message."""

    def late(self, address: int) -> None:
        """The master has heard the station after the end of the round."""

    def round_ended(self, present: Set[int]) -> None:
        """A round is over, and `present` has the stations that took part in it."""
