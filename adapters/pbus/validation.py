"""What a PBUS+ bus can do in the time it has, and mistakes that span settings."""

import math
import re
from collections.abc import Iterator

from adapters.kit import PortKind, duplicate_addresses, overload, port_kind, port_latency
from adapters.pbus import sources
from adapters.pbus.protocol import codec, timing
from adapters.pbus.protocol.codec import RequestCode
from adapters.pbus.settings import Pbus, PbusSettings, UserCommand
from bridge.model import Problem, Timing

_LIBRARY_CODES = range(0x58, 0x60)
_ALL_ZEROS = (
    "a reply with code 0 and no data is three zero bytes. Noise gives the same, so it never counts"
)


def problems(bus: Pbus) -> Iterator[Problem]:
    settings = bus.settings
    kind = port_kind(settings.port)
    if kind is PortKind.RFC2217 and settings.ninth_bit != "none":
        yield Problem(
            "rfc2217:// cannot send the ninth bit: a change of parity takes about 100 ms, and a "
            "node drops a request after 4.3 ms. Use a local port, or a serial server that adds "
            "the bit itself, with ninth_bit: none",
            key="port",
        )
    if kind is PortKind.SOCKET and settings.ninth_bit_method() != "none":
        yield Problem("socket:// carries bytes only: set ninth_bit: none", key="ninth_bit")
    yield from duplicate_addresses(bus)
    for device in bus.devices:
        if device.settings.poll == math.inf:
            yield Problem("a node must be polled, to know that it is there", device.key, "poll")
        for name, command in device.settings.commands.items():
            if message := _command_problem(name, command):
                yield Problem(message, device.key, f"commands.{name}")
            elif command.reply_code == 0 and (command.write or command.reply_length == 0):
                yield Problem(_ALL_ZEROS, device.key, f"commands.{name}", warning=True)
    yield from overload(
        settings.baud,
        (
            (device.key, poll.period, timing.wire_time(settings, poll.question))
            for device in bus.devices
            for poll in sources.polls(device)
        ),
        margin=_usual_latency(settings),
    )


def _usual_latency(settings: PbusSettings) -> float:
    """A local port's default latency is a worst case that few polls meet, so it is not counted."""
    if settings.latency is None and not port_kind(settings.port).network:
        return 0.0
    return port_latency(settings)


def _command_problem(name: str, command: UserCommand) -> str | None:
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name) or name in sources.RESERVED:
        taken = ", ".join(sources.RESERVED)
        return f"a command's name has lower-case letters, digits and _, and is none of {taken}"
    if command.code in _LIBRARY_CODES:
        return "codes 0x58 to 0x5F belong to the standard commands"
    if command.code == RequestCode.SET and not command.write:
        return "0x11 is SET, and polling it would move the output: add write: true"
    if command.poll == math.inf:
        return "a command that is never polled has no value: leave out its points instead"
    return None


def bus_timing(bus: Pbus) -> Timing:
    settings = bus.settings
    polls = {device.key: sources.polls(device) for device in bus.devices}
    latency = _usual_latency(settings)
    cycle = sum(
        timing.wire_time(settings, poll.question) + latency
        for each in polls.values()
        for poll in each
    )
    periods = {
        (key, name): max(poll.period, cycle)
        for key, each in polls.items()
        for poll in each
        for name in poll.sources
    }
    longest = (codec.OVERHEAD + codec.MAX_DATA) * timing.char_time(settings)
    # At worst: waiting out a line that never falls quiet, the request, and the time-out.
    exchange = longest + timing.quiet_time(settings) + 2 * timing.timeout(settings)
    attempts = (settings.retries + 1) * 2 * exchange  # Each may need a ping first.
    return Timing(
        period=lambda device, source: periods.get((device, source), cycle),
        retry_time=attempts,
        write_timeout=max(1.0, 2 * exchange + attempts),
        answer_time=exchange,
    )
