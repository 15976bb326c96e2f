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
    def trouble(rounds):
        lose(rounds.trial.stations[3], "05 20", times=1)
        lose(rounds.base, "05 41 01")

    rounds = Rounds(trouble)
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


def test_a_resets_upload_line_is_hex_and_holds_no_measurement():
    good, failed = ["A1", *["44"] * 18, *["45"] * 18], ["FF", *["AA"] * 18, *["BB"] * 18]
    line = "\t".join(["1", "1", *good, "1", "2", *failed, ""]).encode()
    assert upload.parse_line(line) == ((1, 1, 0xA1, None), (1, 2, 0xFF, None))
