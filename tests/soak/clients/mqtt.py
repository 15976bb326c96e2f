"""An MQTT client that follows the watched points, collects events and sends commands."""

import json
import math
import threading
from collections.abc import Sequence
from time import monotonic
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from tests.soak import site
from tests.soak.clients.commands import WRITE_PAUSE_S, commands
from tests.soak.clock import trace_back
from tests.soak.records import Ask, Delivery, Journal, Sighting

FENCE = "no/such/point"
"""A command to it is rejected at once, which shows that those before it have arrived."""
RESULT_PATIENCE_S = site.WRITE_TIMEOUT_S + 1
RETAIN_EVERY = 5
"""Some commands stay with the broker, which offers them again at each reconnection."""
HASTY_EVERY = 7
"""Some commands are followed by the next at once."""
BIRTH_AFTER_S = 6.0
"""With no event for this long, the client sends Home Assistant's birth message."""
_MEASURED = {point.path for point in site.MEASURED}


class MqttClient:
    """Messages may have waited in the broker, so they are dated by the times that they hold.

    The bridge publishes in the order in which things fell due. So once a topic has come twice,
    whatever went stale before the first of the two was sampled has been withdrawn.
    """

    def __init__(self, port: int, journal: Journal) -> None:
        self.online = False
        self.shifted = 0
        """Values whose time showed that the wall clock had jumped."""
        self._journal = journal
        self._standing: dict[str, Sighting] = {}
        self._told_until = self._last_event_or_birth = -math.inf
        self._asks: list[tuple[Ask, threading.Event]] = []
        self._arrived = 0
        self._sending = threading.Lock()
        self.client = paho.Client(CallbackAPIVersion.VERSION2, "soak", clean_session=False)
        self.client.reconnect_delay_set(1, 1)
        self.client.on_connect = self._on_connect
        self.client.on_message = self._on_message
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()

    def close(self) -> None:
        self.client.disconnect()
        self.client.loop_stop()

    def write(self, points: Sequence[site.Point], stop: threading.Event) -> None:
        number = 1
        for point, value in commands(points):
            if stop.wait(WRITE_PAUSE_S if number % HASTY_EVERY else 0):
                return
            answered = threading.Event()
            with self._sending:
                number, ask = len(self._asks), Ask("mqtt", point.path, value, monotonic())
                self._asks.append((ask, answered))
                self._journal.asks.append(ask)
                command = json.dumps({"value": value, "id": number})
                retain = number % RETAIN_EVERY == 0
                self.client.publish(f"{site.BASE}/{point.path}/set", command, retain=retain)
                self.client.publish(f"{site.BASE}/{FENCE}/set", command)
            if number % HASTY_EVERY:
                answered.wait(RESULT_PATIENCE_S)

    def _on_connect(self, *_: object) -> None:
        self._withdraw_all()
        results = [f"{path}/result" for path in (FENCE, *(each.path for each in site.OUTPUTS))]
        topics = ["status", "+/+/event", *_MEASURED, *results]
        self.client.subscribe([(f"{site.BASE}/{topic}", 1) for topic in topics])

    def _on_message(self, client: object, userdata: object, message: paho.MQTTMessage) -> None:
        topic, now = message.topic.removeprefix(f"{site.BASE}/"), monotonic()
        if topic == "status":
            self.online = message.payload == b"online"
            # A backlog of events waits for Home Assistant, whose part this client plays.
            if self.online and now > self._last_event_or_birth + BIRTH_AFTER_S:
                self._last_event_or_birth = now
                self.client.publish("homeassistant/status", "online")
            self._withdraw_all()
            return
        fields = json.loads(message.payload)
        if topic.endswith("/event"):
            self._last_event_or_birth = now
            number = fields.get("event_id") if "words" in fields else None
            device = topic.removesuffix("/event")
            self._journal.deliveries.append(Delivery(device, fields["id"], number, now))
        elif topic.endswith("/result"):
            self._result(topic.removesuffix("/result"), fields, now)
        elif not message.retain:
            self._state(topic, fields, now)

    def _state(self, path: str, state: dict[str, Any], now: float) -> None:
        if before := self._withdraw(path):
            self._told_until = max(self._told_until, before.earliest)
        if state["value"] is not None:
            sampled, hours = trace_back(state["time"])
            self.shifted += hours != 0
            sighting = Sighting("mqtt", path, state["value"], sampled, now, sampled)
            self._standing[path] = self._journal.latest["mqtt", path] = sighting

    def _withdraw(self, path: str) -> Sighting | None:
        """A value is judged when it has been replaced, for the whole time that it stood."""
        if old := self._standing.pop(path, None):
            stood = max(old.earliest, self._told_until)
            judged = Sighting("mqtt", path, old.value, stood, old.received, old.sampled)
            self._journal.sightings.append(judged)
        return old

    def _withdraw_all(self) -> None:
        for path in list(self._standing):
            self._withdraw(path)

    def _result(self, path: str, result: dict[str, Any], now: float) -> None:
        number, reason = result["id"], result["reason"] or ""
        if number is None or "retained" in reason:
            return
        for ask, _ in self._asks[self._arrived : number + 1]:
            ask.arrived = now
        self._arrived = max(self._arrived, number + 1)
        ask, answered = self._asks[number]
        if path != FENCE and not answered.is_set():
            ask.answered = now
            ask.outcome = "unsent" if reason.startswith("not sent") else result["outcome"]
            answered.set()
