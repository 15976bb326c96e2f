"""The metrics that a birth has declared, by which later messages are read."""

import itertools
import sys
from collections.abc import Iterable, Iterator

import msgspec

from bridge.model import Quality, Value
from bridge.sparkplug import extensions
from bridge.sparkplug.datatypes import INT_FIELD, LONG_FIELD, TEMPLATE, DataType, from_wire, to_wire
from bridge.sparkplug.metric import MAX_METRICS, Metric, PayloadError
from bridge.sparkplug.qualities import quality_of

MAX_PATH = 1024
"""A member of a template whose full name is longer than this is passed over."""

Update = tuple[str, Value | None, Quality, int | None]
"""A metric's name, value and quality, and its time by the sender's clock."""


class Declaration(msgspec.Struct, gc=False):
    """What a birth says of one metric."""

    name: str
    alias: int | None
    datatype: int
    field: str | None
    read_only: bool
    pulse: bool
    in_template: bool

    def command(self, value: Value) -> Metric:
        """The metric that writes this value. Raises `ValueError` if the type cannot hold it."""
        metric = Metric(alias=self.alias, datatype=self.datatype, raw=to_wire(self.datatype, value))
        if self.alias is None:
            metric.name = self.name
        # Makers differ on the field of a UInt32, so it goes back in the one that it came in.
        if self.datatype == DataType.UINT32 and self.field in (INT_FIELD, LONG_FIELD):
            metric.field = self.field
        return metric


class Birth:
    """The declarations of an edge node, or of one of its devices.

    A member of a template is named by its path, as in `Motor 1/Speed`.
    """

    def __init__(self, metrics: Iterable[Metric]) -> None:
        self.declared: dict[str, Declaration] = {}
        self.undeclared = 0
        """How many metrics have been read that the birth did not have."""
        self._by_alias: dict[int, Declaration] = {}
        self._members: dict[str, list[str]] = {}
        """By a template's name and a slash: the names of all metrics within it."""
        self._declare(metrics, "")
        self._drop_shared_aliases()

    def _declare(self, metrics: Iterable[Metric], prefix: str) -> list[str]:
        names = []
        for metric in metrics:
            if metric.name is None or len(prefix) + len(metric.name) > MAX_PATH:
                continue
            properties = metric.properties or {}
            # Devices of one kind have the same names, which are then stored once.
            name = sys.intern(prefix + metric.name)
            declaration = Declaration(
                name,
                metric.alias,
                metric.datatype,
                metric.field and sys.intern(metric.field),
                read_only=properties.get(extensions.READ_ONLY) is True,
                pulse=properties.get(extensions.PULSE) is True,
                in_template=bool(prefix),
            )
            self.declared[name] = declaration
            if metric.alias is not None:
                self._by_alias[metric.alias] = declaration
            names.append(name)
            if metric.members:
                self._members[f"{name}/"] = self._declare(metric.members, f"{name}/")
                names += self._members[f"{name}/"]
        return names

    def _drop_shared_aliases(self) -> None:
        """Some nodes give every metric the alias 0. A command to it could reach any of them."""
        shared = {
            each.alias
            for each in self.declared.values()
            if each.alias is not None and self._by_alias.get(each.alias) is not each
        }
        for each in self.declared.values():
            if each.alias is not None and each.alias in shared:
                self._by_alias.pop(each.alias, None)
                each.alias = None

    def declaration_of(self, metric: Metric, prefix: str = "") -> Declaration | None:
        if metric.name is not None:
            return self.declared.get(prefix + metric.name)
        return None if metric.alias is None else self._by_alias.get(metric.alias)

    def read(self, metrics: Iterable[Metric]) -> list[Update]:
        """Give the present values among these metrics. Historical ones are passed over.

        Raises `PayloadError` if null templates stand for more values than a payload may have.
        """
        updates = list(itertools.islice(self._read(metrics, ""), MAX_METRICS + 1))
        if len(updates) > MAX_METRICS:
            raise PayloadError(f"it changes more than {MAX_METRICS:,} values")
        return updates

    def _read(self, metrics: Iterable[Metric], prefix: str) -> Iterator[Update]:
        for metric in metrics:
            declaration = self.declaration_of(metric, prefix)
            if declaration is None:
                self.undeclared += 1
            elif metric.historical:
                continue
            elif declaration.datatype == TEMPLATE:
                yield from self._read_template(metric, f"{declaration.name}/")
            else:
                value = from_wire(declaration.datatype, metric.raw)
                if metric.datatype and metric.datatype != declaration.datatype:
                    value = None
                quality = quality_of(metric.properties, value)
                yield declaration.name, value, quality, metric.timestamp

    def _read_template(self, metric: Metric, prefix: str) -> Iterator[Update]:
        """A template that is null or not good makes all its members so."""
        quality = quality_of(metric.properties, None if metric.members is None else True)
        if quality is Quality.GOOD:
            yield from self._read(metric.members or (), prefix)
        else:
            for name in self._members.get(prefix, ()):
                yield name, None, quality, metric.timestamp
