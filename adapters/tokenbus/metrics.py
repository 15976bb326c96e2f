"""The bus's own metrics, and which mode can see them."""

from bridge.model import Metric

ROUNDS = Metric("rounds_total", "counter", "Rounds completed, or samples uploaded.")
ROUND_DURATION = Metric(
    "round_duration_seconds",
    "histogram",
    "From a round's command to its all clear.",
    buckets=(0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.5, 10.0, 15.0, 30.0),
)
MISADDRESSED = Metric(
    "misaddressed_tokens_total", "counter", "Rounds that the base began at the wrong station."
)
MESSAGES = Metric("messages_total", "counter", "Whole messages received, one a round.", True)
NACKS = Metric(
    "nacks_total",
    "counter",
    "NACKs to the station; three copies count once.",
    True,
    per=MESSAGES,
    shown_as="NACK rate",
)
RESENT = Metric("resent_messages_total", "counter", "Messages that the station sent again.", True)
COMMAND_RESENDS = Metric(
    "command_resends_total", "counter", "Commands repeated during the station's turn.", True
)
ECHOED_RETRIES = Metric(
    "echoed_retries_total",
    "counter",
    "Repeats of the command before the station heard it, as its echo shows.",
    True,
    per=MESSAGES,
    shown_as="Retry rate",
)
FAILURES = Metric("station_failures_total", "counter", "Rounds that went on without it.", True)
ENERGY_GAP = Metric(
    "energy_gap_seconds_total", "counter", "Time whose energy is missing from the totals.", True
)

_ALWAYS = (ROUNDS, MESSAGES, FAILURES, ENERGY_GAP)
_ON_AIR = (*_ALWAYS, ROUND_DURATION, NACKS, RESENT, COMMAND_RESENDS)
BY_MODE = {
    "base_station": (*_ALWAYS, ECHOED_RETRIES),
    "master": _ON_AIR,
    "listen": (*_ON_AIR, MISADDRESSED),
}
