"""One validated bus of a site file, as its adapter sees it."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from bridge.model.settings import BusSettings, DeviceSettings

B = TypeVar("B", bound=BusSettings)
D = TypeVar("D", bound=DeviceSettings)


@dataclass(frozen=True, slots=True)
class Device(Generic[D]):
    key: str
    settings: D
    sources: tuple[str, ...] = ()
    """The adapter's sources that points use. Others need not be read."""


@dataclass(frozen=True, slots=True)
class Bus(Generic[B, D]):
    key: str
    settings: B
    devices: tuple[Device[D], ...]
