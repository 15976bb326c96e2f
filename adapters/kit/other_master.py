"""Listens for another master before a command sends anything."""

from adapters.kit.transport.errors import OtherMaster
from adapters.kit.transport.line import Line
from adapters.kit.transport.symptoms import is_message

LISTEN_S = 6.0
"""Long enough to hear a master that polls every five seconds."""
_MOST_STRAY_BYTES = 8
"""A master at a lower baud rate can read as nothing but 00s and FFs."""


async def hears_traffic(line: Line, seconds: float = LISTEN_S) -> bool:
    """Listen, and return True as soon as more than a driver's stray bytes has been heard."""
    until = line.now() + seconds + line.latency
    heard = b""
    while line.now() < until:
        heard = heard[-64:] + await line.read(until)
        if is_message(heard) or len(heard) > _MOST_STRAY_BYTES:
            return True
    return False


async def listen_first(line: Line, seconds: float = LISTEN_S) -> None:
    """Raise `OtherMaster` if a line that should be silent is not."""
    if await hears_traffic(line, seconds):
        raise OtherMaster(line.settings.port)
