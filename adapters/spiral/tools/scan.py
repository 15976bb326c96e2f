"""`scan`: asks each likely code for its data, and notes whoever else speaks."""

from collections.abc import Callable
from typing import Any

import anyio

from adapters.kit import LISTEN_S, Line
from adapters.spiral import sources
from adapters.spiral.driver.channel_access import Aborted, ChannelAccess
from adapters.spiral.driver.receiver import Receiver
from adapters.spiral.protocol import codec
from adapters.spiral.protocol.frame_reader import CUT_OFF_S, FrameReader, Reception
from adapters.spiral.protocol.messages import DATA_REPLIES, REPLY_TO, Language, Message, Purpose
from adapters.spiral.settings import SpiralSettings
from adapters.spiral.validation import NO_DIALECT
from bridge.model import Survey, UserError

CODES = 0x20
"""Sixteen stations numbered from 0 or 1, in hex or in decimal digits, all lie below this."""
LISTEN_TURNS = 20
"""A scan first listens for this many times `key_up` and `rest`: 30 s with their defaults."""


async def hears_central(settings: SpiralSettings, line: Line) -> bool:
    """Listen before a scan. Stations send data unasked, so only other frames show a central."""
    if settings.dialect is None:
        raise UserError(NO_DIALECT)
    reader = FrameReader(settings.dialect.language(), line.char_time, line.latency)
    until = line.now() + max(LISTEN_S, LISTEN_TURNS * (settings.key_up + settings.rest))
    while line.now() < until:
        data = await line.read(until)
        for heard in reader.feed(line.now(), data):
            if heard.message:
                if heard.message.purpose not in DATA_REPLIES:
                    return True
            elif heard.piece.kind == "whole" and any(
                spelling.checked_body(heard.piece.raw) for spelling in codec.SPELLINGS
            ):
                # An intact frame that the dialect cannot read may well be a central's.
                return True
    return False


async def discover(
    settings: SpiralSettings, line: Line, progress: Callable[[float], None]
) -> Survey:
    if settings.mode == "listen":
        raise UserError("a scan transmits, and this bus only listens: use fieldbridge trace")
    if settings.dialect is None:
        raise UserError(NO_DIALECT)
    language = settings.dialect.language()
    scan = _Scan(settings, language, line)
    codes = range(min(CODES, 16**settings.dialect.address_digits))
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(scan.receiver.run)
        for code in codes:
            if code != language.central:
                await scan.ask(code, Purpose.DIGITAL_REQUEST, tries=min(2, settings.retries + 1))
            progress(0.9 * (code + 1) / len(codes))
        for code in sorted(scan.sizes):
            for request in (Purpose.DIGITAL_REQUEST, Purpose.ANALOG_REQUEST):
                await scan.ask(code, request, tries=settings.retries + 1)
        progress(1.0)
        tasks.cancel_scope.cancel()
    devices = {f"station{code}": _device(code, sizes) for code, sizes in sorted(scan.sizes.items())}
    return Survey(devices, [f"Codes 0 to {codes[-1]} were asked; higher ones were not."])


class _Scan:
    """Sends a scan's requests, and notes the size of every reply by station code."""

    def __init__(self, settings: SpiralSettings, language: Language, line: Line) -> None:
        self.sizes: dict[int, dict[Purpose, int]] = {}
        self.receiver = Receiver(line, language, self._take)
        self._channel = ChannelAccess(line, self.receiver, settings)
        self._language = language
        self._reply_timeout = settings.reply_timeout()
        self._longest = codec.MAX_FRAME * line.char_time + CUT_OFF_S

    def _take(self, heard: Reception) -> None:
        if isinstance(heard.frame, codec.Frame) and heard.message and heard.message.numbers:
            sizes = self.sizes.setdefault(heard.frame.source, {})
            sizes[heard.message.purpose] = len(heard.message.numbers)

    async def ask(self, code: int, request: Purpose, tries: int) -> None:
        def known() -> bool:
            return REPLY_TO[request] in self.sizes.get(code, ())

        for _ in range(tries):
            if known():
                return
            try:
                sent = await self._channel.send(self._language.encode(code, Message(request)))
            except Aborted as error:
                raise UserError(f"the scan stopped at code {code}: {error.with_advice}") from error
            begin_by = sent + self._reply_timeout
            await self.receiver.wait_for(known, begin_by, begin_by + self._longest)


def _device(code: int, sizes: dict[Purpose, int]) -> dict[str, Any]:
    channels, ports = sizes.get(Purpose.ANALOG_REPLY, 0), sizes.get(Purpose.DIGITAL_REPLY, 0)
    names = sources.ANALOG[:channels] + sources.INPUTS[: 8 * ports]
    return {
        "address": code,
        "analog_channels": channels,
        "digital_ports": ports,
        "poll": "5m",
        "points": {name.replace(".", "_").lower(): {"source": name} for name in names},
    }
