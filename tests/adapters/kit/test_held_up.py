"""What a network has held up is dated by when its silence began, and nothing else is."""

import pytest

from adapters.kit.transport.held_up import Bursts

CHARACTER_S = 0.004


@pytest.mark.parametrize(
    ("traffic", "sampled", "reported", "dated"),
    [
        ([(10.2, 5), (15, 80)], 15, 15.001, 10.2),
        ([(10.2, 5), (15, 80), (15.1, 80)], 15.1, 15.3, 10.2),
        ([(10.2, 5), (15, 80), (15.5, 5)], 15.5, 15.5, 15.5),
        ([(10.2, 5), (10.7, 80)], 10.7, 10.7, 10.7),
        ([(10.2, 5), (15, 5), (15.2, 40)], 15, 15.2, 15),
        ([(10.2, 5), (14.9, None), (15, 80)], 15, 15, 15),
        ([(10.2, 5), (15, 80)], 14.9, 15, 10.2),
        ([(10.2, 5), (15, 80)], 9, 15, 9),
        ([(10.2, 5), (15, 5), (15.02, 5), (15.04, 5)], 15, 15.04, 15),
    ],
    ids=[
        "a backlog",
        "its second segment",
        "the first live message",
        "a short pause",
        "a round that begins after its usual rest",
        "the reply to our own request",
        "a reading that its driver has dated a little earlier",
        "a reading from before the silence",
        "a frame that comes at the speed of the wire",
    ],
)
def test_the_time_of_a_reading(traffic, sampled, reported, dated):
    bursts = Bursts(CHARACTER_S, opened=10)
    for time, size in traffic:
        if size is None:
            bursts.sent(time)
        else:
            bursts.received(size, time)
    assert bursts.earliest(sampled, reported) == dated
