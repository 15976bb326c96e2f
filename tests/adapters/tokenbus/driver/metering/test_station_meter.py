import math

import pytest

from adapters.tokenbus import sources
from adapters.tokenbus.driver.metering.station_meter import StationMeter
from adapters.tokenbus.protocol.callbacks import Sample
from tests.adapters.tokenbus.benches import station

# At 230 V and 80 A, in 5 s: half load, a quarter of reactive load, and the rated voltage.
ACTIVE, REACTIVE, VOLTAGE = 1_600_000, 509_296, 4_700_000
START = 9_000_000


def sample(time, active, reactive=0, voltage=0, earliest=None):
    """The same on all phases, unless `active` is a triple."""

    def register(count):
        return (count % 2**24).to_bytes(3)

    a, b, c = active if isinstance(active, tuple) else [active] * 3
    energy = b"".join(register(reactive) + register(phase) for phase in (c, b, a))
    payload = energy + (register(7) + register(voltage)) * 3
    return Sample(payload, None, earliest, time) if earliest else Sample(payload, time, time, time)


def steady(n, time=None, **more):
    counts = (START + n * ACTIVE, START + n * REACTIVE, START + n * VOLTAGE)
    return sample(5.0 * n if time is None else time, *counts, **more)


def totals(meter):
    return dict(zip(sources.TOTALS, meter.totals, strict=True))


def test_counts_become_engineering_units_across_every_wrap():
    meter = StationMeter(station(1), 0)
    assert "a.voltage" not in meter.take(steady(0)).values
    for n in range(1, 41):
        values = meter.take(steady(n)).values
        assert values["b.voltage"] == pytest.approx(230)
        assert values["b.active_power"] == pytest.approx(9200)
        assert values["total.reactive_power"] == pytest.approx(3 * 4600)
        assert values["total.power_factor"] == pytest.approx(2 / math.sqrt(5))
    assert totals(meter)["c.energy_import"] == pytest.approx(9.2 * 200 / 3600)
    assert totals(meter)["total.reactive_energy_import"] == pytest.approx(13.8 * 200 / 3600)
    assert totals(meter)["total.energy_export"] == 0


def test_export_is_counted_by_phase_and_the_total_is_their_balance():
    meter = StationMeter(station(1), 0)
    meter.take(sample(0, 100))
    values = meter.take(sample(5, (100 - ACTIVE, 100 + ACTIVE // 4, 100))).values
    assert values["a.active_power"] == pytest.approx(-9200)
    assert values["c.power_factor"] is None
    found = {name: kwh * 720_000 for name, kwh in totals(meter).items() if kwh}
    assert found == pytest.approx(
        {"a.energy_export": 9200, "b.energy_import": 2300, "total.energy_export": 6900}
    )


def test_an_interval_that_may_hide_a_wrap_is_a_gap():
    meter = StationMeter(station(1), 0)
    meter.take(steady(0))
    step = meter.take(steady(3))
    assert (step.status, step.gap, step.values["a.active_power"]) == ("gap", 15, None)
    assert not any(meter.totals)
    assert meter.take(steady(4)).values["a.active_power"] == pytest.approx(9200)


def test_max_load_stretches_the_energy_limit_but_not_the_voltages():
    meter = StationMeter(station(1, max_load=0.04), 0)
    meter.take(sample(0, 0))
    values = meter.take(sample(300, 640_000 * 3, voltage=123)).values
    assert (values["a.active_power"], values["a.voltage"]) == (pytest.approx(184), None)


@pytest.mark.parametrize("last", range(1, 60))
def test_a_restart_begins_a_new_baseline_wherever_the_counters_stood(last):
    meter = StationMeter(station(1), 0)
    for n in range(last + 1):
        meter.take(steady(n))
    before = list(meter.totals)
    step = meter.take(sample(5.0 * last + 5, ACTIVE // 2, REACTIVE // 2, VOLTAGE // 2))
    assert (step.status, step.gap, meter.totals) == ("jump", 5, before)


def test_a_reading_of_uncertain_time_serves_for_energy_only():
    meter = StationMeter(station(1), 0)
    meter.take(steady(0))
    assert not set(sources.RATES) & set(meter.take(steady(1, time=7, earliest=4)).values)
    assert totals(meter)["a.energy_import"] == pytest.approx(9200 / 720_000)
    assert meter.take(steady(2)).values["a.active_power"] == pytest.approx(9200)


@pytest.mark.parametrize(("average_over", "error"), [(0, 0.16 / 4.84), (30, 0.16 / 29.84)])
def test_average_over_thins_out_the_chips_jitter(average_over, error):
    meter = StationMeter(station(1), average_over)
    for n in range(10):
        meter.take(steady(n))
    assert meter.take(steady(10, time=49.84)).values["a.voltage"] == pytest.approx(
        230 + 230 * error
    )


def test_the_prototypes_test_pattern_is_invalid_but_its_registers_are_readable():
    meter = StationMeter(station(1), 0)
    for time, (cosine, sine) in enumerate(((127, 0), (127, 3), (126, 6))):
        payload = bytes([cosine, 0, 0] * 6 + [sine, 0, 0] * 6)
        step = meter.take(Sample(payload, 4 * time, 4 * time, 4 * time))
        assert (step.values["a.active_power"], step.values["a.raw.active"]) == (None, cosine << 16)
    assert not any(meter.totals)
