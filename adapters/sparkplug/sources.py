"""A source is the name of a metric. What it holds is known only from its birth."""

from adapters.sparkplug.settings import RemoteDeviceSettings
from bridge.model import Source, UnknownSource

# All metrics of one request travel in one command, which the edge node checks as a whole.
_METRIC = Source(writable=True, group="command", typed_by_point=True)
_PULSE = Source(writable=True, group="command", typed_by_point=True, repeatable=False)


def describe(device: RemoteDeviceSettings, name: str) -> Source:
    if not name:
        raise UnknownSource("expected the name of a metric")
    return _PULSE if name in device.pulses else _METRIC
