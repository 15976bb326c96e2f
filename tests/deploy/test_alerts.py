"""The shipped rules under `promtool test rules`. Each test names every alert that may fire."""

import pytest

from tests.support.deployment import prometheus_rules
from tests.support.metric_histories import END, START, History

ALWAYS = range(END + 1)
LATE = range(END - 8, END + 1)
KITCHEN = {"bus": "radio", "device": "kitchen"}

# For each alert: its severity, and the change to a healthy plant that raises it alone.
FAULTS = {
    "Absent": ("critical", "up", 0, {}),
    "BusDown": ("critical", "bus_up", 0, {"bus": "incomer"}),
    "BusSilent": ("critical", "device_up", 0, {"bus": "furnace"}),
    "DeviceDown": ("warning", "device_up", 0, {"bus": "incomer", "device": "meter"}),
    "AdapterRestarting": ("critical", "adapter_restarts_total", 1, {"bus": "radio"}),
    "LinkErrors": ("warning", "link_errors_total", 9, {"bus": "furnace", "device": "kiln"}),
    "NackRateHigh": ("warning", "tokenbus_nacks_total", 6, KITCHEN),
    "StationFailures": ("warning", "tokenbus_station_failures_total", 3, KITCHEN),
    "StationRetries": ("warning", "tokenbus_echoed_retries_total", 3, KITCHEN),
    "AuditLinesLost": ("warning", "log_lines_dropped_total", 4, {}),
    "NameTaken": ("critical", "mqtt_name_taken", 1, {}),
    "EventsStalled": ("warning", "mqtt_outbox_oldest_age_seconds", 1000, {}),
    "StateLost": ("critical", "totals_held", 16, {}),
    "BusSaturated": ("warning", "bus_busy_seconds_total", 57, {"bus": "furnace"}),
    "EnergyGap": ("warning", "tokenbus_energy_gap_seconds_total", 2, {"bus": "radio"}),
    "MeterClockDrift": (
        "warning",
        "pqm_clock_drift_seconds",
        -7,
        {"bus": "incomer", "device": "meter"},
    ),
    "BrokerLost": ("critical", "mqtt_connected", 0, {}),
    "OutboxFilling": ("warning", "mqtt_outbox_messages", 600, {}),
    "ReloadFailed": ("warning", "reload_failed", 1, {}),
    "OutputRestarting": ("warning", "output_restarts_total", 1, {"output": "mqtt"}),
    "StateNotWritable": ("critical", "state_writable", 0, {}),
    "HistoryLost": ("warning", "history_dropped_total", 100, {}),
    "BackFillLagging": ("warning", "history_backfill_lag_seconds", 4000, {}),
    "EdgeCutOff": ("critical", "sparkplug_heartbeat_heard", 0, {}),
    "EdgeEventsStalled": ("warning", "sparkplug_outbox_oldest_age_seconds", 1000, {}),
    "HubLosingMessages": ("warning", "sparkplug_sequence_gaps_total", 2, {"bus": "halls"}),
    "HubBehind": ("warning", "sparkplug_delay_seconds", 3, {"bus": "halls"}),
    "EdgeSimulated": ("warning", "sparkplug_nodes_simulated", 1, {"bus": "halls"}),
}
SUMMARIES = {
    "Absent": "Prometheus cannot scrape the bridge plant",
    "BusDown": "The bus incomer at plant has no port, or no adapter",
    "BusSilent": "None of the 3 devices on furnace at plant answers",
    "DeviceDown": "The device meter on incomer at plant does not answer",
    "AdapterRestarting": "The adapter of radio at plant has crashed or hung about 10 times in 10m",
    "LinkErrors": "Requests to kiln on furnace at plant meet errors at a rate of 15%",
    "NackRateHigh": "The station kitchen on radio at plant has a NACK rate of 50%",
    "StationFailures": "The station kitchen on radio at plant has missed 20% of the rounds in 1h",
    "StationRetries": "The base repeats its commands to kitchen on radio at plant at a rate of 25%",
    "AuditLinesLost": "The audit log of plant has lost about 40 lines in 10m",
    "NameTaken": "The bridge plant is silent on MQTT, because another has its name",
    "EventsStalled": "An event of plant has waited 1000 s for a broker that is connected",
    "StateLost": "The bridge plant has lost state, or holds totals as invalid",
    "BusSaturated": "The line of furnace at plant is busy 95% of the time",
    "EnergyGap": "The energy totals of radio at plant lack up to 120 s",
    "MeterClockDrift": "The clock of meter on incomer at plant is off by 7 s",
    "BrokerLost": "The bridge plant has no connection to its MQTT broker",
    "OutboxFilling": "The event outbox of plant is 60% full",
    "ReloadFailed": "The bridge plant refused its edited site file, and runs as before",
    "OutputRestarting": "The mqtt output of the bridge plant has failed",
    "StateNotWritable": "The bridge plant cannot write its state file",
    "HistoryLost": "The bridge plant cannot store its history, or has lost some of it",
    "BackFillLagging": "The broker of plant lacks 4000 s of history, although it is connected",
    "EdgeCutOff": "The edge node of plant does not reach its hosts",
    "EdgeEventsStalled": "An event of plant has waited 1000 s for an edge node that is heard",
    "HubLosingMessages": (
        "The hub halls at plant has missed or refused messages about 20 times in 10m"
    ),
    "HubBehind": "Messages reach the hub halls at plant up to 3 s late",
    "EdgeSimulated": "The hub halls at plant hears simulated edge nodes: 1",
}


