"""The adapter contract: all that an adapter may know about the core.

The names below are public, and stay compatible. The modules behind them are internal. This package
opens no port, socket or file, and imports nothing else of the bridge.
"""

from bridge.model.adapter import Adapter, Problem, Timing
from bridge.model.backoff import Backoff
from bridge.model.bus import Bus, Device
from bridge.model.commissioning import Console, Decoded, Decoder, Direction, Survey, Workbench
from bridge.model.errors import UnknownSource, UserError
from bridge.model.history import BusHistory, EarlierSample, Period, RecordedPoint, RecordedSample
from bridge.model.host import MISSES_UNTIL_OFFLINE, Host, LinkError
from bridge.model.host_clock import clock_is_synchronised
from bridge.model.metrics import Metric
from bridge.model.quality import Quality
from bridge.model.rounding import tidy
from bridge.model.settings import BusSettings, DeviceSettings, Duration, Faults, Settings
from bridge.model.sources import Kind, Source, Value
from bridge.model.times import parse_time
from bridge.model.wakeup import Wakeup
from bridge.model.writes import Cause, Outcome, Write

__all__ = [
    "MISSES_UNTIL_OFFLINE",
    "Adapter",
    "Backoff",
    "Bus",
    "BusHistory",
    "BusSettings",
    "Cause",
    "Console",
    "Decoded",
    "Decoder",
    "Device",
    "DeviceSettings",
    "Direction",
    "Duration",
    "EarlierSample",
    "Faults",
    "Host",
    "Kind",
    "LinkError",
    "Metric",
    "Outcome",
    "Period",
    "Problem",
    "Quality",
    "RecordedPoint",
    "RecordedSample",
    "Settings",
    "Source",
    "Survey",
    "Timing",
    "UnknownSource",
    "UserError",
    "Value",
    "Wakeup",
    "Workbench",
    "Write",
    "clock_is_synchronised",
    "parse_time",
    "tidy",
]
