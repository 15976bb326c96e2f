"""One validated bus of a site file, as its adapter sees it."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from bridge.model.settings import BusSettings, DeviceSettings

B = TypeVar("B", bound=BusSettings)
D = TypeVar("D", bound=DeviceSettings)


@dataclass(frozen=True, slots=True)
class Device(Generic[D]):
    """One device of a bus: its key in the site file, its settings and the sources in use."""

    key: str
    settings: D
    sources: tuple[str, ...] = ()
    """The adapter's sources that points use. Others need not be read."""


@dataclass(frozen=True, slots=True)
class Bus(Generic[B, D]):
    """One bus: its key in the site file, its settings and its devices."""

    key: str
    settings: B
    devices: tuple[Device[D], ...]