@pytest.fixture
def plant():
    return History()


def stop_answering(plant, during, **where):
    """With all that follows from it: time-outs, failed writes, and a line that only waits."""
    plant.set("device_up", 0, during, **where)
    plant.set("link_errors_total", 60, during, kind="timeout", **where)
    plant.set("writes_total", 1, during, outcome="failed", **where)
    plant.set("bus_busy_seconds_total", 59, during, **where)


def test_a_healthy_plant_is_quiet(plant, tmp_path):
    plant.expect(tmp_path, [])


def test_an_idle_plant_is_quiet_even_if_its_rare_requests_fail(tmp_path):
    plant = History(idle=True)
    for name in ("requests_total", "link_errors_total", "tokenbus_nacks_total"):
        plant.set(name, 1, range(0, END, 5))
    plant.set("tokenbus_station_failures_total", 1, [START])
    plant.expect(tmp_path, [])


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_raises_its_own_alert_and_no_other(plant, tmp_path, name):
    severity, metric, value, where = FAULTS[name]
    plant.set(metric, value, **where)
    worded = name, SUMMARIES[name], {"severity": severity, **where}
    place = [where[label] for label in ("bus", "device") if label in where]
    plant.expect(tmp_path, [" ".join([name, *place])], summaries=[worded])


def test_every_alert_is_seen_to_fire_here():
    tested = {*FAULTS, "NackRateCritical", "WritesFailing"}
    assert {rule["alert"] for rule in prometheus_rules()} == {f"Fieldbridge{n}" for n in tested}


def test_more_nacks_than_messages_are_critical(plant, tmp_path):
    plant.set("tokenbus_nacks_total", 18, **KITCHEN)
    plant.set("link_errors_total", 30, **KITCHEN)
    summary = "The station kitchen on radio at plant has a NACK rate of 150%"
    plant.expect(
        tmp_path,
        ["NackRateHigh radio kitchen", "NackRateCritical radio kitchen"],
        summaries=[("NackRateCritical", summary, {"severity": "critical", **KITCHEN})],
    )


def test_a_single_write_that_fails_or_is_refused_raises_an_alert(plant, tmp_path):
    plant.set("writes_total", 1, [END - 5], device="das", outcome="failed")
    plant.add("writes_total", 0, bus="incomer", device="meter", outcome="refused")
    plant.set("writes_total", 1, [START], outcome="refused")
    summary = "Writes on furnace at plant have failed or been refused: about 1 in 10m"
    plant.expect(
        tmp_path,
        ["WritesFailing furnace", "WritesFailing incomer"],
        at_end=["WritesFailing furnace"],
        summaries=[("WritesFailing", summary, {"severity": "warning", "bus": "furnace"})],
    )


def test_a_bridge_without_its_broker_or_its_name_raises_one_alert(plant, tmp_path):
    plant.set("mqtt_connected", 0)
    plant.set("mqtt_outbox_oldest_age_seconds", 1000)
    plant.expect(tmp_path, ["BrokerLost"])
    plant.set("mqtt_name_taken", 1)
    plant.expect(tmp_path, ["NameTaken"])


