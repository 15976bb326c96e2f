"""The discovery configs of a site, one for each entity: the form that the most programs read.

No entity may stay available when the bridge has died without a will, as in a power cut that takes
the broker too. Sensors have `expire_after`, and need the `online` on `status/live` that is never
retained. The other kinds cannot expire. They go unavailable at Home Assistant's own birth message,
which follows each loss of the broker, and only a running bridge makes them available again.
"""

from collections.abc import Iterator
from typing import NamedTuple

from bridge import __version__
from bridge.config.planning import builtin_sources
from bridge.core.output_host import OutputHost
from bridge.core.points.live import Device, Point
from bridge.outputs.mqtt.home_assistant.platforms import Fields, platform_of, template
from bridge.outputs.mqtt.ownership.heartbeat import expiry, heartbeat_period
from bridge.outputs.mqtt.settings import MqttSettings
from bridge.outputs.mqtt.topics import Topics

_ORIGIN = {"name": "Fieldbridge", "sw_version": __version__}
_DIAGNOSTIC = {"entity_category": "diagnostic"}
_CONNECTIVITY = {"device_class": "connectivity", "payload_on": "online", "payload_off": "offline"}
_NEVER = "-"
"""As `payload_available`, it makes a topic one that can only take availability away."""
_NOT_BAD = template("'online'", "value_json.quality in ('good', 'assumed', 'unknown')", "'offline'")
_QUALITY = template("{'quality': value_json.quality} | tojson", otherwise="'{}'")

_LINK_SENSORS: dict[str, tuple[str, Fields]] = {
    builtin_sources.AGE: (
        "age",
        {
            "name": "Link age",
            "device_class": "duration",
            "unit_of_measurement": "s",
            "state_class": "measurement",
            "suggested_display_precision": 0,
        },
    ),
    builtin_sources.ERRORS: ("errors", {"name": "Link errors", "state_class": "total_increasing"}),
}


class Entity(NamedTuple):
    """One discovery config, and the topic on which it is retained."""

    topic: str
    config: Fields


class Entities:
    """Builds the entities of the bridge and of each device."""

    def __init__(self, host: OutputHost, settings: MqttSettings, topics: Topics) -> None:
        self._host = host
        self._settings = settings
        self._topics = topics
        self._bridge_is_up = [{"topic": topics.status}, {"topic": topics.live(None)}]
        self._status_expiry = expiry(heartbeat_period(settings.refresh))

    def of_bridge(self) -> Entity:
        card = {
            "identifiers": [self._topics.base],
            "name": f"Fieldbridge {self._topics.base.rpartition('/')[2]}",
            "model": "Fieldbridge",
            "sw_version": __version__,
        }
        fields = {"name": "Connection", "state_topic": self._topics.status, "device": card}
        fields |= self._expiring([{"topic": self._topics.live(None)}], self._status_expiry)
        return self._entity("binary_sensor", None, "status", fields | _CONNECTIVITY | _DIAGNOSTIC)

    def of_device(self, device: Device) -> Iterator[Entity]:
        base = f"{self._topics.base}/{device.path}"
        bus = device.bus.plan
        card = {
            "identifiers": [base],
            "name": _label(device.plan.name, f"{bus.key} {device.plan.key}"),
            "model": f"{bus.protocol} (simulated)" if self._host.simulated else bus.protocol,
            "via_device": self._topics.base,
        }
        common = {"device": card}
        for platform, key, fields in self._besides_points(device, base):
            yield self._entity(platform, device.path, key, common | fields)
        origins = _origins(device)
        for point in device.points.values():
            platform, fields = self._point(point, base, origins[point])
            yield self._entity(platform, device.path, point.plan.key, common | fields)

    def _besides_points(self, device: Device, base: str) -> Iterator[tuple[str, str, Fields]]:
        """Give the device's entities that are no points, with their platforms and keys.

        The keys begin with `status` or `event`, which no point may have. These entities stay
        available when the device is dead, because they tell of that or of earlier events.
        """
        diagnostic = _DIAGNOSTIC | self._expiring(self._bridge_is_up, self._status_expiry)
        if builtin_sources.ONLINE not in device.by_source:
            link = {"name": "Link", "state_topic": f"{base}/status"}
            yield "binary_sensor", "status", link | _CONNECTIVITY | diagnostic
        for source, (key, fields) in _LINK_SENSORS.items():
            if source not in device.by_source:
                state = {
                    "state_topic": self._topics.link(device.path),
                    "value_template": template(f"value_json.{key}"),
                }
                yield "sensor", f"status/{key}", fields | state | diagnostic
        if types := device.plan.event_types:
            event = {"name": "Event", "state_topic": f"{base}/event", "event_types": types}
            yield "event", "event", event | {"qos": 1} | self._until_next_birth(None)

    def _point(self, point: Point, base: str, origin: "_Origin") -> tuple[str, Fields]:
        plan = point.plan
        topic = f"{base}/{plan.key}"
        read_only = point.device.bus.plan.bus.settings.read_only
        commandable = plan.writable and self._settings.allow_write and not read_only
        platform, fields = platform_of(plan, commandable)
        if commandable:
            # Without a usable value it shows unknown, and can still be switched off.
            fields["command_topic"] = f"{topic}/set"
            fields |= self._until_next_birth(point.device.path)
        else:
            availability = [*self._bridge_is_up, {"topic": topic, "value_template": _NOT_BAD}]
            if not origin.link:
                availability.append({"topic": f"{base}/status"})
            fields |= self._expiring(availability, expiry(self._settings.refresh))
        if origin.assumed:
            fields |= {"json_attributes_topic": topic, "json_attributes_template": _QUALITY}
            if platform in ("switch", "number", "select"):
                fields["optimistic"] = True  # Only this gives Home Assistant's `assumed_state`.
        if origin.link:
            fields |= _DIAGNOSTIC
        return platform, fields | {"name": _label(plan.name, plan.key), "state_topic": topic}

    def _expiring(self, availability: list[dict[str, str]], seconds: int | None) -> Fields:
        return {"availability": availability, "availability_mode": "all", "expire_after": seconds}

    def _until_next_birth(self, device: str | None) -> Fields:
        birth = f"{self._settings.home_assistant_prefix}/status"
        return {
            "availability": [
                {"topic": self._topics.live(device)},
                {"topic": self._topics.status, "payload_available": _NEVER},
                {"topic": birth, "payload_available": _NEVER, "payload_not_available": "online"},
            ],
            "availability_mode": "latest",
        }

    def _entity(self, platform: str, device: str | None, key: str, fields: Fields) -> Entity:
        config = {name: value for name, value in fields.items() if value is not None}
        config |= {
            "unique_id": "/".join(filter(None, (self._topics.base, device, key))),
            "origin": _ORIGIN,
        }
        prefix = self._settings.home_assistant_prefix
        return Entity(self._topics.config(prefix, platform, device, key), config)


class _Origin(NamedTuple):
    link: bool
    """The value comes from link health alone."""
    assumed: bool
    """It rests on an output that cannot be read back."""


def _origins(device: Device) -> dict[Point, _Origin]:
    origins = {
        point: _Origin(point.plan.source in builtin_sources.LINK, point.plan.assumed)
        for point in device.points.values()
    }
    for point in device.derived:
        inputs = [origins[each] for each in point.inputs]
        link = point.plan.formula is not None and all(each.link for each in inputs)
        origins[point] = _Origin(link, any(each.assumed for each in inputs))
    return origins


def _label(name: str | None, key: str) -> str:
    return (name or "").strip() or key.replace("_", " ").capitalize()
