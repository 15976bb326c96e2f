from dataclasses import replace

import msgspec
import pytest

from adapters.spiral import SpiralAdapter
from adapters.spiral.settings import Dialect
from adapters.spiral.simulator import INVENTED
from bridge.model import Duration, UnknownSource
from tests.adapters.spiral.sites import OTHER, bus_of, full_stations, station


def only_problem(*stations, **settings):
    (problem,) = SpiralAdapter().review(bus_of(*stations, **settings))
    return problem


def test_a_central_needs_a_dialect_and_is_told_how_to_find_it():
    problem = only_problem(station(1), dialect=None)
    assert not problem.warning
    assert "mode: listen" in problem.message
    assert "trace" in problem.message


def test_a_listener_needs_no_dialect_but_its_points_do():
    assert not list(SpiralAdapter().review(bus_of(dialect=None, mode="listen")))
    assert only_problem(station(1), dialect=None, mode="listen").warning


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"digital_request": "A"}, "'A' could be either"),
        ({"digital_reply": "A{ports}"}, "'A0000' could be either"),
        ({"analog_reply": "{samples}", "digital_reply": "DD{ports}"}, "'DD00' could be either"),
        ({"relay_reply": "Dff"}, "digital_reply and relay_reply cannot be told apart"),
        (
            {"relay_write": "{port}{on}{off}", "analog_request": "A1234"},
            "analog_request and relay_write cannot be told apart",
        ),
        ({"relay_write": "R{port}{on}"}, "must contain {port}, {on}, {off}"),
        ({"relay_write": "R{port}{on}{on}"}, "stands twice"),
        ({"analog_reply": "A{sample}"}, "it takes {samples}"),
        ({"analog_request": "A{port}"}, "it takes none"),
        ({"analog_reply": "A{samples"}, "braces"),
        ({"analog_request": "@"}, "without @"),
        ({"analog_request": "Ä"}, "ASCII"),
        ({"analog_request": "A\r"}, "ASCII"),
        ({"relay_reply": ""}, "empty"),
        ({"central": 256}, "does not fit address_digits: 2"),
    ],
)
def test_a_faulty_dialect_is_refused_at_its_key(changes, words):
    problem = only_problem(station(1), dialect=msgspec.structs.replace(INVENTED, **changes))
    assert words in problem.message
    assert problem.key.removeprefix("dialect.") in changes


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"checksum_digits": None}, "either checksum_digits"),
        ({"checksum_bytes": 1}, "either checksum_digits"),
        ({"checksum_digits": None, "checksum_bytes": 2}, "needs checksum_order"),
        ({"checksum_order": "low_first"}, "only for checksum_bytes: 2"),
    ],
)
def test_a_dialect_states_its_checksum_fully_and_in_one_way(changes, words):
    with pytest.raises(msgspec.ValidationError, match=words):
        msgspec.convert(msgspec.to_builtins(INVENTED) | changes, Dialect)


@pytest.mark.parametrize(
    "dialect", [INVENTED, OTHER, msgspec.structs.replace(INVENTED, analog_reply="{samples}")]
)
def test_messages_that_differ_by_a_letter_or_by_length_are_accepted(dialect):
    assert not list(SpiralAdapter().review(bus_of(*full_stations(16, 300), dialect=dialect)))


@pytest.mark.parametrize(
    ("stations", "settings", "words"),
    [
        ([station(0)], {}, "the central's own code"),
        ([station(256)], {}, "at most 255"),
        ([station(1), replace(station(1), key="twin")], {}, "already"),
        (full_stations(17), {}, "at most 16 stations"),
        ([station(1, (), analog_channels=0, digital_ports=0)], {}, "nothing can be asked"),
        ([station(1, poll=float("inf"))], {}, "cannot be never"),
        ([], {"port": "socket://127.0.0.1:1"}, "channel_access: none"),
        ([], {"key_up": Duration(60)}, "key_up is between"),
    ],
)
def test_impossible_stations_and_ports_are_refused(stations, settings, words):
    assert words in only_problem(*stations, **settings).message


def test_poll_periods_are_compared_with_the_air_time_that_they_need():
    assert "takes 240 s" in only_problem(*full_stations(16, poll=60)).message
    assert only_problem(station(1, digital_poll=Duration(2))).key == "digital_poll"


def test_a_station_has_the_sources_of_its_size_and_relays_are_grouped_by_port():
    settings = station(1, analog_channels=2, digital_ports=2).settings
    groups = [SpiralAdapter().source(None, settings, f"relay.{n}").group for n in ("A.0", "A.7")]
    assert groups[0] == groups[1] != SpiralAdapter().source(None, settings, "relay.B.0").group
    for name in ("analog.2", "input.C.0", "relay.a.0", "relay.A.8", "analog.01"):
        with pytest.raises(UnknownSource, match=r"analog.0 to analog.1, input.A.0 to input.B.7"):
            SpiralAdapter().source(None, settings, name)


def test_a_refused_period_names_the_settings_that_take_the_time():
    message = only_problem(*full_stations(16, poll=60)).message
    for words in ("baud (300)", "key_up (1s", "rest (0.5s)", "analog_channels"):
        assert words in message


def test_a_period_that_fails_only_by_the_ports_latency_gets_a_warning():
    problem = only_problem(station(1, ("input.A.0",), poll=3.2))
    assert problem.warning
    assert "latency" in problem.message


def test_a_second_stop_bit_counts_as_air_time():
    assert "takes 256 s" in only_problem(*full_stations(16, poll=60), stop_bits=2).message


def test_rts_cannot_both_key_the_radio_and_turn_a_driver_round():
    assert only_problem(station(1), rs485="rts").key == "rs485"
    assert not list(SpiralAdapter().review(bus_of(station(1), rs485="rts", channel_access="none")))
