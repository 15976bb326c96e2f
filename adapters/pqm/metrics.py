"""The meter's own metrics."""

from bridge.model import Metric

EVENTS = Metric("events_total", "counter", "Events read from the meter.", True)
FRAMES = Metric("waveform_frames_total", "counter", "Waveform frames read from the meter.", True)
ERRORS = Metric("error_replies_total", "counter", "Error replies, other than queue empty.", True)
LOST = Metric(
    "lost_queue_replies_total", "counter", "Reads of a queue whose reply was lost or spoilt.", True
)
DRIFT = Metric("clock_drift_seconds", "gauge", "How far the meter's clock is ahead of UTC.", True)
ALL = (EVENTS, FRAMES, ERRORS, LOST, DRIFT)
