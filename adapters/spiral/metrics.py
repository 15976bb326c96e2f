"""What is counted about the channel."""

from bridge.model import Metric

CHANNEL_BUSY = Metric("channel_busy_total", "counter", "Frames that found the channel taken.")
ABORTED = Metric(
    "aborted_transmissions_total", "counter", "Frames given up before or while they were sent."
)
UNSOLICITED = Metric(
    "unsolicited_frames_total", "counter", "Data that a station sent without being asked.", True
)
