"""How long things take on a PBUS+ line."""

from adapters.kit import port_latency
from adapters.pbus.protocol import codec
from adapters.pbus.protocol.question import Question
from adapters.pbus.settings import MAX_GAP_S, PbusSettings

BITS_PER_CHARACTER = 11
TURNAROUND_S = 0.0011
"""From the end of a request to the start of the slowest reply, GET's."""
NODE_MARGIN_S = 0.02
"""A guess at how much slower than the paper's a node may be."""
LEAST_MARGIN_S = 0.05


def char_time(settings: PbusSettings) -> float:
    return BITS_PER_CHARACTER / settings.baud


def wire_time(settings: PbusSettings, question: Question) -> float:
    characters = 2 * codec.OVERHEAD + len(question.request.data) + question.reply_length
    return characters * char_time(settings) + TURNAROUND_S


def timeout(settings: PbusSettings, reply_length: int = codec.MAX_DATA) -> float:
    """How long after the end of a request its reply must be complete."""
    if settings.timeout is not None:
        return settings.timeout
    reply = (codec.OVERHEAD + reply_length) * char_time(settings)
    return TURNAROUND_S + reply + max(LEAST_MARGIN_S, NODE_MARGIN_S + port_latency(settings))


def quiet_time(settings: PbusSettings) -> float:
    """After this much silence no packet is under way, and the nodes have dropped half a request."""
    return MAX_GAP_S + char_time(settings) + port_latency(settings)
