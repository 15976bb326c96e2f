"""Sixteen stations and 2,000 rounds at each loss, against the simulated truth."""

from collections import Counter

import pytest

from adapters.tokenbus import metrics
from adapters.tokenbus.driver.listener import Listener
from adapters.tokenbus.driver.metering.bus_meters import BusMeters
from adapters.tokenbus.protocol.callbacks import Callbacks
from adapters.tokenbus.protocol.master import Master
from adapters.tokenbus.simulator.base import OriginalBase
from adapters.tokenbus.simulator.network import NackCount
from tests.adapters.tokenbus.benches import bus_of
from tests.support.tokenbus_trial import ListeningRadio, MasterRadio, Trial

ROUNDS = 2000
LOSSES = [0, 0.01, 0.05, 0.2]
ADDRESSES = range(1, 17)


def watts(address):
    """For each phase. From nearly full export to nearly full import, and no two alike."""
    return (address - 8.5) * 2400


class Audit(Callbacks):
    """Loads are steady and the chips do not jitter, so a wrong time shows as a wrong value."""

    def __init__(self, bus, loss, rounds=ROUNDS):
        self.trial = Trial([device.settings for device in bus.devices], loss, seed=7)
        self.meters = BusMeters(bus, {}, float)
        self.rounds = rounds
        self.counts = Counter()
        self.good = 0
        self.latched, self.last = {}, {}
        self.counted, self.missed, self.gaps = Counter(), Counter(), Counter()
        self.before, self.doubt = {}, Counter()
        for address, station in self.trial.stations.items():
            chip = station.chip
            chip.cycle, chip.drifts, chip.watts = 0, False, [watts(address)] * 3
            station.on_latch = self.latch

    def latch(self, payload):
        self.latched[payload] = self.trial.clock.time()

    def count(self, metric, address=0, amount=1):
        self.counts[metric.name, address] += amount
        if metric is metrics.ROUNDS and self.counts[metric.name, 0] == self.rounds:
            self.trial.clock.stop()

    def message(self, address, sample):
        if sample is None:
            return
        truth = self.latched.pop(sample.payload)  # so a repeat fails here
        assert sample.earliest - 0.001 <= truth <= sample.latest + 0.012
        _, values, _, gap, _ = self.meters.take(address, sample)
        (self.missed if gap else self.counted)[address] += truth - self.last.get(address, truth)
        self.last[address] = truth
        self.gaps[address] += gap
        if gap:  # Its length is only as well known as the times of the samples at its ends.
            for end in (self.before[address], sample):
                self.doubt[address] += end.latest - end.earliest + 0.013
        self.before[address] = sample
        if (power := values.get("b.active_power")) is not None:
            self.good += 1
            assert abs(power - watts(address)) < 1
            assert values["a.voltage"] is None or abs(values["a.voltage"] - 230) < 0.01

    def check_energy(self):
        for address, (_, totals, *_) in zip(self.last, self.meters.settle()[0], strict=True):
            kwh = 3 * watts(address) * self.counted[address] / 3.6e6
            found = totals["total.energy_import"], totals["total.energy_export"]
            assert found == pytest.approx((max(kwh, 0), max(-kwh, 0)), rel=1e-6)
            assert abs(self.gaps[address] - self.missed[address]) <= self.doubt[address]
        assert len(self.last) == len(ADDRESSES)

    def nacks(self):
        return +Counter({n: self.counts["nacks_total", n] for n in ADDRESSES})


@pytest.mark.parametrize("loss", LOSSES)
def test_the_master_reports_only_the_truth_and_counts_every_nack(loss):
    bus = bus_of("master", ADDRESSES)
    audit, on_air = Audit(bus, loss), NackCount()
    trial = audit.trial
    trial.air.on_packet = on_air.see
    MasterRadio(trial.air, Master(bus.settings, ADDRESSES, audit, trial.clock.time).forever())

    trial.clock.run()

    audit.check_energy()
    assert audit.nacks() == on_air.by_address
    assert bool(on_air.by_address) == bool(loss)
    assert audit.good >= (0.9 if loss > 0.05 else 0.999) * len(ADDRESSES) * (ROUNDS - 2)


class Witness(ListeningRadio):
    """A listener's modem that also knows what the base really sent."""

    def __init__(self, air, listener):
        super().__init__(air, listener.hear)
        air.on_packet = self.see
        self.sent, self.received = Counter(), Counter()
        """NACKs by station; under 0, those that followed a misaddressed token."""
        self.misaddressed = 0
        self._since_command = self._last_control = 9
        self._at_fault = False
        self._unheard = None

    def see(self, sender, packet):
        if not isinstance(sender, OriginalBase):
            return
        self._since_command = 0 if packet == b"\x05\x20\x00\xff\xc1" else self._since_command + 1
        if self._since_command == 1:
            self._at_fault = packet[3] != 1
            self.misaddressed += self._at_fault
        if packet[1] == 0x12 != self._last_control:
            self._unheard = 0 if self._since_command == 2 and self._at_fault else packet[3]
            self.sent[self._unheard] += 1
        self._last_control = packet[1]

    def hear(self, packet):
        if packet[1] == 0x12 and self._unheard is not None:
            self.received[self._unheard] += 1
            self._unheard = None
        super().hear(packet)


def listen(loss, own_loss, rounds):
    audit = Audit(bus_of("listen", ADDRESSES), loss, rounds)
    OriginalBase(audit.trial.air, len(ADDRESSES), None)
    witness = Witness(audit.trial.air, Listener(audit))
    witness.loss = own_loss
    audit.trial.clock.run()
    audit.check_energy()
    return audit, witness


@pytest.mark.parametrize("loss", LOSSES)
def test_a_listener_accounts_for_each_of_the_original_bases_nacks(loss):
    audit, witness = listen(loss, own_loss=0, rounds=ROUNDS)
    assert audit.nacks() + Counter({0: witness.received[0]}) == witness.received
    assert audit.counts["misaddressed_tokens_total", 0] == witness.misaddressed
    assert bool(witness.sent[0]) == bool(loss)
    # Two stations that talk at once can destroy all three copies, for every receiver.
    assert witness.sent.total() - witness.received.total() <= (1 if loss == 0.2 else 0)


@pytest.mark.parametrize("loss", [0.05, 0.2])
def test_a_listener_that_loses_packets_itself_still_reports_only_the_truth(loss):
    audit, witness = listen(loss, own_loss=loss, rounds=100)
    counted = audit.nacks().total() + witness.received[0]
    assert counted == pytest.approx(witness.received.total(), rel=0.01)
