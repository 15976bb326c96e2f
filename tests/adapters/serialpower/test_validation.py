import math

import msgspec
import pytest

from adapters.serialpower import SerialPowerAdapter
from adapters.serialpower.settings import Times
from adapters.serialpower.simulator import INVENTED_IDS
from bridge.model import Duration, UnknownSource
from tests.adapters.serialpower.networks import LAMP, LOW_IDS, NEVER, ROOM, device, network

ADAPTER = SerialPowerAdapter()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"ids": None}, "fieldbridge serialpower ids"),
        ({"ids": msgspec.structs.replace(INVENTED_IDS, flash_led=250)}, "are both 250"),
        ({"user_ids": (1, 249)}, "user_ids includes 249"),
        ({"user_ids": (20, 1)}, "in that order"),
        ({"user_ids": None}, "a master needs user_ids"),
        ({"process_id": 252}, "already register_sending_process"),
        ({"process_id": 11}, "the bridge itself"),
        ({"process_id": None}, "need process_id"),
        ({"mode": "node", "process_id": None}, "a node needs process_id"),
        ({"mode": "node", "process_id": 21}, "does not roam for 21"),
        ({"ids": LOW_IDS, "user_ids": (5, 20), "plug_and_play": True}, "ids.roam_plug_and_play"),
        ({"mode": "listen", "driver_enable": True}, "only the master"),
        ({"port": "socket://127.0.0.1:1", "driver_enable": True}, "needs a local port"),
        ({"port": "rfc2217://127.0.0.1:1", "interrupt_as": "break"}, "zero_byte"),
        ({"timing": Times(slot=Duration(0.04))}, "slot must be above 44ms"),
        ({"timing": Times(interrupt=Duration(0))}, "5ms or more"),
        ({"timing": Times(interrupt=NEVER)}, "60s at most"),
        ({"roam_interval": NEVER}, "not never"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, words):
    errors = [p.message for p in ADAPTER.review(network(ROOM, LAMP, **settings)) if not p.warning]
    assert errors
    assert all(words in message for message in errors)


def test_only_a_node_may_call_a_system_process_and_only_the_masters_led():
    def problems(source, mode):
        return [p.message for p in ADAPTER.review(network(device("d", source), mode=mode))]

    assert problems("to.249.low", "node") == []
    assert problems("to.249.low", "master") == ["to.249.low: 249 is flash_led"]
    assert problems("to.250.low", "node") == ["to.250.low: 250 is available_time_slot"]


def test_outputs_that_overwrite_each_other_earn_a_warning():
    (problem,) = ADAPTER.review(network(LAMP, device("other", "to.13.word")))
    assert (problem.warning, problem.device) == (True, "other")


@pytest.mark.parametrize("name", ["from.256.word", "from.011.word", "to.1.signed", "to.1.event"])
def test_a_wrong_source_is_told_what_there_is(name):
    with pytest.raises(UnknownSource, match=r"from\.<id>\.word"):
        ADAPTER.source(network().settings, ROOM.settings, name)


def test_the_two_bytes_of_a_message_are_one_group_and_a_listener_has_no_outputs():
    def source(name, **settings):
        return ADAPTER.source(network(**settings).settings, LAMP.settings, name)

    assert source("to.1.high").group == source("to.1.low").group != source("to.2.low").group
    assert source("to.1.low").writable
    assert not source("to.1.low", mode="listen").writable


@pytest.mark.parametrize(
    ("mode", "poll", "source", "period"),
    [
        ("master", None, "from.1.word", 22 * 0.1075),
        ("master", Duration(1), "from.1.word", 22 * 0.1075),
        ("master", Duration(60), "from.1.word", 60),
        ("listen", Duration(1), "from.1.word", 1),
        ("master", NEVER, "from.1.word", math.inf),
        ("master", None, "from.1.event", math.inf),
    ],
)
def test_a_reading_is_expected_once_a_cycle_unless_poll_says_otherwise(mode, poll, source, period):
    timing = ADAPTER.timing(network(device("d", source, poll=poll), mode=mode))
    assert timing.period("d", source) == pytest.approx(period)
