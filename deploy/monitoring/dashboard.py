"""The dashboard: what it asks, and what it says of the answers."""

from collections.abc import Iterator

from deploy.monitoring import alerts
from deploy.monitoring.options import Options
from deploy.monitoring.panels import DATASOURCE, Json, count, graph, lay_out, row, states, table

_BRIDGES = 'instance=~"$instance"'
_BUSES = f'{_BRIDGES}, bus=~"$bus"'
_BUS, _DEVICE = "instance, bus", "instance, bus, device"
_BUS_NAME = "{{instance}} {{bus}}"
_DEVICE_NAME = _BUS_NAME + "/{{device}}"
_SCHEMA_VERSION = 39


def dashboard(options: Options) -> Json:
    variables = [
        {"type": "datasource", "name": "datasource", "label": "Data source", "query": "prometheus"},
        # From `up`, so that a bridge that is down can still be chosen.
        _choice("instance", f'up{{job="{options.job}"}}'),
        _choice("bus", f"fieldbridge_bus_up{{{_BRIDGES}}}"),
        _choice("device", f"fieldbridge_device_up{{{_BUSES}}}"),
        _choice("point", f'fieldbridge_point_value{{{_BUSES}, device=~"$device"}}'),
    ]
    rows = _overview(options), _links(options), _stations(options), _sparkplug(), _points()
    return {
        "uid": "fieldbridge",
        "title": "Fieldbridge",
        "tags": ["fieldbridge"],
        "schemaVersion": _SCHEMA_VERSION,
        "graphTooltip": 1,
        "refresh": "30s",
        "time": {"from": "now-1h", "to": "now"},
        "annotations": {"list": []},
        "templating": {"list": variables},
        "panels": lay_out([panel for panels in rows for panel in panels]),
    }


def _choice(label: str, series: str) -> Json:
    return {
        "type": "query",
        "name": label,
        "label": label.capitalize(),
        "datasource": DATASOURCE,
        "query": f"label_values({series}, {label})",
        "refresh": 2,  # whenever the time range changes
        "sort": 1,
        "multi": True,
        "includeAll": True,
        "allValue": ".*",
        "current": {"text": "All", "value": "$__all"},
    }


def _rate(by: str, metric: str, window: str = "$__rate_interval", only: str = _BUSES) -> str:
    return f"sum by ({by}) (rate(fieldbridge_{metric}{{{only}}}[{window}]))"


