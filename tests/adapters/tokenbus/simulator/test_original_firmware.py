"""What the thesis's listings do on the air, as the simulator must do it and a listener tell it."""

from collections import Counter

import pytest

from adapters.tokenbus.driver.listener import Listener
from adapters.tokenbus.driver.metering.station_meter import StationMeter
from adapters.tokenbus.protocol import codec, upload
from adapters.tokenbus.protocol.callbacks import Callbacks, Sample
from adapters.tokenbus.simulator.base import OriginalBase
from tests.adapters.tokenbus.benches import lose, station
from tests.support.tokenbus_trial import ListeningRadio, Trial


class Rounds(Callbacks):
    """Two clean rounds of the original base, then `trouble`, and two more that are recorded."""

    def __init__(self, trouble):
        self.trial = trial = Trial(map(station, (1, 2, 3)), 0, seed=1)
        self.base = OriginalBase(trial.air, 3, None)
        ListeningRadio(trial.air, Listener(self).hear)
        self.records, self.ends, self.counts = [], [], Counter()
        self.air, self.samples = [], Counter()
        self._trouble = trouble
        self.base.on_round = self._end_round
        trial.clock.run()

    def _end_round(self, records, seconds):
        self.records.append(records)
        self.ends.append(self.trial.clock.time())
        if len(self.records) == 2:
            self.trial.air.on_packet = lambda sender, packet: self.air.append(packet.hex().upper())
            self.samples.clear()
            self._trouble(self)
        if len(self.records) == 4:
            self.trial.clock.stop()

    def count(self, metric, address=0, amount=1):
        self.counts[metric.name, address] += amount

    def message(self, address, sample):
        self.samples[address] += bool(sample)

    def echoes(self, number):
        return bytes(record[0] for record in self.records[1 + number]).hex(" ").upper()

    def of(self, metric):
        return [self.counts[f"{metric}_total", address] for address in (1, 2, 3)]


def switch_off(address):
    return lambda rounds: setattr(rounds.trial.stations[address], "off", True)


def message(address, echo="C1"):
    """A station's four packets. A long one is cut off after its header."""
    return [
        f"0541{address:02X}00{echo}",
        f"1644{address:02X}00",
        f"1645{address:02X}00",
        f"0543{address:02X}{address + 1:02X}AA",
    ]


def token(address):
    return [f"052300{address:02X}AA"]


def repeats(address, first):
    """The command again, up to its fifteenth send, each time with the token."""
    return [each for n in range(first, 16) for each in (f"052000FFC{n:X}", *token(address))]


def nack(address):
    return [f"051200{address:02X}41"] * 3 + token(address)


def begin(address=1):
    return ["052000FFC1", *token(address)]


def miss_command_then_hear_nack(rounds):
    lose(rounds.trial.stations[3], "05 20")
    lose(rounds.base, "16 44 01")


END, END_IN_FAILURE = ["051100FFC1"], ["05230304AA", "051100FFFF"]
ALL_THREE = message(1) + message(2) + message(3)
AFTER_TROUBLE_AT_2 = begin(2) + message(2)[:1] + nack(1) + ALL_THREE + END
AFTER_FAILURE_OF_3 = [*begin(4), "052000FFC3", *token(1)]
STATION_1_FAILS = [*repeats(1, 3), "05230102AA", *message(2), *message(3), *END]
STATION_3_FAILS = message(1) + message(2) + repeats(3, 2) + END_IN_FAILURE

