"""Fieldbridge's six qualities in the properties of a metric.

Sparkplug's own property has three codes. A second property names the quality exactly, and other
hosts can ignore it. A metric without either is good.
"""

from collections.abc import Mapping

from bridge.model import Value
from bridge.model.quality import USABLE, Quality

CODE = "Quality"
NAME = "fieldbridge.quality"
BAD, GOOD, STALE = 0, 192, 500

_CODES = {
    Quality.UNKNOWN: BAD,
    Quality.ASSUMED: GOOD,
    Quality.STALE: STALE,
    Quality.OFFLINE: STALE,
    Quality.INVALID: BAD,
}
_BY_NAME: dict[Value | None, Quality] = {str(quality): quality for quality in Quality}
_GOOD = Quality.GOOD

PROPERTIES: dict[Quality, Mapping[str, Value]] = {
    quality: {CODE: _CODES.get(quality, GOOD), NAME: str(quality)} for quality in Quality
}


def quality_of(properties: Mapping[str, Value] | None, value: Value | None) -> Quality:
    """The quality of a metric that has these properties and this value, or none."""
    quality = _GOOD
    if properties:
        code = properties.get(CODE, GOOD)
        if properties.get(NAME) in _BY_NAME:
            quality = _BY_NAME[properties[NAME]]
        elif code != GOOD:
            quality = Quality.STALE if code == STALE else Quality.INVALID
    if value is None and quality in USABLE:
        return Quality.INVALID
    return quality
