"""A device as its edge node has declared it. Several devices of the site may read the same one."""

import logging
from collections.abc import Callable

from adapters.sparkplug.driver.device import RemoteDevice
from adapters.sparkplug.protocol.birth import Birth, Update
from bridge.model import Value
from bridge.sparkplug import extensions
from bridge.sparkplug.datatypes import kind_of
from bridge.sparkplug.metric import Payload

log = logging.getLogger(__name__)

_MISSING_SHOWN = 10

Dating = Callable[[int | None], float]
"""Turns the timestamp of a metric into a time on the hub's clock."""


class FarDevice:
    """A device of an edge node, or the node's own metrics."""

    def __init__(self, name: str) -> None:
        self.readers: list[RemoteDevice] = []
        self.birth: Birth | None = None
        """None while it is not born."""
        self.fault: str | None = None
        """Why it is dead, if the edge node has said so."""
        self.answers = True
        """False if a bridge has declared it, but has not yet heard from it."""
        self.answer_time = 0.0
        """The longest that a write takes on its bus, in seconds."""
        self._name = name
        self._missing: list[str] = []

    def take_birth(self, payload: Payload, date: Dating) -> list[Update]:
        birth = Birth(payload.metrics)
        updates = birth.read(payload.metrics)
        self.birth, self.fault = birth, None
        self.answers, self.answer_time = True, 0.0
        if about := payload.named(extensions.ANSWERED):
            self.answers = about.raw is True
            self.answer_time = extensions.seconds(about.properties, extensions.ANSWER_TIME)
        for reader in self.readers:
            reader.born(updates, date)
        self._warn_of_missing(birth)
        return updates

    def take_data(self, payload: Payload, date: Dating) -> tuple[list[Update], bool]:
        """Return the values, and whether the birth had declared them all."""
        if self.birth is None:
            return [], False
        self.birth.undeclared = 0
        updates = self.birth.read(payload.metrics)
        for reader in self.readers:
            reader.update(updates, date)
        if not self.answers:
            self.answers = any(update[:2] == (extensions.ANSWERED, True) for update in updates)
        return updates, not self.birth.undeclared

    def events_in(self, payload: Payload) -> list[Value]:
        """A bridge's events, with those that it has kept through an outage."""
        events = []
        for metric in payload.metrics:
            declaration = self.birth and self.birth.declaration_of(metric)
            if declaration and declaration.name == extensions.EVENT and metric.raw is not None:
                events.append(metric.raw)
        return events

    def _warn_of_missing(self, birth: Birth) -> None:
        readable = {name for name, each in birth.declared.items() if kind_of(each.datatype)}
        wanted = (name for reader in self.readers for name in reader.sources)
        missing = [name for name in wanted if name not in readable]
        if missing and missing != self._missing:
            log.warning(
                "%s has no number, boolean or text named %s, so %d of its points are invalid. "
                "`fieldbridge scan sparkplug` shows what it has",
                self._name,
                ", ".join(missing[:_MISSING_SHOWN]),
                len(missing),
            )
        self._missing = missing
