"""A made-up plant's metrics, minute by minute, and what promtool makes of them."""

import json
import os
from itertools import accumulate

from tests.support.deployment import MONITORING, run

START, END = 20, 90
"""Faults begin in the one minute, and the history ends with the other."""
BUSES = {
    "furnace": ("pbus", ("das", "kiln", "dryer")),
    "radio": ("tokenbus", ("workshop", "kitchen")),
    "greenhouse": ("serialpower", ("porch",)),
    "incomer": ("pqm", ("meter",)),
    "halls": ("sparkplug", ("press",)),
}


class History:
    """It begins healthy: at work, with a few faults on its lines; or else `idle`."""

    def __init__(self, idle=False):
        self._series = {}
        work = 0 if idle else 1
        self.add("up", 1)
        self.add("process_start_time_seconds", -86_400)
        for name, value in (("connected", 1), ("outbox_messages", 3), ("outbox_limit", 1000)):
            self.add(f"mqtt_{name}", value)
        self.add("mqtt_outbox_oldest_age_seconds", 2)
        for name in ("mqtt_name_taken", "reload_failed", "state_lost", "totals_held"):
            self.add(name, 0)
        self.add("state_writable", 1)
        self.add("history_writable", 1)
        self.add("history_dropped_total", 0, reason="not_sent")
        self.add("history_files_damaged_total", 0)
        self.add("history_backfill_lag_seconds", 5, output="mqtt")
        self.add("output_restarts_total", 0, output="mqtt")
        self.add("log_lines_dropped_total", 0, kind="audit")
        for bus, (protocol, devices) in BUSES.items():
            self.add("bus_up", 1, bus=bus, protocol=protocol)
            self.add("adapter_restarts_total", 0, bus=bus)
            self.add("bus_busy_seconds_total", 60 if bus == "greenhouse" else 30 * work, bus=bus)
            self.add("link_errors_total", 40 * work, bus=bus, device="", kind="framing")
            for device in devices:
                self._add_device(work, bus=bus, device=device)
        self.add("sparkplug_heartbeat_heard", 1)
        self.add("sparkplug_outbox_oldest_age_seconds", 30)
        for name in ("sequence_gaps_total", "bad_payloads_total", "nodes_simulated"):
            self.add(f"sparkplug_{name}", 0, bus="halls")
        self.add("sparkplug_delay_seconds", 0.01, bus="halls", device="press")
        self.add("pqm_clock_drift_seconds", 0.4, bus="incomer", device="meter")

    def _add_device(self, work, **labels):
        self.add("device_up", 1, **labels)
        self.add("requests_total", 60 * work, **labels)
        self.add("link_errors_total", work, kind="timeout", **labels)
        for outcome, each_minute in (("sent", work), ("rejected", work), ("failed", 0)):
            self.add("writes_total", each_minute, outcome=outcome, **labels)
        if labels["bus"] == "radio":
            self.add("tokenbus_messages_total", 12 * work, **labels)
            self.add("tokenbus_nacks_total", 2 * work, **labels)
            self.add("tokenbus_echoed_retries_total", 0, **labels)
            self.add("tokenbus_station_failures_total", 0, **labels)
            self.add("tokenbus_energy_gap_seconds_total", 0, **labels)

    def add(self, name, value, **labels):
        """A counter's `value` is what it gains in a minute."""
        self._series[name, tuple(labels.items())] = [value] * (END + 1)

    def set(self, name, value, during=range(START, END + 1), **labels):
        """For every series that has these labels. A name of None is all; a value of None, none."""
        chosen = [
            values
            for (own_name, own), values in self._series.items()
            if name in (None, own_name) and labels.items() <= dict(own).items()
        ]
        assert chosen, f"there is no {name} with {labels}"
        for values in chosen:
            for minute in during:
                values[minute] = value

    def expect(self, directory, ever, at_end=None, summaries=()):
        """`ever` is every alert that fires, as `Name bus device`; by default they fire to the end.

        `summaries` are of alerts at the end, each with its labels.
        """
        checks = [
            _firing(f'present_over_time(ALERTS{{alertstate="firing"}}[{END}m])', ever),
            _firing('ALERTS{alertstate="firing"}', ever if at_end is None else at_end),
        ]
        test = {
            "interval": "1m",
            "input_series": list(self._inputs()),
            "promql_expr_test": checks,
            "alert_rule_test": [_worded(*each) for each in summaries],
        }
        rules = [str(MONITORING / "prometheus-rules.yaml")]
        file = directory / "test.yaml"
        file.write_text(json.dumps({"rule_files": rules, "tests": [test]}))
        # Left alone, Go's collector takes half of promtool's time.
        result = run("promtool", "test", "rules", file, env=os.environ | {"GOGC": "800"})
        assert result.returncode == 0, result.stdout

    def _inputs(self):
        for (name, labels), values in self._series.items():
            shown = accumulate(each or 0 for each in values) if name.endswith("_total") else values
            words = [
                str(number) if value is not None else "_" if before is None else "stale"
                for number, value, before in zip(shown, values, [None, *values], strict=False)
            ]
            metric = name if name == "up" else f"fieldbridge_{name}"
            own = _labels((*labels, ("job", "fieldbridge"), ("instance", "plant")))
            yield {"series": metric + own, "values": " ".join(words)}


def _labels(pairs):
    return "{" + ",".join(f'{key}="{value}"' for key, value in pairs) + "}"


def _firing(series, alerts):
    keys = ("alertname", "bus", "device")
    named = [zip(keys, f"Fieldbridge{alert}".split(), strict=False) for alert in alerts]
    return {
        "expr": f"count by (alertname, bus, device) ({series})",
        "eval_time": f"{END}m",
        "exp_samples": [{"labels": _labels(each), "value": 1} for each in named],
    }


def _worded(name, summary, labels):
    link = f"docs/alerting.md#fieldbridge{name.lower()}"
    labels = {"job": "fieldbridge", "instance": "plant"} | labels
    alert = {
        "exp_labels": {key: value for key, value in labels.items() if value},
        "exp_annotations": {"summary": summary, "runbook_url": link},
    }
    return {"alertname": f"Fieldbridge{name}", "eval_time": f"{END}m", "exp_alerts": [alert]}
