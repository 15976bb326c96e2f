"""A real Prometheus scrapes the demo, both started as the Compose file starts them."""

import json
import math
import re
import time
from contextlib import ExitStack
from urllib.parse import urlencode

import pytest

from deploy.monitoring.options import Options
from deploy.monitoring.rule_files import prometheus_rules as generated_rules
from tests.support.bridge_fixture import Plant, http_get
from tests.support.deployment import COMPOSE, dashboard, load, prometheus_rules
from tests.support.mqtt import Mosquitto
from tests.support.peers import need
from tests.support.processes import FIELDBRIDGE, Process, fieldbridge
from tests.support.waiting import free_port, until

HURRIED = Options(window_scale=0.05, for_scale=0.002)
"""A window of 10 minutes becomes 30 s, and a wait of 15 minutes 2 s."""
ONLY_AT_A_BASE = "tokenbus_echoed_retries_total"
NOT_IN_THE_DEMO = re.compile(f"{ONLY_AT_A_BASE}|_sparkplug_")
"""`test_hub.py` looks for the series of edge nodes and hubs."""
AS_GRAFANA_FILLS_IN = {"__rate_interval": "1m", "__range": "3600s"}


class Watched:
    def __init__(self, directory, stack):
        program, self._port, http = need("prometheus"), free_port(), f"127.0.0.1:{free_port()}"
        broker = Mosquitto(directory)
        stack.callback(broker.stop)
        here = {
            "mqtt://mosquitto:1883": f"mqtt://127.0.0.1:{broker.port}",
            "0.0.0.0:5020": f"127.0.0.1:{free_port()}",
            "0.0.0.0:9502": http,
        }
        command = load(COMPOSE / "compose.yaml")["services"]["fieldbridge"]["command"]
        assert here.keys() <= set(command)
        demo = stack.enter_context(Process(*FIELDBRIDGE, *(here.get(w, w) for w in command)))

        config = load(COMPOSE / "prometheus.yaml")
        config["global"] = {"scrape_interval": "2s", "evaluation_interval": "1s"}
        config["scrape_configs"][0]["static_configs"][0]["targets"] = [http]
        (directory / "prometheus.yaml").write_text(json.dumps(config))
        (directory / config["rule_files"][0]).write_text(json.dumps(generated_rules(HURRIED)))
        listen = f"--web.listen-address=127.0.0.1:{self._port}"
        stack.enter_context(
            Process(
                program,
                "--config.file=prometheus.yaml",
                listen,
                "--storage.tsdb.path=data",
                cwd=directory,
            )
        )
        self._site = re.search(r"starting (\S+);", demo.wait_for("is starting"))[1]
        until(lambda: self.query("min(fieldbridge_device_up) == 1"))

    def ask(self, path, **arguments):
        return json.loads(http_get(self._port, f"/api/v1/{path}?{urlencode(arguments)}"))["data"]

    def query(self, expression):
        """An expression that does not parse raises `HTTPError`."""
        return self.ask("query", query=expression)["result"]

    def draws(self, target):
        """Whether a panel's query, asked as Grafana would ask it, gives a number."""
        expression = filled_in(target["expr"])
        if target["instant"]:
            samples = [series["value"] for series in self.query(expression)]
        else:
            now = time.time()
            found = self.ask("query_range", query=expression, start=now - 60, end=now, step=15)
            samples = [sample for series in found["result"] for sample in series["values"]]
        return any(math.isfinite(float(value)) for _, value in samples)

    def firing(self, names):
        found = self.query(f'ALERTS{{alertstate="firing", alertname=~"Fieldbridge({names})"}}')
        keys = ("alertname", "bus", "device")
        return {" ".join(filter(None, map(each["metric"].get, keys))) for each in found}

    def order(self, bus, line):
        result = fieldbridge("simulate", self._site, bus, "--order", line)
        assert result.returncode == 0, result.stderr


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    with ExitStack() as stack:
        yield Watched(tmp_path_factory.mktemp("prometheus"), stack)


