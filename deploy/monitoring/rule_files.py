"""The alerts, as Prometheus loads them and as Grafana provisions them."""

import re
from typing import Any

from deploy.monitoring.alerts import RECENT_S, Alert, alerts
from deploy.monitoring.options import Options, duration

GROUP = "fieldbridge"
GRAFANA_INTERVAL_S = 30
"""Grafana takes only multiples of 10."""
ANY_SERIES = "is_number($A) || is_nan($A) || is_inf($A)"
"""Grafana fires on a value other than 0, Prometheus on any series; and `bus_up == 0` gives 0."""


def prometheus_rules(options: Options) -> dict[str, Any]:
    rules = [
        {
            "alert": alert.name,
            "expr": alert.expression,
            "for": options.wait(alert.for_s),
            "labels": {"severity": alert.severity},
            "annotations": {"summary": alert.summary, "runbook_url": _runbook(alert, options)},
        }
        for alert in alerts(options)
    ]
    return {"groups": [{"name": GROUP, "rules": rules}]}


def grafana_rules(options: Options) -> dict[str, Any]:
    group = {
        "orgId": 1,
        "name": GROUP,
        "folder": "Fieldbridge",
        "interval": duration(GRAFANA_INTERVAL_S),
        "rules": [_grafana_rule(alert, options) for alert in alerts(options)],
    }
    return {"apiVersion": 1, "groups": [group]}


def _grafana_rule(alert: Alert, options: Options) -> dict[str, Any]:
    return {
        "uid": re.sub(r"(?<=.)(?=[A-Z])", "-", alert.name).lower(),
        "title": alert.name,
        "condition": "B",
        "for": options.wait(alert.for_s),
        "noDataState": "OK",
        "execErrState": "Error",
        "labels": {"severity": alert.severity},
        # Provisioning expands `$NAME` in labels, but leaves annotations and models as they are.
        "annotations": {
            "summary": alert.summary.replace("$value", "$values.A.Value"),
            "runbook_url": _runbook(alert, options),
        },
        "data": [
            _query("A", "prometheus", options.datasource, expr=alert.expression, instant=True),
            _query("B", "__expr__", "__expr__", type="math", expression=ANY_SERIES),
        ],
    }


def _query(name: str, kind: str, uid: str, **model: Any) -> dict[str, Any]:
    return {
        "refId": name,
        "datasourceUid": uid,
        # An instant query ignores the range, but Grafana does not start with an empty one.
        "relativeTimeRange": {"from": RECENT_S, "to": 0},
        "model": {"refId": name, "datasource": {"type": kind, "uid": uid}, **model},
    }


def _runbook(alert: Alert, options: Options) -> str:
    return f"{options.runbook}#{alert.name.lower()}"
