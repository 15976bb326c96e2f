"""Listens beside the existing central station, and never transmits."""

import logging
import math

import anyio

from adapters.kit import Line
from adapters.spiral import sources, validation
from adapters.spiral.driver.frame_handler import FrameHandler
from adapters.spiral.driver.receiver import Receiver
from adapters.spiral.protocol.frame_describer import FrameDescriber
from adapters.spiral.protocol.frame_reader import Reception
from adapters.spiral.settings import Spiral
from bridge.model import Host, Outcome

log = logging.getLogger(__name__)


class SpiralListener:
    """Reads the replies to another central, and notices stations that fall silent."""

    def __init__(self, bus: Spiral, host: Host) -> None:
        dialect = bus.settings.dialect
        self._language = dialect.language() if dialect else None
        self._host = host
        self._handler = FrameHandler(bus, host)
        self._describer = FrameDescriber(bus)
        self._periods: dict[str, float] = {}
        """How often each station should be heard. Without a dialect, none can be recognised."""
        self._slack = 0.0
        if self._language:
            cycle = validation.cycle(bus, self._language)
            self._slack = validation.reply_limit(bus, self._language)
            self._periods = {
                device.key: max(cycle, min(poll.period for poll in sources.polls(device).values()))
                for device in bus.devices
            }

    async def drive(self, line: Line) -> None:
        if self._language is None:
            log.info("there is no dialect, so frames are shown here and nothing is read")
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(Receiver(line, self._language, self._take).run)
            await self._watch_stations()

    def _take(self, heard: Reception) -> None:
        self._handler.take(heard)
        if self._language is None and heard.piece.kind == "whole":
            log.info("heard %s", self._describer.describe(heard).text)

    async def _watch_stations(self) -> None:
        """A period in which a station was not heard counts as a missed poll."""
        host = self._host
        judged = dict.fromkeys(self._periods, host.now() + self._slack)
        while True:
            while write := host.take_write():
                host.finish(write, Outcome.REJECTED, "the bus only listens (mode: listen)")
            for key, period in self._periods.items():
                heard = self._handler.heard_at.get(key, -math.inf)
                judged[key] = max(judged[key], heard + self._slack)
                if host.now() >= judged[key] + period:
                    self._handler.diagnosis.failed(key, judged[key])
                    judged[key] += period
                    host.missed(key)
            due = (judged[key] + period for key, period in self._periods.items())
            await host.wakeup.wait(min(due, default=math.inf))
