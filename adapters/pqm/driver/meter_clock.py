"""The meter's clock against ours."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

from adapters.pqm.driver.master import Exchange
from adapters.pqm.protocol import codec
from adapters.pqm.protocol.codec import Request
from bridge.model import clock_is_synchronised

SYNC_TOLERANCE_S = 0.1
FAR_STEP_S = 60.0
"""A larger difference is more likely a computer that has just started than a meter's drift."""
# A computer without a battery starts in 1970, or at the date of its image, until it has a network.
_CREDIBLE_UTC = (datetime(2025, 1, 1, tzinfo=UTC).timestamp(), codec.EPOCH_UTC + 2**32 - 1)


class Drift(NamedTuple):
    """One comparison of the meter's clock with this computer's."""

    meter_utc: float
    seconds: float
    """Positive if the meter is ahead."""
    doubt: float
    """Half the round trip: the meter may have read its clock at any moment of it."""

    @property
    def needs_sync(self) -> bool:
        return abs(self.seconds) > SYNC_TOLERANCE_S + self.doubt


def drift(exchange: Exchange, now: float, utc: float) -> Drift | None:
    """Compare the clocks by a reply to Get Clock. None if the meter has no valid time.

    `now` and `utc` are the same moment, on the event loop's clock and on the wall clock.
    """
    meter_utc = codec.clock(exchange.reply.body) if exchange.reply else None
    if meter_utc is None:
        return None
    doubt = (exchange.heard - exchange.started) / 2
    asked_utc = utc - (now - exchange.started - doubt)
    return Drift(meter_utc, round(meter_utc - asked_utc, 3) + 0.0, doubt)


def is_credible(utc: float) -> bool:
    return _CREDIBLE_UTC[0] <= utc < _CREDIBLE_UTC[1]


def is_unsafe_step(seconds: float) -> bool:
    """True for a far step towards a clock that no time service vouches for."""
    return abs(seconds) > FAR_STEP_S and not clock_is_synchronised()


def setter(utc: Callable[[], float], char_time: float) -> Callable[[], Request]:
    """Makes the command with the time at which its last byte will arrive."""
    return lambda: codec.set_clock(utc() + (codec.HEADER_BYTES + 6) * char_time)
