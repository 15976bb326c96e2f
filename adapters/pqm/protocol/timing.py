"""How long to wait for the meter. Its document gives no times, so each of these is a guess."""

from adapters.kit import port_kind, port_latency
from adapters.pqm.protocol import codec
from adapters.pqm.protocol.codec import MeterCommand
from adapters.pqm.settings import PqmSettings

# The port's latency is added to each of these four.
LOCAL_REPLY_S = 0.47
NETWORK_REPLY_S = 0.8
SLOW_REPLY_S = 3.0
"""For a self-test, and for a queue's reply, which cannot be asked for again."""
FLASH_REPLY_S = 10.0

LEAST_TIMEOUT_S = 0.5
LEAST_GUARD_S = 0.02
PAUSE_S = 0.025
"""The longest pause that the meter itself makes inside a reply."""
COMMAND_DROPPED_S = 0.25
"""After this much silence the meter has dropped half a command."""

_SLOW = (MeterCommand.SELF_TEST, MeterCommand.NEXT_EVENT, MeterCommand.NEXT_FRAME)


def timeout(settings: PqmSettings, command: MeterCommand = MeterCommand.VERSION) -> float:
    """How long after the end of a command its reply must begin."""
    latency = port_latency(settings)
    reply = NETWORK_REPLY_S if port_kind(settings.port).network else LOCAL_REPLY_S
    usual = settings.timeout or max(LEAST_TIMEOUT_S, reply + latency)
    if command in codec.WITH_PASSWORD:
        return max(usual, FLASH_REPLY_S + latency)
    if command in _SLOW:
        return max(usual, SLOW_REPLY_S + latency)
    return usual


def _one_way(settings: PqmSettings) -> float:
    """The longest gap that the port can put between two bytes of a reply."""
    return port_latency(settings) / 2


def reply_guard(settings: PqmSettings) -> float:
    """The silence that must follow a whole reply."""
    if settings.reply_guard is not None:
        return settings.reply_guard
    return max(LEAST_GUARD_S, _one_way(settings))


def quiet_time(settings: PqmSettings) -> float:
    """How long bytes that may or may not follow are awaited."""
    longest_gap = max(reply_guard(settings), PAUSE_S + _one_way(settings))
    return longest_gap + 2 * settings.line().char_time


def resync_silence(settings: PqmSettings) -> float:
    """The silence after anything unexpected."""
    return max(quiet_time(settings), COMMAND_DROPPED_S + _one_way(settings))
