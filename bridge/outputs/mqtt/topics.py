"""The topics of one bridge, and how to tell them from all others on a shared broker."""

import re

from bridge.config.settings.types import Key

ONLINE, OFFLINE = b"online", b"offline"
WHO = b"who"
"""On the probe topic, this asks the name's owner for a heartbeat."""

_KEY = rf"(?!(?:{'|'.join(Key.RESERVED)})(?:/|\Z)){Key.PATTERN}"
_DOUBLED_KEY = "[a-z0-9](?:[a-z0-9_]|--)*"
_LEVEL = "[A-Za-z0-9_-]+"
_PREFIX = f"{_LEVEL}(?:/{_LEVEL})*"


class Topics:
    """Builds the topics of one name, and recognises them."""

    def __init__(self, base: str) -> None:
        """`base` is the site's prefix and name."""
        self.base = base
        self.status = f"{base}/status"
        self.heartbeat = f"{base}/heartbeat"
        self.probe = f"{base}/status/probe"
        self.access_rule = (
            f"Its access rules must let the bridge read and write {base}/#. "
            f"For Mosquitto, add: topic readwrite {base}/#"
        )
        """The end of a message about something that the broker does not pass on."""
        self.discovery_note = f"{base}/status/discovery"
        """Holds the discovery prefix while there may be configs under it."""
        device = f"{re.escape(base)}/{_KEY}/{_KEY}"
        self._point = re.compile(f"{device}/{_KEY}")
        self._device_status = re.compile(f"{device}/status")
        self._link = re.compile(f"{device}/status/(?:link|live)")
        self._command = re.compile(f"{device}/{_KEY}/set")
        self._of_device = re.compile(f"{re.escape(base)}/({_KEY}/{_KEY})/status(?:/link|/live)?")
        node = f"{self._node(None)}(?:-{_DOUBLED_KEY}-{_DOUBLED_KEY})?"
        self._config = re.compile(f"{_PREFIX}/{_LEVEL}/{node}/{_LEVEL}/config")

    def link(self, device: str) -> str:
        return f"{self.base}/{device}/status/link"

    def live(self, device: str | None) -> str:
        """`device` is `bus/device`, or None for the bridge itself."""
        return f"{self.base}/{device}/status/live" if device else f"{self.base}/status/live"

    def event(self, device: str) -> str:
        return f"{self.base}/{device}/event"

    def config(self, prefix: str, platform: str, device: str | None, key: str) -> str:
        """`device` is `bus/device`, or None for the bridge itself."""
        return f"{prefix}/{platform}/{self._node(device)}/{_one_level(key)}/config"

    def config_filter(self, prefix: str, device: str | None) -> str:
        return self.config(prefix, "+", device, "+")

    def state_filter(self, device: str = "+/+", key: str = "+") -> str:
        """A filter for states. It matches no command, which a broker might deliver twice."""
        return f"{self.base}/{device}/{key}"

    def device_of(self, topic: str) -> str | None:
        """Return the `bus/device` of a status or link topic, or None for any other topic."""
        match = self._of_device.fullmatch(topic)
        return match[1] if match else None

    def is_state(self, topic: str, payload: bytes) -> bool:
        """Whether it is a point's or device's state. Others may keep notes below a bridge."""
        if payload in (ONLINE, OFFLINE):
            return bool(self._device_status.fullmatch(topic))
        return payload.startswith(b'{"value":') and bool(
            b',"quality":' in payload and self._point.fullmatch(topic)
        )

    def is_state_topic(self, topic: str) -> bool:
        return bool(self._point.fullmatch(topic) or self._device_status.fullmatch(topic))

    def is_command(self, topic: str) -> bool:
        return bool(self._command.fullmatch(topic))

    def is_for_home_assistant(self, topic: str) -> bool:
        return topic in (self.discovery_note, self.live(None)) or bool(
            self._link.fullmatch(topic) or self._config.fullmatch(topic)
        )

    def noted_prefix(self, topic: str, payload: bytes) -> str | None:
        text = payload.decode(errors="replace") if topic == self.discovery_note else ""
        return text if len(text) <= 1000 and re.fullmatch(_PREFIX, text) else None

    def _node(self, device: str | None) -> str:
        return _one_level(f"{self.base}/{device}" if device else self.base)


def leads_to_others(topic: str) -> bool:
    """Whether a scan of the retained topics finds other topics through this one."""
    return topic.endswith(("/status", "/status/link", "/status/live", "/status/discovery"))


def clearing_order(topic: str) -> tuple[bool, bool, bool]:
    """A sort key for clearing. Configs go before their states.

    Topics that lead to others go last, so that a clearing that is cut short can be taken up again.
    """
    is_discovery_note = topic.endswith("/status/discovery")
    return is_discovery_note, leads_to_others(topic), not topic.endswith("/config")


def _one_level(path: str) -> str:
    """Discovery allows only letters, digits, _ and -. Doubling keeps `a-b/c` from `a/b-c`."""
    return path.replace("-", "--").replace("/", "-")
