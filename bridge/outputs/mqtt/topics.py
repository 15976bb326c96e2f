"""The topics of one bridge, and how to tell them from all others on a shared broker."""

import re

from bridge.config.settings.values import Key

ONLINE, OFFLINE = b"online", b"offline"

_KEY = rf"(?!(?:{'|'.join(Key.RESERVED)})(?:/|\Z)){Key.PATTERN}"
_LEVEL = "[A-Za-z0-9_-]+"
_PREFIX = f"{_LEVEL}(?:/{_LEVEL})*"


class Topics:
    def __init__(self, base: str) -> None:
        """`base` is the site's prefix and name."""
        self.base = base
        self.status = f"{base}/status"
        self.discovery_note = f"{base}/status/discovery"
        """Holds the discovery prefix while there may be configs under it."""
        self.filters = (self.discovery_note, f"{base}/+/+/status/link", f"{base}/+/+/+")
        """What the bridge retains, but for `status` and the configs. No command matches them."""
        self._node = _one_level(base)
        device = f"{re.escape(base)}/{_KEY}/{_KEY}"
        self._point = re.compile(f"{device}/{_KEY}")
        self._device_status = re.compile(f"{device}/status")
        self._link = re.compile(f"{device}/status/link")
        self._command = re.compile(f"{device}/{_KEY}/set")
        self._config = re.compile(f"{_PREFIX}/{_LEVEL}/{self._node}/{_LEVEL}/config")

    def link(self, device: str) -> str:
        return f"{self.base}/{device}/status/link"

    def config(self, prefix: str, platform: str, path: str) -> str:
        return f"{prefix}/{platform}/{self._node}/{_one_level(path)}/config"

    def config_filter(self, prefix: str) -> str:
        return f"{prefix}/+/{self._node}/+/config"

    def is_state(self, topic: str, payload: bytes) -> bool:
        """Of a point or device. The payload counts: others may keep notes below a bridge."""
        if payload in (ONLINE, OFFLINE):
            return bool(self._device_status.fullmatch(topic))
        return payload.startswith(b'{"value":') and bool(
            b',"quality":' in payload and self._point.fullmatch(topic)
        )

    def is_command(self, topic: str) -> bool:
        return bool(self._command.fullmatch(topic))

    def is_for_home_assistant(self, topic: str) -> bool:
        return topic == self.discovery_note or bool(
            self._link.fullmatch(topic) or self._config.fullmatch(topic)
        )

    def noted_prefix(self, topic: str, payload: bytes) -> str | None:
        text = payload.decode(errors="replace") if topic == self.discovery_note else ""
        return text if len(text) <= 1000 and re.fullmatch(_PREFIX, text) else None


def _one_level(path: str) -> str:
    """Discovery allows only letters, digits, _ and -. Doubling keeps `a-b/c` from `a/b-c`."""
    return path.replace("-", "--").replace("/", "-")
