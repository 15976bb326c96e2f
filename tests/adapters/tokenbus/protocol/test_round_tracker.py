"""Which readings have a time that is good enough for power."""

from adapters.tokenbus.protocol import codec
from adapters.tokenbus.protocol.callbacks import Callbacks
from adapters.tokenbus.protocol.codec import Packet
from adapters.tokenbus.protocol.round_tracker import RoundTracker


def readings(late_after=None):
    """Station 1 answers a round each second. After one of them, a packet of it comes again."""

    class Readings(Callbacks):
        def message(self, address, sample):
            found.append(sample and (sample.time, sample.earliest))

    found, tracker = [], RoundTracker(Readings(), overheard=False)
    for second in range(5):
        counters = bytes(range(17)) + bytes([second])
        tracker.hear(second, codec.command(0xC1))
        tracker.hear(second + 0.05, Packet(0x41, 1, 0, b"\xc1"))
        tracker.hear(second + 0.08, Packet(0x44, 1, 0, counters))
        tracker.hear(second + 0.12, Packet(0x45, 1, 0, counters))
        tracker.hear(second + 0.2, codec.all_clear(0xC1))
        if second == late_after:
            tracker.hear(second + 0.5, Packet(0x44, 1, 0, counters))
    return found


def test_a_reading_has_the_time_of_its_command():
    assert readings() == [None, (1, 1), (2, 2), (3, 3), (4, 4)]


def test_after_a_packet_between_rounds_the_next_two_readings_may_be_of_the_round_before():
    assert readings(late_after=2) == [None, (1, 1), (2, 2), (None, 2), (None, 3)]