# The base's 82 ms run out while the packet after a lost one is on the air, or just before it.
# So its repeat comes between a station's last two packets.
SEQUENCES = {
    "clean": (lambda rounds: None, [begin(), ALL_THREE, END] * 2),
    "the base misses station 2's energy": (
        lambda rounds: lose(rounds.base, "16 44 02"),
        [
            begin() + message(1) + message(2)[:3],
            ["052000FFC2", "05430203AA", *token(2), "05410300C1"],
            nack(2) + message(2) + message(3) + END,
            AFTER_TROUBLE_AT_2,
        ],
    ),
    "the base misses station 3's voltage": (
        lambda rounds: lose(rounds.base, "16 45 03"),
        [
            begin() + ALL_THREE[:-1],
            ["052000FFC2", "05430304AA", *token(3)],
            repeats(3, 3) + END_IN_FAILURE,
            AFTER_FAILURE_OF_3 + ALL_THREE + END,
        ],
    ),
    "the base misses the last token": (
        lambda rounds: lose(rounds.base, "05 43 03"),
        [begin(), ALL_THREE, repeats(3, 2), END_IN_FAILURE, AFTER_FAILURE_OF_3, ALL_THREE, END],
    ),
    "station 1 misses the command": (
        lambda rounds: lose(rounds.trial.stations[1], "05 20"),
        [begin(), ["052000FFC3"], token(1), message(1, "C3"), message(2), message(3), END],
    ),
    "station 2 misses the token": (
        lambda rounds: lose(rounds.trial.stations[2], "05 43 01"),
        [
            begin() + message(1),
            ["052000FFC2", *token(2), *message(2), *message(3), *END],
            AFTER_TROUBLE_AT_2,
        ],
    ),
    "station 3 misses the command and hears a NACK": (
        miss_command_then_hear_nack,
        [
            begin() + message(1)[:3],
            ["052000FFC3", "05430102AA", *token(1), "05410200C1"],
            nack(1) + ALL_THREE + END,
        ],
    ),
    "station 3 is off": (
        switch_off(3),
        [begin(), STATION_3_FAILS, AFTER_FAILURE_OF_3, STATION_3_FAILS],
    ),
    "station 1 is off": (
        switch_off(1),
        [begin(), STATION_1_FAILS, begin(2), message(2)[:1], nack(1), STATION_1_FAILS],
    ),
}


@pytest.mark.parametrize(("trouble", "parts"), SEQUENCES.values(), ids=SEQUENCES)
def test_the_simulator_sends_what_the_listings_send_packet_for_packet(trouble, parts):
    between_rounds = {f"051100FF{countdown:02X}" for countdown in range(1, 11)}
    air = [packet for packet in Rounds(trouble).air if packet not in between_rounds]
    headers = [packet[:8] if packet.startswith("16") else packet for packet in air]
    expected = [packet for part in parts for packet in part]
    assert headers[: len(expected)] == expected


def test_a_sample_takes_3_85_s_and_5_77_s_with_station_3_off():
    rounds = Rounds(switch_off(3))
    assert rounds.ends[1] - rounds.ends[0] == pytest.approx(3.849, abs=0.02)
    assert rounds.ends[3] - rounds.ends[2] == pytest.approx(5.77, abs=0.03)
    assert rounds.records[3][2] == b"\xff" + b"\xaa" * 18 + b"\xbb" * 18
    assert {"052000FFCF", "05230304AA", "051100FFFF", "05230004AA"} <= set(rounds.air)
    assert (rounds.of("command_resends"), rounds.of("station_failures")) == ([0, 0, 28], [0, 0, 2])


def test_station_1_off_gets_thirteen_repeats_and_the_next_round_begins_at_station_2():
    rounds = Rounds(switch_off(1))
    assert (rounds.echoes(1), rounds.echoes(2)) == ("FF C1 C1", "FF C1 C1")
    assert {"05230102AA", "05230002AA", "0512000141"} <= set(rounds.air)
    assert (rounds.of("command_resends"), rounds.of("nacks")) == ([26, 0, 0], [0, 0, 0])


def test_the_first_repeat_for_station_1_carries_3():
    rounds = Rounds(lambda rounds: lose(rounds.trial.stations[1], "05 20"))
    assert rounds.echoes(1) == "C3 C1 C1"
    assert rounds.of("command_resends") == [1, 0, 0]
    assert upload.Record(1, 1, 0xC3, None).retries == upload.Record(1, 2, 0xC2, None).retries == 1


def test_a_missed_token_is_repaired_without_a_mark_in_the_echo():
    rounds = Rounds(lambda rounds: lose(rounds.trial.stations[2], "05 43 01"))
    assert rounds.echoes(1) == "C1 C1 C1"
    assert rounds.air.count("05230002AA") == 2  # The next round's first token goes there too.
    assert (rounds.of("command_resends"), rounds.of("nacks")) == ([0, 1, 0], [0, 0, 0])
    assert rounds.counts["misaddressed_tokens_total", 0] == 1


