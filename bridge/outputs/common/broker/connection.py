"""One connection to the broker. paho does the protocol, driven from the event loop."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn, cast

import anyio
import paho.mqtt.client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from bridge.model import Wakeup
from bridge.outputs.common.broker import errors
from bridge.outputs.common.broker.client import BrokerTerms, cork, expiry_properties, reset_on_close
from bridge.outputs.common.broker.errors import ConnectionLost as ConnectionLost
from bridge.outputs.common.rate_limited_log import RateLimitedLog

log = logging.getLogger("mqtt")

WINDOW = 100
"""How many messages paho is given before the socket must have taken them."""
ROUND_TRIP_EVERY_S = 1.0
_NOBODYS_TOPIC = "fieldbridge-round-trip"
_DISCONNECT_WITH_WILL = 4
_HOUSEKEEPING_S = 1.0
_LONGEST_TURN_S = 0.01
_PUBLISH_OVERHEAD_BYTES = 15  # at most: fixed header, topic length, packet id, properties
TOO_LARGE = "packet too large"


class Message(NamedTuple):
    """One message from the broker."""

    topic: str
    payload: bytes
    retained: bool


class _Qos1Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    expiry: int | None
    acknowledgement: asyncio.Future[str | None]


class BrokerConnection:
    """Keeps within what the broker takes: its QoS, retain flag, packet size and window."""

    def __init__(
        self,
        client: paho.Client,
        terms: BrokerTerms,
        receive: Callable[[Message], None],
        explain: Callable[[str | None], ConnectionLost],
    ) -> None:
        """`explain` gives the error for a refused CONNECT, from the broker's reason if any."""
        self.terms = terms
        self.refused_subscriptions: set[str] = set()
        self.on_retained: Callable[[str, bool], None] = lambda topic, present: None
        """Called with each topic that is published as retained, or cleared."""
        self._client = client
        self._receive = receive
        self._explain = explain
        self._loop = asyncio.get_running_loop()
        self._socket = cast(Any, client.socket())
        self._fd = int(self._socket.fileno())
        self._accepted = False
        self._blocked = False
        self._batched = 0
        self._turn_ends = 0.0
        self._lost: Exception | None = None
        self._detail: str | None = None
        self._last_refused: str | None = None
        self._changed = Wakeup()
        self._inbox: list[Message] = []
        self._unsent: deque[_Qos1Message] = deque()
        self._in_flight: dict[int, _Qos1Message] = {}
        self._receive_maximum = WINDOW
        self._largest_packet = math.inf
        self._refusals = RateLimitedLog(log)
        self._subscribing: dict[int, str] = {}
        self._unsubscribing: set[int | None] = set()
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_message = self._on_message
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = self._on_unsubscribe
        client.on_socket_close = lambda *_: self._unwatch()
        client.on_socket_register_write = lambda *_: None  # so that only `flush` writes
        self._loop.add_reader(self._fd, self._read)

    def publish(
        self, topic: str, payload: bytes, retain: bool = False, expiry: int | None = None
    ) -> bool:
        """Publish at QoS 0. Call `drain` after `WINDOW` at most. `expiry` is in seconds.

        Returns False if the message is larger than the broker takes.
        """
        if not self._fits(topic, payload):
            return False
        self._send(topic, payload, 0, retain, expiry)
        self._batched += 1
        return True

    def publish_qos1(
        self, topic: str, payload: bytes, retain: bool = False, expiry: int | None = None
    ) -> asyncio.Future[str | None]:
        """Publish at QoS 1. The future gives None once the broker has it, or else the reason.

        If the broker takes QoS 0 only, the future gives None at once.
        """
        acknowledgement: asyncio.Future[str | None] = self._loop.create_future()
        if not self._fits(topic, payload):
            acknowledgement.set_result(TOO_LARGE)
        elif self.terms.qos == 0:
            self._send(topic, payload, 0, retain, expiry)
            acknowledgement.set_result(None)
        else:
            self._unsent.append(_Qos1Message(topic, payload, retain, expiry, acknowledgement))
            self._hand_over()
        return acknowledgement

    def subscribe(self, topic: str, as_published: bool = False) -> None:
        """With `as_published` and MQTT 5, even a live message keeps its sender's retain flag."""
        if self._client.protocol == paho.MQTTv5:
            options = SubscribeOptions(qos=self.terms.qos, retainAsPublished=as_published)
            _, number = self._client.subscribe(topic, options=options)
        else:
            _, number = self._client.subscribe(topic, qos=1)
        self._subscribing[number or 0] = topic
        self.flush()

    async def subscribed(self) -> None:
        """Wait until the broker has answered every subscription."""
        await self._until(lambda: not self._subscribing)

    def unsubscribe(self, topic: str) -> None:
        self._client.unsubscribe(topic)
        self.flush()

    async def round_trip(self) -> None:
        """Return once the broker has read all that was sent before.

        Any broker answers an UNSUBSCRIBE, whatever its access rules, and by the packet's id.
        """
        _, number = self._client.unsubscribe(_NOBODYS_TOPIC)
        self._unsubscribing.add(number)
        self.flush()
        await self._until(lambda: number not in self._unsubscribing)

    async def keep_asking(
        self, now: Callable[[], float], answered: Callable[[float], None]
    ) -> NoReturn:
        """Make a round trip every second, and call `answered` with the time at which it began."""
        while True:
            began = now()
            await self.round_trip()
            answered(began)
            await anyio.sleep(max(0.0, began + ROUND_TRIP_EVERY_S - now()))

    def flush(self) -> None:
        if self._lost is None:
            self._write()
        if self._lost is None and self._client.want_write() != self._blocked:
            self._blocked = self._client.want_write()
            if self._blocked:
                self._loop.add_writer(self._fd, self.flush)
            else:
                self._loop.remove_writer(self._fd)
                self._changed.fire()

    async def drain(self) -> None:
        """Wait until the socket has taken everything. A stalled broker ends by keepalive."""
        self.flush()
        paused = time.monotonic()
        if paused >= self._turn_ends:
            await anyio.lowlevel.checkpoint()
            # Publishing gets as long as the rest of the bridge has just taken, or it would starve.
            now = time.monotonic()
            self._turn_ends = now + min(now - paused, _LONGEST_TURN_S)
        await self._until(lambda: not self._blocked and not self._unsent)

    async def accepted(self) -> None:
        self.flush()
        await self._until(lambda: self._accepted)

    async def keep(self) -> NoReturn:
        """Keep the connection alive. Raises `ConnectionLost`, or what `receive` has raised."""
        while self._lost is None:
            await self._changed.wait(self._loop.time() + _HOUSEKEEPING_S)
            self._client.loop_misc()
            self.flush()
        raise self._lost

    def disconnect(self, with_will: bool = False) -> None:
        """End the connection cleanly. The broker sends no will, unless MQTT 5 is asked to."""
        reason = None
        if with_will and self.terms.version == 5:
            reason = ReasonCode(PacketTypes.DISCONNECT, identifier=_DISCONNECT_WITH_WILL)
        self._client.disconnect(reason)
        self.flush()

    def abort(self, reason: str) -> None:
        """End the connection, and drop whatever has not left this host."""
        if self._fd >= 0:
            reset_on_close(self._fd)
        self._lose(reason)
        self.close()

    def close(self) -> None:
        self._lose("closed")
        self._unwatch()
        self._socket.close()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition() and self._lost is None:
            await self._changed.wait()
        if self._lost is not None:
            raise self._lost

    def _fits(self, topic: str, payload: bytes) -> bool:
        """Whether the packet is within the broker's limit. It would hang up on a larger one."""
        if len(topic.encode()) + len(payload) + _PUBLISH_OVERHEAD_BYTES <= self._largest_packet:
            return True
        self._refusals.note(topic, f"the broker takes at most {self._largest_packet} bytes")
        return False

    def _send(self, topic: str, payload: bytes, qos: int, retain: bool, expiry: int | None) -> int:
        """Returns the packet's id."""
        retain = retain and self.terms.retain
        if retain:
            self.on_retained(topic, bool(payload))
        properties = expiry_properties(expiry) if expiry and self.terms.version == 5 else None
        return self._client.publish(topic, payload, qos, retain, properties).mid

    def _hand_over(self) -> None:
        while self._unsent and len(self._in_flight) < self._receive_maximum:
            message = self._unsent.popleft()
            number = self._send(message.topic, message.payload, 1, message.retain, message.expiry)
            self._in_flight[number] = message
            if not self._unsent:
                self._changed.fire()

    def _write(self) -> None:
        # A refused certificate can show at the first write, and paho tells of it only in its log.
        self._client.on_log = None if self._accepted else self._on_log
        many = self._batched > 1
        self._batched = 0
        if many and self._fd >= 0:
            cork(self._fd, True)
        self._client.loop_write()
        if many and self._fd >= 0:
            cork(self._fd, False)

    def _read(self) -> None:
        client = self._client
        # Only while reading: with these set, paho takes several times as long for each publish.
        client.on_publish, client.on_log = self._on_publish, self._on_log
        try:
            client.loop_read()
            while self._lost is None and getattr(self._socket, "pending", bool)():
                client.loop_read()
        except Exception as error:  # noqa: BLE001 - paho raises anything on a malformed packet
            kind = ConnectionLost if self._accepted else errors.NotUnderstood
            self._lose(kind(f"the broker sent something that is not MQTT ({error!r})"))
            self._unwatch()
        finally:
            client.on_publish = client.on_log = None
        inbox, self._inbox = self._inbox, []
        self._hand_over()
        self.flush()
        try:
            for message in inbox:
                self._receive(message)
        except Exception as error:  # noqa: BLE001 - The event loop would only log it, and go on.
            self._lose(error)

    def _unwatch(self) -> None:
        if self._fd >= 0:
            self._loop.remove_reader(self._fd)
            self._loop.remove_writer(self._fd)
            self._fd = -1

    def _lose(self, reason: str | Exception) -> None:
        if self._lost is None:
            self._lost = ConnectionLost(reason) if isinstance(reason, str) else reason
        self._changed.fire()

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason: Any, extra: Any) -> None:
        if reason.is_failure:
            self._lose(self._explain(str(reason).lower()))
        self.terms = self.terms._replace(
            qos=min(self.terms.qos, getattr(extra, "MaximumQoS", 1)),
            retain=self.terms.retain and bool(getattr(extra, "RetainAvailable", True)),
        )
        # Before 2.2, paho ignores the keep-alive that the broker prescribes.
        client._keepalive = getattr(extra, "ServerKeepAlive", client.keepalive)
        self._receive_maximum = min(WINDOW, getattr(extra, "ReceiveMaximum", 0) or WINDOW)
        self._largest_packet = getattr(extra, "MaximumPacketSize", math.inf)
        self._accepted = not reason.is_failure
        self._changed.fire()

    def _on_disconnect(self, client: Any, userdata: Any, flags: Any, reason: Any, _: Any) -> None:
        said = str(reason).lower()
        plain = "the broker closed the connection"
        if flags.is_disconnect_packet_from_server:
            self._lose(f"{plain}: {said}")
        elif self._detail and self._detail.startswith("TLS"):
            self._lose(self._detail)
        elif self._last_refused:  # as Mosquitto 2.0.11 does
            self._lose(f"{plain} after refusing {self._last_refused}: check its access rules")
        elif not self._accepted:
            self._lose(self._explain(None))
        elif self._detail:
            self._lose(self._detail)
        else:
            self._lose(plain if said == "unspecified error" else said)

    def _on_log(self, client: Any, userdata: Any, level: int, text: str) -> None:
        if level == paho.MQTT_LOG_ERR:
            self._detail = text.partition(" on socket: ")[2] or text

    def _on_message(self, client: Any, userdata: Any, message: paho.MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):
            self._inbox.append(Message(message.topic, bytes(message.payload), bool(message.retain)))

    def _on_publish(self, client: Any, userdata: Any, number: int, reason: Any, _: Any) -> None:
        if message := self._in_flight.pop(number, None):
            refusal = str(reason).lower() if reason.is_failure else None
            self._last_refused = message.topic if refusal == "not authorized" else None
            if refusal:
                self._refusals.note(message.topic, f"the broker refuses a message: {refusal}")
            if not message.acknowledgement.done():
                message.acknowledgement.set_result(refusal)

    def _on_subscribe(self, client: Any, userdata: Any, number: int, reasons: Any, _: Any) -> None:
        topic = self._subscribing.pop(number, "")
        if any(reason.is_failure for reason in reasons):
            self.refused_subscriptions.add(topic)
            self._refusals.note(
                topic, "the broker refuses the subscription: check its access rules"
            )
        self._changed.fire()

    def _on_unsubscribe(self, client: Any, userdata: Any, number: int, *_: Any) -> None:
        self._unsubscribing.discard(number)
        self._changed.fire()