def _overview(options: Options) -> Iterator[Json]:
    up = f'up{{job="{options.job}", {_BRIDGES}}}'
    bus_up, device_up = f"fieldbridge_bus_up{{{_BUSES}}}", f"fieldbridge_device_up{{{_BUSES}}}"
    yield row("Overview")
    yield count(
        "Bridges down",
        "Scraped at some time in the range shown, but not now. Their buses and devices are "
        "missing from the other counts.",
        f"count(count by (instance) (present_over_time({up}[$__range])))"
        f" - (count(count by (instance) ({up} == 1)) or vector(0))",
    )
    yield count("Buses down", "Without a port or an adapter.", f"sum(1 - {bus_up})")
    yield count("Devices down", "Not answering, or on a bus that is down.", f"sum(1 - {device_up})")
    yield count(
        "Brokers lost",
        "Bridges that are not connected. No data if none has MQTT.",
        f"sum(1 - fieldbridge_mqtt_connected{{{_BRIDGES}}})",
    )
    yield count(
        "Modbus clients",
        "Open connections.",
        f"sum(fieldbridge_modbus_connections{{{_BRIDGES}}})",
        alarm=None,
    )
    yield count(
        "Simulated bridges",
        "What these show comes from no real device.",
        f'count(fieldbridge_build_info{{{_BRIDGES}, simulated="true"}}) or vector(0)',
        alarm="orange",
    )
    for title, about, legend, query in (
        ("Bridges", "Up while it can be scraped.", "{{instance}}", f"max by (instance) ({up})"),
        ("Buses", "Up while it has its port.", _BUS_NAME, f"max by ({_BUS}) ({bus_up})"),
        ("Devices", "Up while it answers.", _DEVICE_NAME, f"max by ({_DEVICE}) ({device_up})"),
    ):
        yield states(title, about, legend, query)
    yield graph(
        "Writes",
        "A write with feedback counts twice: as sent, and then as confirmed or failed.",
        {"{{outcome}}": f"60 * {_rate('outcome', 'writes_total')}"},
        "suffix:/min",
    )
    yield graph(
        "Modbus",
        "Requests from clients, and the exceptions among the replies.",
        {
            f"{{{{instance}}}} {what}": _rate("instance", f"modbus_{what}_total", only=_BRIDGES)
            for what in ("requests", "exceptions")
        },
        "reqps",
    )
    yield graph(
        "Event outbox",
        "Events that wait for the broker.",
        {"{{instance}}": f"max by (instance) (fieldbridge_mqtt_outbox_messages{{{_BRIDGES}}})"},
        "short",
    )
    lag = f"max by (instance) (fieldbridge_history_backfill_lag_seconds{{{_BRIDGES}}})"
    yield graph(
        "Back-fill lag", "How much history the broker has yet to get.", {"{{instance}}": lag}, "s"
    )
    yield graph(
        "Dropped history",
        "Samples that were never stored, or were deleted before the broker had them.",
        {
            "{{instance}} {{reason}}": _rate(
                "instance, reason", "history_dropped_total", only=_BRIDGES
            )
        },
        "short",
    )


def _links(options: Options) -> Iterator[Json]:
    recent = options.window(alerts.RECENT_S)
    yield row("Link health")
    yield graph(
        "Errors per request",
        f"Over {recent}, as the alert sees it. A bus that only listens makes no requests.",
        {
            _DEVICE_NAME: _rate(_DEVICE, "link_errors_total", recent)
            + f" / ({_rate(_DEVICE, 'requests_total', recent)} > 0)"
        },
        "percentunit",
        limits=[alerts.LINK_ERROR_RATIO],
    )
    yield graph(
        "Errors by kind",
        "With those that no device can be blamed for, such as noise.",
        {_BUS_NAME + " {{kind}}": f"60 * {_rate(f'{_BUS}, kind', 'link_errors_total')}"},
        "suffix:/min",
    )
    yield graph(
        "Line busy",
        "A SerialPower master keeps its line busy by design.",
        {_BUS_NAME: _rate(_BUS, "bus_busy_seconds_total")},
        "percentunit",
        limits=[alerts.BUSY_RATIO],
    )
    yield graph(
        "Requests and retries",
        "Requests include retries.",
        {f"{_BUS_NAME} {what}": _rate(_BUS, f"{what}_total") for what in ("requests", "retries")},
        "reqps",
    )
    buckets = _rate(f"{_BUS}, le", "request_duration_seconds_bucket")
    yield graph(
        "Request time, 95th percentile",
        "From request to reply or time-out, estimated from a histogram.",
        {_BUS_NAME: f"histogram_quantile(0.95, {buckets})"},
        "s",
    )
    restarts = f"increase(fieldbridge_adapter_restarts_total{{{_BUSES}}}[{recent}])"
    yield graph(
        "Adapter restarts",
        f"In {recent}.",
        {_BUS_NAME: f"sum by ({_BUS}) ({restarts})"},
        "short",
        limits=[alerts.RESTARTS],
    )