def filled_in(expression):
    variables = dashboard()["templating"]["list"]
    values = AS_GRAFANA_FILLS_IN | {each["name"]: each.get("allValue") for each in variables}
    return re.sub(r"\$(\w+)", lambda match: values[match[1]], expression)


def all_targets():
    return [target for panel in dashboard()["panels"] for target in panel.get("targets", ())]


def targets():
    """The queries that the demo can answer."""
    return [target for target in all_targets() if not NOT_IN_THE_DEMO.search(target["expr"])]


def test_an_original_base_has_the_series_that_the_demo_lacks(tmp_path):
    buses = "radio: {protocol: tokenbus, mode: base_station, devices: {s: %s}}"
    station = "{address: 1, rated_voltage: 127, max_current: 80}"
    with Plant(tmp_path, buses % station, modbus=None, mqtt=None) as plant:
        assert plant.metric(ONLY_AT_A_BASE, bus="radio", device="s") == 0


def test_prometheus_runs_the_shipped_expressions_with_only_their_times_changed():
    def timeless(rules):
        return [
            re.sub(r"\[[\dsmh:]+\]|(?<=seconds < )\d+|(?<=seconds\) > )\d+", "", rule["expr"])
            for rule in rules
        ]

    assert timeless(generated_rules(HURRIED)["groups"][0]["rules"]) == timeless(prometheus_rules())


def test_every_query_parses_and_names_only_series_and_labels_that_exist(watched):
    expressions = [rule["expr"] for rule in prometheus_rules()]
    expressions += [filled_in(target["expr"]) for target in all_targets()]
    labels = {*watched.ask("labels"), "namespace"}  # which only Kubernetes adds
    for expression in expressions:
        watched.query(expression)
        selectors = re.findall(r"\b(?:fieldbridge_\w+|up\b)(?:\{[^}]*\})?", expression)
        assert selectors
        for selector in (each for each in selectors if not NOT_IN_THE_DEMO.search(each)):
            until(lambda selector=selector: watched.query(selector), selector)
        for names in re.findall(r"\b(?:by|on) \(([^)]*)\)", expression):
            assert set(names.split(", ")) <= labels


def test_every_variable_offers_choices(watched):
    offered = {}
    for variable in dashboard()["templating"]["list"][1:]:
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        offered[label] = watched.ask(f"label/{label}/values", **{"match[]": filled_in(series)})
    assert offered["instance"] == ["demo"]
    assert len(offered["bus"]) == 5
    assert "kitchen" in offered["device"]
    assert "heater_voltage" in offered["point"]


def test_every_panel_gets_data_with_the_labels_of_its_legend(watched):
    for target in targets():
        until(lambda target=target: watched.draws(target), target["expr"])
        found = watched.query(filled_in(target["expr"]))
        labels = {label for series in found for label in series["metric"]}
        assert set(re.findall(r"\{\{(\w+)\}\}", target["legendFormat"])) <= labels


def test_radio_loss_at_one_station_fires_the_nack_alert_for_that_station(watched):
    watched.order("substations", "loss 0")
    until(lambda: not watched.firing("NackRate.*"))
    watched.order("substations", "loss kitchen 0.35")
    alert = "FieldbridgeNackRateHigh substations kitchen"
    until(lambda: watched.firing("NackRateHigh") == {alert}, patience=120)


def test_an_unplugged_bus_fires_one_alert_and_none_for_its_devices(watched):
    def about_water():
        return {alert for alert in watched.firing(".*") if " water" in alert}

    watched.order("water", "unplug")
    until(lambda: "FieldbridgeBusDown water" in about_water())
    since = time.time()
    until(lambda: watched.query(f"timestamp(ALERTS) > {since + 3}"), "three more evaluations")
    assert about_water() == {"FieldbridgeBusDown water"}
    watched.order("water", "plug")
    [group] = watched.ask("rules")["groups"]
    assert {rule["health"] for rule in group["rules"]} == {"ok"}
