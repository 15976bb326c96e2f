"""The adapter's own metrics."""

from bridge.model import Metric

REGISTERED = Metric("registered_processes", "gauge", "Processes that get timeslots.")
SLOTS = Metric("slots_total", "counter", "Timeslots offered to registered processes.")
USED_SLOTS = Metric("used_slots_total", "counter", "Timeslots that carried a valid message.")
CYCLE = Metric("cycle_duration_seconds", "gauge", "How long the last round of timeslots took.")
DROPPED_EVENTS = Metric(
    "dropped_events_total", "counter", "Events lost because storage could not keep up."
)
ALL = (REGISTERED, SLOTS, USED_SLOTS, CYCLE, DROPPED_EVENTS)
