"""An adapter's own metrics."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Metric:
    """Served as `fieldbridge_<protocol>_<name>`, labelled by bus and, if asked, by device.

    Counters and histograms start at zero. A gauge is absent until it is set, and again while
    its bus or device is down.
    """

    name: str
    kind: Literal["counter", "gauge", "histogram"]
    help: str
    per_device: bool = False
    buckets: tuple[float, ...] = ()
    per: "Metric | None" = None
    """Another of the adapter's counters. The status page shows this one as a percentage of it."""
    shown_as: str = ""
    """What the status page calls that percentage."""

    def __post_init__(self) -> None:
        if self.per is None:
            return
        if {self.kind, self.per.kind} != {"counter"} or self.per_device != self.per.per_device:
            raise ValueError(f"{self.name}: `per` joins two counters with the same `per_device`")


_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0)

# What every bus counts. These are served without a protocol in their names.
REQUESTS = Metric("requests_total", "counter", "Requests sent, retries included.", True)
RETRIES = Metric("retries_total", "counter", "Requests sent again after a failure.", True)
BUSY = Metric("bus_busy_seconds_total", "counter", "Time for which the line was occupied.")
DURATION = Metric(
    "request_duration_seconds", "histogram", "From request to reply or time-out.", buckets=_SECONDS
)
STANDARD = (REQUESTS, RETRIES, BUSY, DURATION)
