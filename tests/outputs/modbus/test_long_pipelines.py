"""A client that sends more than the bridge keeps unanswered."""

import struct

from bridge.model import Outcome, messages
from bridge.outputs.modbus.tcp_connection import MAX_UNANSWERED
from tests.support.core_fixture import Rig
from tests.support.modbus import Master, frame
from tests.support.waiting import until

POINTS = """
    p: {source: dac.1, writable: true, register: 0, type: uint16}
    q: {source: dac.2, writable: true, register: 1, type: uint16}
"""


def test_requests_beyond_the_limit_wait_unparsed_and_are_all_answered_in_order(tmp_path):
    first, last = (struct.pack(">BHH", 6, address, 7) for address in (0, 1))
    pdus = [first, *[struct.pack(">BHH", 3, 0, 1)] * (2 * MAX_UNANSWERED), last]
    with Rig(tmp_path, POINTS) as rig, Master(rig.port) as other:
        rig.outcome = None
        rig.modbus.socket.sendall(b"".join(frame(1, pdu, n) for n, pdu in enumerate(pdus)))
        until(lambda: rig.writes)
        other.read(1, 0)
        (write,) = rig.writes
        assert rig.core.writer.coming_value(rig.core.table.find("bus/dev/q")) is None

        rig.outcome = Outcome.CONFIRMED
        rig.feed(messages.Finished(write.id, Outcome.CONFIRMED, None))
        replies = [rig.modbus.receive() for _ in pdus]

    assert [transaction for transaction, _ in replies] == list(range(len(pdus)))
    assert replies[-2:] == [(len(pdus) - 2, b"\3\2\0\7"), (len(pdus) - 1, last)]