def _stations(options: Options) -> Iterator[Json]:
    recent, slow = options.window(alerts.RECENT_S), options.window(alerts.SLOW_S)
    yield row("Radio stations")
    yield graph(
        "NACK rate per station",
        f"NACKs per whole message, over {recent}. One message can take several. "
        "In base_station mode, NACKs cannot be seen.",
        {
            _DEVICE_NAME: _rate(_DEVICE, "tokenbus_nacks_total", recent)
            + f" / ({_rate(_DEVICE, 'tokenbus_messages_total', recent)} > 0)"
        },
        "percentunit",
        width=6,
        limits=[alerts.NACK_WARNING_RATIO, alerts.NACK_CRITICAL_RATIO],
    )
    failures = _rate(_DEVICE, "tokenbus_station_failures_total", slow)
    rounds = f"{failures} + {_rate(_DEVICE, 'tokenbus_messages_total', slow)}"
    yield graph(
        "Rounds missed",
        f"The share of rounds that went on without the station, over {slow}.",
        {_DEVICE_NAME: f"{failures} / ({rounds} > 0)"},
        "percentunit",
        width=6,
        limits=[alerts.STATION_FAILURE_RATIO],
    )
    retries = _rate(_DEVICE, "tokenbus_echoed_retries_total", slow)
    yield graph(
        "Repeats at an original base",
        f"Commands that the base repeated, per whole message, over {slow}. Only in base_station "
        "mode, where it takes the place of the NACK rate.",
        {_DEVICE_NAME: f"{retries} / ({_rate(_DEVICE, 'tokenbus_messages_total', slow)} > 0)"},
        "percentunit",
        width=6,
        limits=[alerts.STATION_RETRY_RATIO],
    )
    gaps = f"fieldbridge_tokenbus_energy_gap_seconds_total{{{_BUSES}}}"
    yield graph(
        "Energy gaps",
        "Time whose energy is missing from the totals, since the bridge started.",
        {_DEVICE_NAME: f"max by ({_DEVICE}) ({gaps})"},
        "s",
        width=6,
    )


def _sparkplug() -> Iterator[Json]:
    def gauge(name: str, by: str = _BUS, only: str = _BUSES) -> str:
        return f"max by ({by}) (fieldbridge_sparkplug_{name}{{{only}}})"

    yield row("Edge nodes and hubs")
    yield states(
        "Edge nodes",
        "Up while the broker gives the edge node its own heartbeat back.",
        "{{instance}}",
        gauge("heartbeat_heard", "instance", _BRIDGES),
    )
    yield graph(
        "Edge nodes that a hub misses",
        "Named in its site, and not heard in time.",
        {_BUS_NAME: f"{gauge('nodes')} - {gauge('nodes_online')}"},
        "short",
    )
    yield graph(
        "Delay to the hub",
        "The longest that a bridge's last heartbeat may have been under way.",
        {_BUS_NAME: gauge("delay_seconds")},
        "s",
        limits=[alerts.HUB_DELAY_S],
    )
    faults = ("sequence_gaps", "bad_payloads", "rebirth_requests")
    yield graph(
        "Gaps and rebirths",
        "After a gap or a bad payload, the node's values are stale until its rebirth.",
        {
            f"{_BUS_NAME} {each}": f"60 * {_rate(_BUS, f'sparkplug_{each}_total')}"
            for each in faults
        },
        "suffix:/min",
        width=12,
    )
    yield graph(
        "Clock offsets",
        "How far each edge's time of day is ahead of the hub's. Only events' times depend on it.",
        {_DEVICE_NAME: gauge("clock_offset_seconds", _DEVICE)},
        "s",
        width=12,
        signed=True,
    )


def _points() -> Iterator[Json]:
    chosen = f'fieldbridge_point_value{{{_BUSES}, device=~"$device", point=~"$point"}}'
    values = f"max by ({_DEVICE}, point, unit) ({chosen})"
    yield row("Point values")
    yield graph(
        "History",
        "A point has a gap while it is stale, offline or invalid. Choose a device and points.",
        {_DEVICE_NAME + "/{{point}} {{unit}}": values},
        "none",
        width=12,
        signed=True,
    )
    yield table(
        "Now",
        "Only the points that have a usable value.",
        values,
        ("instance", "bus", "device", "point", "Value", "unit"),
    )
