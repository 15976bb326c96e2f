"""Sends what the broker has missed to `<bus>/<device>/<point>/history`."""

import logging
from collections import deque
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NoReturn

import anyio
import msgspec

from bridge.core.history.back_fill import BackFill
from bridge.core.history.samples import QUALITY_NAMES, Sample
from bridge.core.history.text import iso_milliseconds
from bridge.model import Backoff
from bridge.outputs.common.broker.connection import TOO_LARGE, BrokerConnection, ConnectionLost
from bridge.outputs.common.broker.pacing import Pacer
from bridge.outputs.mqtt.ownership.status_publisher import StatusPublisher
from bridge.outputs.mqtt.retained.state_publisher import StatePublisher
from bridge.outputs.mqtt.topics import Topics

log = logging.getLogger("mqtt")

MOST_SAMPLES = 250
"""In one message. That is about 18 kB of numbers."""
IN_FLIGHT = 10
ACKNOWLEDGE_S = 30.0
FIRST_RETRY_S = 1.0
LONGEST_RETRY_S = 300.0

_Message = tuple[str, Sequence[Sample]]
"""A point's path, and some of its samples."""


class HistorySender:
    """Sends the back-fill at QoS 1, over one connection after another.

    A broker may hang up on a message that it does not like. So after a connection that has ended
    with history under way, the messages are halved in size and wait for a pause that doubles.
    Live data then still gets through.
    """

    def __init__(
        self, back_fill: BackFill, states: StatePublisher, topics: Topics, pacer: Pacer
    ) -> None:
        self._back_fill = back_fill
        self._states = states
        self._topics = topics
        self._pacer = pacer
        self._most_samples = MOST_SAMPLES
        self._backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        self._was_cut_short = False
        self._refusal: str | None = None

    async def keep_publishing(
        self, connection: BrokerConnection, status: StatusPublisher
    ) -> NoReturn:
        async def confirm() -> bool:
            await self._states.catch_up(connection)
            return status.heard and await status.echo()

        await self._back_fill.run(confirm, partial(self._send, connection, status))

    async def _send(
        self,
        connection: BrokerConnection,
        status: StatusPublisher,
        missed: Mapping[str, list[Sample]],
    ) -> None:
        if self._was_cut_short:
            self._was_cut_short = False
            self._most_samples = max(1, self._most_samples // 2)
            await anyio.sleep(self._backoff.next_pause())
        waiting: deque[_Message] = deque(missed.items())
        while waiting:
            await self._send_some(connection, waiting)
        # A broker that takes QoS 0 only has acknowledged nothing.
        while connection.terms.qos == 0 and not await status.echo():
            await connection.drain()
        self._backoff.reset()
        self._most_samples = min(self._most_samples + 1, MOST_SAMPLES)

    async def _send_some(self, connection: BrokerConnection, waiting: deque[_Message]) -> None:
        """Send one message each for a few points. What remains of them goes back in front."""
        points = [waiting.popleft() for _ in range(min(IN_FLIGHT, len(waiting)))]
        messages = [(path, samples[: self._most_samples]) for path, samples in points]
        await self._pacer.take(len(messages))
        refusals = await self._publish(connection, messages)
        must_wait = False
        for (path, samples), (_, sent), refusal in zip(points, messages, refusals, strict=True):
            done = len(sent) if refusal is None else 0
            if refusal == TOO_LARGE and len(sent) > 1:
                self._most_samples = min(self._most_samples, len(sent) // 2)
            elif refusal == TOO_LARGE:
                self._tell_refusal(path, "a sample is too large for it, and is dropped")
                self._back_fill.dropped(1)
                done = 1
            elif refusal:
                self._tell_refusal(path, f"{refusal}. {self._topics.access_rule}")
                must_wait = True
            if done < len(samples):
                waiting.appendleft((path, samples[done:]))
        if must_wait:
            await anyio.sleep(self._backoff.next_pause())

    async def _publish(
        self, connection: BrokerConnection, messages: list[_Message]
    ) -> list[str | None]:
        """Give the broker's reason for refusing each message, or None if it has taken it."""
        self._was_cut_short = True
        acknowledgements = []
        for path, samples in messages:
            await self._states.catch_up(connection)  # Live data goes first.
            topic = f"{self._topics.base}/{path}/history"
            acknowledgements.append(connection.publish_qos1(topic, _payload(samples)))
            await connection.drain()
        with anyio.move_on_after(ACKNOWLEDGE_S):
            refusals = [await acknowledgement for acknowledgement in acknowledgements]
            self._was_cut_short = False
            return refusals
        raise ConnectionLost(f"the broker acknowledged no history for {ACKNOWLEDGE_S:g} s")

    def _tell_refusal(self, path: str, cause: str) -> None:
        if cause != self._refusal:
            self._refusal = cause
            log.error("the broker refuses the history of %s: %s", path, cause)


def _payload(samples: Sequence[Sample]) -> bytes:
    return msgspec.json.encode(
        [
            {"value": value, "quality": QUALITY_NAMES[quality], "time": iso_milliseconds(time)}
            for time, quality, value in samples
        ]
    )