def test_an_edge_node_that_is_cut_off_raises_one_alert(plant, tmp_path):
    plant.set("sparkplug_heartbeat_heard", 0)
    plant.set("sparkplug_outbox_oldest_age_seconds", 1000)
    plant.set("history_backfill_lag_seconds", 4000)
    plant.expect(tmp_path, ["EdgeCutOff"])


def test_a_bridge_whose_target_vanishes_is_absent(plant, tmp_path):
    plant.set(None, None)
    plant.expect(tmp_path, ["Absent"])


def test_a_job_without_any_target_is_reported(plant, tmp_path):
    plant.set(None, None, ALWAYS)
    summary = "Prometheus cannot scrape any bridge: the job fieldbridge has no target"
    worded = "Absent", summary, {"severity": "critical", "instance": ""}
    plant.expect(tmp_path, ["Absent"], summaries=[worded])


def test_an_upgrade_and_a_crash_or_two_raise_nothing(plant, tmp_path):
    plant.set(None, None, [START])
    for name in ("bus_up", "device_up", "mqtt_connected"):
        plant.set(name, 0, [START + 1])
    plant.set("tokenbus_energy_gap_seconds_total", 20, [START + 2])
    plant.set("adapter_restarts_total", 1, [50, 52], bus="furnace")
    plant.expect(tmp_path, [])


@pytest.mark.parametrize("alert", ["BusSilent", "BusDown", "AdapterRestarting"])
def test_one_dead_bus_raises_one_alert(plant, tmp_path, alert):
    dead = range(START, END + 1)
    stop_answering(plant, dead, bus="furnace")
    if alert != "BusSilent":
        plant.set("bus_up", 0, dead, bus="furnace")
    if alert == "AdapterRestarting":
        plant.set("adapter_restarts_total", 6, dead, bus="furnace")
    plant.expect(tmp_path, [f"{alert} furnace"])


def test_a_bus_that_comes_back_raises_no_alert_for_each_device(plant, tmp_path):
    dead = range(START, START + 25)
    for bus in ("furnace", "radio"):
        stop_answering(plant, dead, bus=bus)
    plant.set("writes_total", 0, outcome="failed", bus="radio")
    plant.set("tokenbus_messages_total", 0, dead)
    plant.set("tokenbus_nacks_total", 20, dead)
    plant.set("tokenbus_station_failures_total", 12, dead)
    plant.set("tokenbus_energy_gap_seconds_total", 1500, [dead.stop])
    during = ["BusSilent furnace", "BusSilent radio"]
    plant.expect(
        tmp_path, [*during, "WritesFailing furnace", "EnergyGap radio"], ["EnergyGap radio"]
    )


def test_one_dead_station_raises_one_alert(plant, tmp_path):
    plant.set("device_up", 0, **KITCHEN)
    plant.set("tokenbus_messages_total", 0, **KITCHEN)
    plant.set("tokenbus_station_failures_total", 12, **KITCHEN)
    plant.expect(tmp_path, ["DeviceDown radio kitchen"])


def test_a_link_that_flaps_too_fast_to_be_down_still_raises_an_alert(plant, tmp_path):
    plant.set("device_up", 0, range(START, END, 2), device="das")
    plant.set("link_errors_total", 40, device="das")
    plant.expect(tmp_path, ["LinkErrors furnace das"])


def test_a_gap_that_is_counted_before_the_first_scrape_is_seen(plant, tmp_path):
    plant.set("tokenbus_energy_gap_seconds_total", None, range(LATE.start))
    plant.set("tokenbus_energy_gap_seconds_total", 900, [LATE.start])
    plant.set("process_start_time_seconds", LATE.start * 60, LATE)
    plant.expect(tmp_path, ["EnergyGap radio"])


def test_the_batches_of_an_original_base_raise_only_a_failing_station(plant, tmp_path):
    uploads = range(1, END, 22)
    plant.set("tokenbus_nacks_total", None, ALWAYS)
    plant.set("tokenbus_messages_total", 0, ALWAYS)
    plant.set("tokenbus_messages_total", 230, uploads)
    plant.set("tokenbus_energy_gap_seconds_total", 120, uploads)
    plant.set("tokenbus_station_failures_total", 58, uploads, **KITCHEN)
    plant.expect(tmp_path, ["StationFailures radio kitchen"])