def test_a_lost_energy_packet_brings_a_nack_and_no_mark_in_the_echo():
    rounds = Rounds(lambda rounds: lose(rounds.base, "16 44 02"))
    assert rounds.echoes(1) == "C1 C1 C1"
    assert sum(packet.startswith("05120002") for packet in rounds.air) >= 3
    assert rounds.of("nacks")[0] == 0 < rounds.of("nacks")[1]


@pytest.mark.parametrize("lost", ["05 43 03", "16 45 03"])
def test_the_last_station_fails_if_the_end_of_its_message_is_lost(lost):
    rounds = Rounds(lambda rounds: lose(rounds.base, lost))
    assert (rounds.echoes(1), rounds.echoes(2)) == ("C1 C1 FF", "C1 C1 C1")
    assert {f"052000FFC{send:X}" for send in range(2, 16)} <= set(rounds.air)
    assert rounds.of("station_failures") == [0, 0, 1]


def test_a_station_that_missed_the_command_answers_a_nack_with_its_old_reading():
    rounds = Rounds(miss_command_then_hear_nack)
    assert rounds.records[2][2] == rounds.records[1][2]
    assert [rounds.samples[address] for address in (1, 2, 3)] == [2, 2, 1]


def test_two_messages_of_the_firmware_give_its_meters_load():
    """Rated 127 V and 400 A, with 20% and 25% of that on A and B, and 30% of export on C."""
    meter = StationMeter(station(2, rated_voltage=127, max_current=400), 0)
    messages = {
        0.0: ("1EB1E29F91B919943C505BE5147697404984", "0000E9C5397E0000E9CEAAB00000E9D81BE3"),
        5.771: ("2413708EAA011E10335E7254180CF54B8EA9", "0000E914ADC60000E91FC6BA0000E92ADFAE"),
    }
    for time, (energy, voltage) in messages.items():
        packets = [
            codec.decode(bytes.fromhex(h)) for h in ("16440200" + energy, "16450200" + voltage)
        ]
        payload = b"".join(packet.information for packet in packets)
        values = meter.take(Sample(payload, time, time, time)).values
    found = [[values[f"{phase}.{name}"] for phase in "abc"] for name in ("voltage", "active_power")]
    assert found[0] == pytest.approx([127, 124.46, 121.92], rel=1e-3)
    assert found[1] == pytest.approx([10_160, 12_700, -15_240], rel=1e-3)
    assert values["c.reactive_power"] == pytest.approx(7620, rel=1e-3)


def test_the_listed_firmwares_first_two_samples_are_its_test_pattern():
    for sine in ("00", "03"):
        payload = bytes.fromhex("7F0000" * 6 + f"{sine}0000" * 6)
        step = StationMeter(station(1), 0).take(Sample(payload, 0.0, 0.0, 0.0))
        assert (step.status, step.values["a.voltage"]) == ("test_pattern", None)


def test_an_acquiring_runs_upload_line_is_decimal_even_for_a_failed_station():
    payload = bytes.fromhex(
        "1EB1E29F91B919943C505BE51476974049840000E9C5397E0000E9CEAAB00000E9D81BE3"
    )
    fields = [2, 2, "C1", *payload, 2, 3, "FF", *[170] * 18, *[187] * 18, ""]
    line = "\t".join(map(str, fields)).encode()
    assert line.startswith(b"2\t2\tC1\t30\t177\t226\t159\t145\t185\t")
    assert upload.parse_line(line) == ((2, 2, 0xC1, payload), (2, 3, 0xFF, None))


def test_a_resets_upload_line_is_hex_and_holds_no_measurement():
    good, failed = ["A1", *["44"] * 18, *["45"] * 18], ["FF", *["AA"] * 18, *["BB"] * 18]
    line = "\t".join(["1", "1", *good, "1", "2", *failed, ""]).encode()
    assert upload.parse_line(line) == ((1, 1, 0xA1, None), (1, 2, 0xFF, None))
