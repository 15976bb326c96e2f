"""The generated files, as text."""

import io
import json
import re
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap
from ruamel.yaml.scalarstring import LiteralScalarString

from deploy.monitoring.dashboard import dashboard
from deploy.monitoring.options import Options
from deploy.monitoring.rule_files import grafana_rules, prometheus_rules

_HEADER = "# Written by `python -m deploy.monitoring`. See docs/alerting.md.\n"
_JSON_DEPTH = 3
"""Down to a panel's keys, each part has a line of its own."""
_SHORT_MAPPING = 280
"""In characters. Such a mapping takes one line, unless it holds something that people read."""


def files(options: Options) -> dict[str, str]:
    return {
        "prometheus-rules.yaml": _yaml(prometheus_rules(options)),
        "grafana-rules.yaml": _yaml(grafana_rules(options)),
        "dashboard.json": _json(dashboard(options)) + "\n",
    }


def _yaml(document: dict[str, Any]) -> str:
    writer, text = YAML(), io.StringIO()
    writer.width = 1000
    writer.indent(sequence=4, offset=2)
    writer.dump(_styled(document), text)
    return _HEADER + text.getvalue()


def _styled(value: Any) -> Any:
    if isinstance(value, list):
        return [_styled(each) for each in value]
    if isinstance(value, dict):
        mapping = CommentedMap((key, _styled(each)) for key, each in value.items())
        text = json.dumps(value)
        if len(text) < _SHORT_MAPPING and not re.search('"(expr|summary)"', text):
            mapping.fa.set_flow_style()
        return mapping
    return LiteralScalarString(value) if isinstance(value, str) and "\n" in value else value


def _json(value: Any, depth: int = 0) -> str:
    if depth == _JSON_DEPTH or not value or not isinstance(value, dict | list):
        return json.dumps(value)
    if isinstance(value, dict):
        ends, parts = "{}", [f"{json.dumps(k)}: {_json(v, depth + 1)}" for k, v in value.items()]
    else:
        ends, parts = "[]", [_json(each, depth + 1) for each in value]
    indent = "\n" + "  " * depth
    return ends[0] + ",".join(f"{indent}  {part}" for part in parts) + indent + ends[1]
