"""What a SPIRAL channel can do in the time it has, and mistakes that span settings."""

import math
from collections.abc import Iterator
from dataclasses import replace

from adapters.kit import PortKind, duplicate_addresses, overload, port_kind, port_latency
from adapters.spiral import sources
from adapters.spiral.protocol.frame_reader import CUT_OFF_S
from adapters.spiral.protocol.messages import DATA_REPLIES, REPLY_TO, Language, Purpose, Template
from adapters.spiral.protocol.pending_requests import MAX_MISSING
from adapters.spiral.settings import Dialect, Spiral, SpiralSettings, StationSettings
from bridge.model import Problem, Timing

MAX_STATIONS = 16
NO_DIALECT = (
    "the key dialect is missing, and it has no default: SPIRAL's message letters are not "
    "published, and a guessed one could switch a pump. To read them off the air, set mode: listen "
    "and run fieldbridge trace, which shows the frames and the parity, code width and checksum "
    "that fit them"
)
_LIMITS_S = {"key_up": (0, 10), "rest": (0, 10), "channel_timeout": (0.1, 600)}


def problems(bus: Spiral) -> Iterator[Problem]:
    found = [*_channel_problems(bus), *duplicate_addresses(bus), *_station_problems(bus)]
    dialect = bus.settings.dialect
    if dialect:
        found += _dialect_problems(bus, dialect)
    yield from found
    if dialect and not found:
        yield from _overload(bus, dialect.language())


def _channel_problems(bus: Spiral) -> Iterator[Problem]:
    settings = bus.settings
    if settings.dialect is None and settings.mode == "master":
        yield Problem(NO_DIALECT)
    elif settings.dialect is None and bus.devices:
        message = "without a dialect, frames are only shown, and no point gets a value"
        yield Problem(message, key="mode", warning=True)
    sends_by_modem = settings.mode == "master" and settings.uses_modem()
    if sends_by_modem and port_kind(settings.port) is PortKind.SOCKET:
        yield Problem(
            "socket:// has no modem signals. Use rfc2217://, or set channel_access: none if the "
            "far end keys the radio itself",
            key="channel_access",
        )
    if sends_by_modem and settings.rs485:
        yield Problem(
            "RTS keys the radio here, so it cannot also turn an RS-485 driver round. Remove "
            "rs485, or set channel_access: none",
            key="rs485",
        )
    for key, (least, most) in _LIMITS_S.items():
        if not least <= getattr(settings, key) <= most:
            yield Problem(f"{key} is between {least}s and {most}s", key=key)
    if len(bus.devices) > MAX_STATIONS:
        message = f"a SPIRAL channel has at most {MAX_STATIONS} stations"
        yield Problem(message, bus.devices[MAX_STATIONS].key)


def _station_problems(bus: Spiral) -> Iterator[Problem]:
    for device in bus.devices:
        station = device.settings
        if not station.analog_channels and not station.digital_ports:
            message = "a station needs analog channels or digital ports, or nothing can be asked"
            yield Problem(message, device.key, "digital_ports")
        for key in ("poll", "digital_poll"):
            if getattr(station, key) == math.inf:
                yield Problem(f"{key} cannot be never: no value would ever age", device.key, key)


def _dialect_problems(bus: Spiral, dialect: Dialect) -> Iterator[Problem]:
    codes = 16**dialect.address_digits
    too_wide = f"does not fit address_digits: {dialect.address_digits} (at most {codes - 1})"
    if dialect.central >= codes:
        yield Problem(f"central {dialect.central} {too_wide}", key="dialect.central")
    for device in bus.devices:
        address = device.settings.address
        if address >= codes:
            yield Problem(f"address {address} {too_wide}", device.key, "address")
        elif address == dialect.central:
            yield Problem(f"address {address} is the central's own code", device.key, "address")
    sound = True
    for purpose, text in dialect.texts().items():
        try:
            Template(purpose, text)
        except ValueError as error:
            sound = False
            yield Problem(f"{purpose}: {error}", key=f"dialect.{purpose}")
    if not sound:
        return
    for first, second, example in dialect.language().ambiguities():
        message = f"{first} and {second} cannot be told apart: {example!r} could be either"
        yield Problem(message, key=f"dialect.{second}")


def _overload(bus: Spiral, language: Language) -> Iterator[Problem]:
    if bus.settings.mode == "listen":
        return
    polls = [
        (device.key, poll, air_time(bus.settings, language, device.settings, poll.request))
        for device in bus.devices
        for poll in sources.polls(device).values()
    ]
    settings = bus.settings
    time_settings = (
        f"key_up ({settings.key_up:g}s, twice in each poll), rest ({settings.rest:g}s), "
        f"latency ({port_latency(settings) * 1000:g}ms) and the stations' analog_channels"
    )
    loads = [(key, poll.period, cost) for key, poll, cost in polls]
    for problem in overload(
        settings.baud, loads, margin=port_latency(settings), settings=time_settings
    ):
        _, heaviest, _ = max(polls, key=lambda each: each[2] / (each[1].period or math.inf))
        yield replace(problem, key=heaviest.key)


def air_time(
    settings: SpiralSettings, language: Language, station: StationSettings, request: Purpose
) -> float:
    """How long one poll holds the channel, if both ends get it at once."""
    reply = REPLY_TO[request]
    characters = language.length(request) + language.length(reply, station.size(reply))
    return settings.rest + 2 * settings.key_up + characters * settings.line().char_time


def cycle(bus: Spiral, language: Language) -> float:
    return sum(
        air_time(bus.settings, language, device.settings, request) + port_latency(bus.settings)
        for device in bus.devices
        for request in sources.polls(device)
    )


def reply_limit(bus: Spiral, language: Language) -> float:
    """From the end of a request to the latest end of a frame that began in time to answer it."""
    lengths = (
        language.length(reply, device.settings.size(reply))
        for device in bus.devices
        for reply in DATA_REPLIES
    )
    longest = max(lengths, default=0) * bus.settings.line().char_time
    return bus.settings.reply_timeout() + longest + CUT_OFF_S


def timing(bus: Spiral) -> Timing:
    settings = bus.settings
    language = settings.dialect.language() if settings.dialect else None
    least = cycle(bus, language) if language else 0.0
    polls = {device.key: sources.polls(device) for device in bus.devices}

    def period(device: str, source: str) -> float:
        request = Purpose.ANALOG_REQUEST if source in sources.ANALOG else Purpose.DIGITAL_REQUEST
        poll = polls[device].get(request)
        return max(poll.period if poll else 0.0, least)

    if language is None:
        return Timing(period=period, retry_time=0.0, write_timeout=1.0, answer_time=1.0)
    frame = language.length(Purpose.RELAY_WRITE) * settings.line().char_time
    latency = port_latency(settings)
    sending = settings.rest + settings.key_up + frame + latency
    reply = reply_limit(bus, language)
    tries = (settings.retries + 1) * sending
    answer_time = CUT_OFF_S + settings.key_up + 2 * latency
    if language.acknowledges:
        # After lost acknowledgements, a write needs further frames before it is confirmed.
        tries = (settings.retries + 1 + MAX_MISSING) * (sending + settings.reply_timeout())
        answer_time = reply + latency
    return Timing(
        period=period,
        retry_time=settings.retries * (sending + reply),
        # The poll in flight, one wait for a stranger's carrier, and the write's own attempts.
        write_timeout=frame + reply + settings.channel_timeout + tries,
        answer_time=answer_time,
    )
