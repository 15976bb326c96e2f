"""The alerts. Each has an entry of the same name in docs/alerting.md.

One fault raises one alert. The rules see to that themselves, with `unless`, because neither an
Alertmanager nor its inhibitions can be counted on.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from deploy.monitoring.options import DAY, HOUR, MINUTE, Options

# Not `pod`, which changes with every upgrade. Outside Kubernetes, `namespace` is simply absent.
BRIDGE = "namespace, job, instance"
BUS = f"{BRIDGE}, bus"
DEVICE = f"{BUS}, device"

DOWN_S = 3 * MINUTE
RECENT_S = 10 * MINUTE
LASTING_S = 15 * MINUTE
"""Longer than RECENT_S and DOWN_S together, so what one outage leaves in a window never fires."""
SLOW_S = HOUR
"""Holds several uploads of an original base station, which come some 20 minutes apart."""
REMEMBERED_S = DAY

LINK_ERROR_RATIO = 0.1
NACK_WARNING_RATIO = 0.3
NACK_CRITICAL_RATIO = 1
FEWEST_FAULTS = 5
"""A ratio of fewer says nothing: on an idle bus, one fault can be half of all traffic."""
STATION_FAILURE_RATIO = 0.1
STATION_RETRY_RATIO = 0.1
ENERGY_GAP_S = 60
RESTARTS = 3
BUSY_RATIO = 0.9
OUTBOX_RATIO = 0.5
OLDEST_EVENT_S = 15 * MINUTE
CLOCK_DRIFT_S = 2
BACK_FILL_LAG_S = 15 * MINUTE
HUB_DELAY_S = 2
"""At about twice this, a hub no longer serves the values."""

_AT_BRIDGE = "{{ $labels.instance }}"
_AT_BUS = "{{ $labels.bus }} at " + _AT_BRIDGE
_AT_DEVICE = "{{ $labels.device }} on " + _AT_BUS
_PERCENT = "{{ $value | humanizePercentage }}"
_NUMBER = '{{ $value | printf "%.0f" }}'


@dataclass(frozen=True)
class Alert:
    name: str
    severity: Literal["warning", "critical"]
    for_s: int
    summary: str
    """A Prometheus template."""
    expression: str
    """Returns a series for each thing that is wrong, and nothing while all is well."""


def alerts(options: Options) -> list[Alert]:
    rules = _Rules(options)
    groups = rules.outages, rules.links, rules.meters, rules.outputs, rules.history, rules.sparkplug
    return [alert for group in groups for alert in group()]


class _Rules:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._recent, self._slow = options.window(RECENT_S), options.window(SLOW_S)
        self._restarts = self._grown(BUS, "adapter_restarts_total", self._recent)
        self._unless_looping = f"unless on ({BUS}) {self._restarts} >= {RESTARTS}"
        # A bus whose port or adapter is down has no device that is up.
        self._silent = f"max by ({BUS}) (fieldbridge_device_up) == 0"
        self._best = f"max_over_time(fieldbridge_device_up[{options.window(DOWN_S)}])"
        # Not `device_up == 0`: a link so bad that it flaps would then raise no alert at all.
        self._unless_device_down = f"unless on ({DEVICE}) max by ({DEVICE}) ({self._best}) == 0"

    @staticmethod
    def _grown(by: str, metric: str, window: str) -> str:
        return f"sum by ({by}) (increase(fieldbridge_{metric}[{window}]))"

    def _ratio(self, faults: str, whole: str, above: float) -> list[str]:
        part = self._grown(DEVICE, faults, self._recent)
        return [
            f"({part} >= {FEWEST_FAULTS})",
            f"/ ({self._grown(DEVICE, whole, self._recent)} > 0) > {above}",
            self._unless_device_down,
        ]

    def outages(self) -> Iterator[Alert]:
        up = f'up{{job="{self._options.job}"}}'
        remembered = f"{up}[{self._options.window(REMEMBERED_S)}]"
        yield Alert(
            "FieldbridgeAbsent",
            "critical",
            2 * MINUTE,
            "Prometheus cannot scrape {{ if $labels.instance }}the bridge "
            + _AT_BRIDGE
            + "{{ else }}any bridge: the job {{ $labels.job }} has no target{{ end }}",
            _lines(
                # Kubernetes takes the target away with its pod, so `up == 0` would never show.
                f"max by ({BRIDGE}) (present_over_time({remembered}))",
                f"unless on ({BRIDGE}) {up} == 1",
                f"or absent_over_time({remembered})",
            ),
        )
        yield Alert(
            "FieldbridgeBusDown",
            "critical",
            MINUTE,
            f"The bus {_AT_BUS} has no port, or no adapter",
            _lines(f"max by ({BUS}) (fieldbridge_bus_up) == 0", self._unless_looping),
        )
        several = f"count by ({BUS}) (fieldbridge_device_up) > 1"
        has_port = f"and on ({BUS}) fieldbridge_bus_up == 1"
        yield Alert(
            "FieldbridgeBusSilent",
            "critical",
            DOWN_S,
            f"None of the {_NUMBER} devices on {_AT_BUS} answers",
            _lines(several, f"and on ({BUS}) {self._silent}", has_port, self._unless_looping),
        )
        yield Alert(
            "FieldbridgeDeviceDown",
            "warning",
            DOWN_S,
            f"The device {_AT_DEVICE} does not answer",
            _lines(
                f"max by ({DEVICE}) (fieldbridge_device_up) == 0",
                has_port,
                f"unless on ({BUS}) ({several} and {self._silent})",
                self._unless_looping,
            ),
        )
        yield Alert(
            "FieldbridgeAdapterRestarting",
            "critical",
            0,
            f"The adapter of {_AT_BUS} has crashed or hung about {_NUMBER} times in {self._recent}",
            f"{self._restarts} >= {RESTARTS}",
        )

    def links(self) -> Iterator[Alert]:
        yield Alert(
            "FieldbridgeLinkErrors",
            "warning",
            LASTING_S,
            f"Requests to {_AT_DEVICE} meet errors at a rate of {_PERCENT}",
            _lines(
                *self._ratio("link_errors_total", "requests_total", LINK_ERROR_RATIO),
                # A radio station's errors are what its NACKs answer.
                f"unless on ({DEVICE}) fieldbridge_tokenbus_nacks_total",
            ),
        )
        nacks, messages = "tokenbus_nacks_total", "tokenbus_messages_total"
        nack_summary = f"The station {_AT_DEVICE} has a NACK rate of {_PERCENT}"
        # The warning has no upper bound: a ratio that wavered about one would fire neither alert.
        yield Alert(
            "FieldbridgeNackRateHigh",
            "warning",
            LASTING_S,
            nack_summary,
            _lines(*self._ratio(nacks, messages, NACK_WARNING_RATIO)),
        )
        yield Alert(
            "FieldbridgeNackRateCritical",
            "critical",
            LASTING_S,
            nack_summary,
            _lines(*self._ratio(nacks, messages, NACK_CRITICAL_RATIO)),
        )
        failures = self._grown(DEVICE, "tokenbus_station_failures_total", self._slow)
        history = f"{self._slow}:{self._options.window(MINUTE)}"
        yield Alert(
            "FieldbridgeStationFailures",
            "warning",
            LASTING_S,
            f"The station {_AT_DEVICE} has missed {_PERCENT} of the rounds in {self._slow}",
            _lines(
                f"({failures} >= {FEWEST_FAULTS})",
                f"/ ({failures}",
                f"+ {self._grown(DEVICE, messages, self._slow)}) > {STATION_FAILURE_RATIO}",
                f"unless on ({DEVICE}) min_over_time({self._best}[{history}]) == 0",
            ),
        )
        retries = self._grown(DEVICE, "tokenbus_echoed_retries_total", self._slow)
        yield Alert(
            "FieldbridgeStationRetries",
            "warning",
            LASTING_S,
            f"The base repeats its commands to {_AT_DEVICE} at a rate of {_PERCENT}",
            _lines(
                f"({retries} >= {FEWEST_FAULTS})",
                f"/ ({self._grown(DEVICE, messages, self._slow)} > 0) > {STATION_RETRY_RATIO}",
                self._unless_device_down,
            ),
        )
        yield Alert(
            "FieldbridgeBusSaturated",
            "warning",
            LASTING_S,
            f"The line of {_AT_BUS} is busy {_PERCENT} of the time",
            _lines(
                f"max by ({BUS}) (rate(fieldbridge_bus_busy_seconds_total[{self._recent}]))"
                f" > {BUSY_RATIO}",
                # A SerialPower master offers timeslots without a pause.
                f'unless on ({BUS}) fieldbridge_bus_up{{protocol="serialpower"}}',
                f"unless on ({BUS}) {self._silent}",
            ),
        )

    def meters(self) -> Iterator[Alert]:
        gap = "fieldbridge_tokenbus_energy_gap_seconds_total"
        young_s = round(SLOW_S * self._options.window_scale)
        yield Alert(
            "FieldbridgeEnergyGap",
            "warning",
            5 * MINUTE,
            f"The energy totals of {_AT_BUS} lack up to {_NUMBER} s",
            _lines(
                # A bridge counts its own downtime at once, often before `increase` has seen a 0.
                f"((max by ({BUS}) ({gap}) > {ENERGY_GAP_S}",
                f"and on ({BRIDGE}) time() - fieldbridge_process_start_time_seconds < {young_s})",
                f"or max by ({BUS}) (increase({gap}[{self._slow}])) > {ENERGY_GAP_S})",
                # At an original base, which shows no NACKs, every upload is a gap.
                f"and on ({BUS}) fieldbridge_tokenbus_nacks_total",
            ),
        )
        yield Alert(
            "FieldbridgeMeterClockDrift",
            "warning",
            LASTING_S,
            f"The clock of {_AT_DEVICE} is off by {_NUMBER} s",
            f"max by ({DEVICE}) (abs(fieldbridge_pqm_clock_drift_seconds)) > {CLOCK_DRIFT_S}",
        )

    def outputs(self) -> Iterator[Alert]:
        # A count, not a ratio: a write with feedback is counted both as sent and as its verdict.
        failed = self._grown(BUS, 'writes_total{outcome=~"failed|refused"}', self._recent)
        yield Alert(
            "FieldbridgeWritesFailing",
            "warning",
            DOWN_S,
            f"Writes on {_AT_BUS} have failed or been refused: about {_NUMBER} in {self._recent}",
            _lines(f"{failed} > 0", f"unless on ({BUS}) {self._silent}", self._unless_looping),
        )
        disconnected = f"max by ({BRIDGE}) (fieldbridge_mqtt_connected) == 0"
        was_disconnected = f"min_over_time(fieldbridge_mqtt_connected[{self._recent}]) == 0"
        name_taken = f"max by ({BRIDGE}) (fieldbridge_mqtt_name_taken) == 1"
        yield Alert(
            "FieldbridgeBrokerLost",
            "critical",
            2 * MINUTE,
            f"The bridge {_AT_BRIDGE} has no connection to its MQTT broker",
            _lines(disconnected, f"unless on ({BRIDGE}) {name_taken}"),
        )
        yield Alert(
            "FieldbridgeNameTaken",
            "critical",
            2 * MINUTE,
            f"The bridge {_AT_BRIDGE} is silent on MQTT, because another has its name",
            name_taken,
        )
        yield Alert(
            "FieldbridgeEventsStalled",
            "warning",
            5 * MINUTE,
            f"An event of {_AT_BRIDGE} has waited {_NUMBER} s for a broker that is connected",
            _lines(
                f"max by ({BRIDGE}) (fieldbridge_mqtt_outbox_oldest_age_seconds)"
                f" > {round(OLDEST_EVENT_S * self._options.window_scale)}",
                # The backlog of an outage is old, and takes a while to go out.
                f"unless on ({BRIDGE}) {was_disconnected}",
            ),
        )
        yield Alert(
            "FieldbridgeOutboxFilling",
            "warning",
            5 * MINUTE,
            f"The event outbox of {_AT_BRIDGE} is {_PERCENT} full",
            f"max by ({BRIDGE}) (fieldbridge_mqtt_outbox_messages / fieldbridge_mqtt_outbox_limit)"
            f" > {OUTBOX_RATIO}",
        )
        lost_lines = self._grown(BRIDGE, 'log_lines_dropped_total{kind="audit"}', self._recent)
        yield Alert(
            "FieldbridgeAuditLinesLost",
            "warning",
            0,
            f"The audit log of {_AT_BRIDGE} has lost about {_NUMBER} lines in {self._recent}",
            f"{lost_lines} > 0",
        )
        yield Alert(
            "FieldbridgeReloadFailed",
            "warning",
            MINUTE,
            f"The bridge {_AT_BRIDGE} refused its edited site file, and runs as before",
            f"max by ({BRIDGE}) (fieldbridge_reload_failed) == 1",
        )
        yield Alert(
            "FieldbridgeOutputRestarting",
            "warning",
            MINUTE,
            f"The {{{{ $labels.output }}}} output of the bridge {_AT_BRIDGE} has failed",
            self._grown(f"{BRIDGE}, output", "output_restarts_total", self._recent) + " > 0",
        )
        yield Alert(
            "FieldbridgeStateNotWritable",
            "critical",
            2 * MINUTE,
            f"The bridge {_AT_BRIDGE} cannot write its state file",
            f"max by ({BRIDGE}) (fieldbridge_state_writable) == 0",
        )
        yield Alert(
            "FieldbridgeStateLost",
            "critical",
            MINUTE,
            f"The bridge {_AT_BRIDGE} has lost state, or holds totals as invalid",
            f"max by ({BRIDGE}) (fieldbridge_state_lost + fieldbridge_totals_held) > 0",
        )

    def history(self) -> Iterator[Alert]:
        dropped = self._grown(BRIDGE, "history_dropped_total", self._recent)
        damaged = self._grown(BRIDGE, "history_files_damaged_total", self._recent)
        yield Alert(
            "FieldbridgeHistoryLost",
            "warning",
            MINUTE,
            f"The bridge {_AT_BRIDGE} cannot store its history, or has lost some of it",
            _lines(
                f"max by ({BRIDGE}) (fieldbridge_history_writable) == 0",
                f"or {dropped} > 0",
                f"or {damaged} > 0",
            ),
        )
        yield Alert(
            "FieldbridgeBackFillLagging",
            "warning",
            LASTING_S,
            f"The broker of {_AT_BRIDGE} lacks {_NUMBER} s of history, although it is connected",
            _lines(
                f"max by ({BRIDGE}) (fieldbridge_history_backfill_lag_seconds)"
                f" > {round(BACK_FILL_LAG_S * self._options.window_scale)}",
                f"unless on ({BRIDGE}) fieldbridge_mqtt_connected == 0",
                f"unless on ({BRIDGE}) fieldbridge_sparkplug_heartbeat_heard == 0",
            ),
        )

    def sparkplug(self) -> Iterator[Alert]:
        heard = "fieldbridge_sparkplug_heartbeat_heard"
        yield Alert(
            "FieldbridgeEdgeCutOff",
            "critical",
            2 * MINUTE,
            f"The edge node of {_AT_BRIDGE} does not reach its hosts",
            f"max by ({BRIDGE}) ({heard}) == 0",
        )
        yield Alert(
            "FieldbridgeEdgeEventsStalled",
            "warning",
            5 * MINUTE,
            f"An event of {_AT_BRIDGE} has waited {_NUMBER} s for an edge node that is heard",
            _lines(
                f"max by ({BRIDGE}) (fieldbridge_sparkplug_outbox_oldest_age_seconds)"
                f" > {round(OLDEST_EVENT_S * self._options.window_scale)}",
                f"unless on ({BRIDGE}) min_over_time({heard}[{self._recent}]) == 0",
            ),
        )
        gaps = self._grown(BUS, "sparkplug_sequence_gaps_total", self._recent)
        bad = self._grown(BUS, "sparkplug_bad_payloads_total", self._recent)
        yield Alert(
            "FieldbridgeHubLosingMessages",
            "warning",
            LASTING_S,
            f"The hub {_AT_BUS} has missed or refused messages about {_NUMBER} times in "
            + self._recent,
            f"{gaps} + {bad} >= {FEWEST_FAULTS}",
        )
        yield Alert(
            "FieldbridgeHubBehind",
            "warning",
            5 * MINUTE,
            f"Messages reach the hub {_AT_BUS} up to {_NUMBER} s late",
            f"max by ({BUS}) (fieldbridge_sparkplug_delay_seconds) > {HUB_DELAY_S}",
        )
        yield Alert(
            "FieldbridgeEdgeSimulated",
            "warning",
            MINUTE,
            f"The hub {_AT_BUS} hears simulated edge nodes: {_NUMBER}",
            f"max by ({BUS}) (fieldbridge_sparkplug_nodes_simulated) > 0",
        )


def _lines(*lines: str) -> str:
    return "\n".join(lines)
