"""What the hub measures of its link to the edge nodes."""

from bridge.model import Metric

NODES = Metric("nodes", "gauge", "Edge nodes that the bus names.")
NODES_ONLINE = Metric("nodes_online", "gauge", "Edge nodes whose messages arrive in time.")
NODES_SIMULATED = Metric("nodes_simulated", "gauge", "Edge nodes whose last birth was simulated.")
MESSAGES = Metric("messages_total", "counter", "Messages received from edge nodes.")
GAPS = Metric("sequence_gaps_total", "counter", "Times that messages of a node were missing.")
BAD_PAYLOADS = Metric("bad_payloads_total", "counter", "Payloads that could not be read.")
REBIRTHS = Metric("rebirth_requests_total", "counter", "Rebirths that the hub has asked for.")
DELAY = Metric("delay_seconds", "gauge", "The most that the last heartbeat was under way.", True)
CLOCK_OFFSET = Metric(
    "clock_offset_seconds", "gauge", "How far the edge's time of day is ahead of the hub's.", True
)

ALL = (
    NODES,
    NODES_ONLINE,
    NODES_SIMULATED,
    MESSAGES,
    GAPS,
    BAD_PAYLOADS,
    REBIRTHS,
    DELAY,
    CLOCK_OFFSET,
)
