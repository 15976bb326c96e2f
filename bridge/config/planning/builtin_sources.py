"""The sources that the core gives to every device."""

from bridge.config.settings.point import PointSettings
from bridge.model import Kind, Source, UnknownSource

ONLINE = "link.online"
AGE = "link.age"
ERRORS = "link.errors"
EVENT_COUNT = "events.count"
LAST_EVENT = "events.last."

LINK = {ONLINE: Source(kind=Kind.BOOLEAN), AGE: Source(unit="s"), ERRORS: Source()}
_TEXT_FIELDS = ("event_type", "time", "id")


def is_builtin(name: str) -> bool:
    return name.startswith(("link.", "events."))


def describe(name: str, point: PointSettings) -> Source:
    if name in LINK:
        return LINK[name]
    if name == EVENT_COUNT:
        return Source()
    field = name.removeprefix(LAST_EVENT)
    if field in ("", name):
        raise UnknownSource(f"there are {', '.join(LINK)}, {EVENT_COUNT} and {LAST_EVENT}<field>")
    # An event's fields are not known beforehand, so the point says what it expects.
    if field in _TEXT_FIELDS or point.type == "string":
        return Source(kind=Kind.TEXT)
    return Source(kind=Kind.NUMBER if point.bit is None else Kind.BOOLEAN)
